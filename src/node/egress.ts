// Sends the broker's and the webhooks' requests from Node. It does not use `fetch`, because the address must be checked
// in the same lookup that is used to connect. Otherwise a name could resolve one way for the check and another for the
// call (DNS rebinding).

import { lookup } from "node:dns";
import { Agent as HttpAgent, request as httpRequest, type IncomingMessage, type RequestOptions } from "node:http";
import { Agent as HttpsAgent, request as httpsRequest } from "node:https";
import type { LookupFunction } from "node:net";
import { pipeline, Readable } from "node:stream";
import type { ReadableStream as NodeStream } from "node:stream/web";
import { SAFE_METHODS } from "../protocol/broker/settings.ts";
import { VaultError } from "../protocol/errors.ts";
import type { Egress, Outbound } from "../vault/core/egress.ts";

const IDLE_SOCKET_MS = 4000;
const STATUSES_WITHOUT_BODY = [204, 205, 304];

/** A DNS lookup that fails unless every address of the name may be dialled. */
function checkedLookup(mayDial: Outbound["mayDial"]): LookupFunction {
  return (name, options, done) =>
    lookup(name, { ...options, all: true }, (error, addresses) => {
      const [first] = addresses ?? [];
      if (error || !first) return done(error, []);
      if (!addresses.every(({ address }) => mayDial(address))) {
        const message = `${name} resolves to an address that the vault may not call.`;
        return done(new VaultError("forbidden", message, { reason: "egress" }), []);
      }
      if (options.all) return done(null, addresses);
      return done(null, first.address, first.family);
    });
}

/** Each vault has its own pool of sockets, so that it never reuses one that another vault's settings allowed. */
export function nodeEgress(): Egress {
  const pooling = { keepAlive: true, timeout: IDLE_SOCKET_MS };
  const httpPool = new HttpAgent(pooling);
  const httpsPool = new HttpsAgent(pooling);
  return async ({ url, method, headers, body, signal, mayDial }) => {
    const options = {
      method,
      headers: requestHeaders(headers, body),
      signal,
      lookup: checkedLookup(mayDial),
      agent: url.protocol === "https:" ? httpsPool : httpPool,
    };
    const reply = await send(url, options, body);
    return toResponse(reply, method);
  };
}

/** For some methods, such as DELETE, Node does not frame a body of unknown length unless it is told to. */
function requestHeaders(headers: Headers, body: Outbound["body"]): Record<string, string> {
  const plain = Object.fromEntries(headers);
  if (body instanceof ReadableStream && !headers.has("Content-Length")) plain["transfer-encoding"] = "chunked";
  return plain;
}

/** Resolves once the reply's headers have arrived. */
function send(url: URL, options: RequestOptions, body: Outbound["body"]): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    const request = url.protocol === "https:" ? httpsRequest : httpRequest;
    const outgoing = request(url, options);
    const isRepeatable = SAFE_METHODS.includes(outgoing.method) && body === null;
    let hasAnswer = false;
    outgoing.on("response", (reply) => {
      hasAnswer = true;
      resolve(reply);
    });
    outgoing.on("error", (error: NodeJS.ErrnoException) => {
      // The service may close an idle connection just as it is reused. The call is then made on a new one.
      const wasStale = outgoing.reusedSocket && (error.code === "ECONNRESET" || error.code === "EPIPE");
      if (wasStale && isRepeatable && !hasAnswer) resolve(send(url, { ...options, agent: false }, body));
      else reject(error);
    });
    outgoing.on("close", reject);
    if (body instanceof ReadableStream) {
      // A failed pipeline destroys `outgoing`, which rejects above.
      pipeline(Readable.fromWeb(body as NodeStream), outgoing, () => undefined);
    } else {
      outgoing.end(body ?? undefined);
    }
  });
}

function toResponse(reply: IncomingMessage, method: string): Response {
  const status = reply.statusCode ?? 502;
  const headers = Object.entries(reply.headersDistinct).flatMap(([name, values = []]) =>
    values.map((value): [string, string] => [name, value]),
  );
  if (method === "HEAD" || STATUSES_WITHOUT_BODY.includes(status)) {
    // Draining the reply returns its socket to the pool.
    reply.resume();
    return new Response(null, { status, headers });
  }
  return new Response(streamOf(reply), { status, headers });
}

/** Pulls from the upstream only as fast as the caller reads, and hangs up if the caller does. */
function streamOf(reply: IncomingMessage): ReadableStream<Uint8Array> {
  const chunks = reply[Symbol.asyncIterator]();
  return new ReadableStream({
    async pull(controller) {
      const { done, value } = await chunks.next();
      if (done) controller.close();
      else controller.enqueue(value);
    },
    cancel() {
      reply.destroy();
    },
  });
}
