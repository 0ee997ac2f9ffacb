// Not `fetch`: the address must be checked where it is dialled, or a name could resolve one way for the check and
// another for the call.
import { lookup as resolve } from "node:dns";
import { Agent as HttpAgent, request as httpRequest, type IncomingMessage } from "node:http";
import { Agent as HttpsAgent, request as httpsRequest } from "node:https";
import type { LookupFunction } from "node:net";
import { pipeline, Readable } from "node:stream";
import type { ReadableStream as NodeStream } from "node:stream/web";
import { VaultError } from "../protocol/errors.ts";
import type { Egress, Outbound } from "../vault/core/egress.ts";

const IDLE_SOCKET_MS = 4000;
const BODILESS = [204, 205, 304];

function checkedLookup(mayDial: Outbound["mayDial"]): LookupFunction {
  return (name, options, found) =>
    resolve(name, { ...options, all: true }, (error, addresses) => {
      const [first] = addresses ?? [];
      if (error || !first) return found(error, []);
      if (!addresses.every(({ address }) => mayDial(address))) {
        return found(
          new VaultError("forbidden", `${name} resolves to an address that the vault may not call.`, {
            reason: "egress",
          }),
          [],
        );
      }
      return options.all ? found(null, addresses) : found(null, first.address, first.family);
    });
}

/** Each vault has sockets of its own, so none is reused under another's rule. */
export function nodeEgress(): Egress {
  const pooling = { keepAlive: true, timeout: IDLE_SOCKET_MS };
  const [plain, secure] = [new HttpAgent(pooling), new HttpsAgent(pooling)];
  return async ({ url, method, headers, body, signal, mayDial }) => {
    const chunked = body instanceof ReadableStream &&
      !headers.has("Content-Length") && { "transfer-encoding": "chunked" };
    const options = {
      method,
      headers: { ...Object.fromEntries(headers), ...chunked },
      signal,
      lookup: checkedLookup(mayDial),
    };
    const reply = await new Promise<IncomingMessage>((resolve, reject) => {
      const outgoing =
        url.protocol === "https:"
          ? httpsRequest(url, { ...options, agent: secure })
          : httpRequest(url, { ...options, agent: plain });
      outgoing.on("response", resolve).on("error", reject).on("close", reject);
      if (body instanceof ReadableStream) pipeline(Readable.fromWeb(body as NodeStream), outgoing, () => undefined);
      else outgoing.end(body ?? undefined);
    });
    const status = reply.statusCode ?? 502;
    const replyHeaders = Object.entries(reply.headersDistinct).flatMap(([name, values = []]) =>
      values.map((value): [string, string] => [name, value]),
    );
    const empty = method === "HEAD" || BODILESS.includes(status);
    if (empty) reply.resume();
    return new Response(empty ? null : streamOf(reply), { status, headers: replyHeaders });
  };
}

/** Reads no faster than it is read. */
function streamOf(reply: IncomingMessage): ReadableStream<Uint8Array> {
  const chunks = reply[Symbol.asyncIterator]();
  return new ReadableStream({
    async pull(controller) {
      const { done, value } = await chunks.next();
      if (done) controller.close();
      else controller.enqueue(value);
    },
    cancel: () => void reply.destroy(),
  });
}
