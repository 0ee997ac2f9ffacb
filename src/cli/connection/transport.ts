// How the CLI sends the client's requests. Node's `fetch` does not resolve the subdomains of localhost, obeys no proxy
// setting, and ends a silent call after 5 minutes whatever the caller's limit is.
import type { IncomingMessage } from "node:http";
import type { Incoming, Outgoing, Transport } from "../../client/connection.ts";
import { openRequest } from "./request.ts";

export const nodeTransport: Transport = (outgoing) => exchange(outgoing, readText);

/** Sends one request, and has `readBody` take the body of the reply. The time limit covers both. */
export async function exchange(
  { url, method, headers, body, timeoutMs, signal }: Omit<Outgoing, "body"> & { body: string | Buffer | undefined },
  readBody: (reply: IncomingMessage) => Promise<string>,
): Promise<Incoming> {
  const ending = new AbortController();
  const abandon = (): void => ending.abort(signal?.reason);
  signal?.addEventListener("abort", abandon);
  const timer = setTimeout(() => ending.abort(new DOMException("timed out", "TimeoutError")), timeoutMs);

  try {
    const contentLength = body === undefined ? {} : { "Content-Length": Buffer.byteLength(body) };
    const head = { method, headers: { ...headers, ...contentLength }, signal: ending.signal };
    const request = await openRequest(url, head);
    const reply = await new Promise<IncomingMessage>((resolve, reject) => {
      request.on("response", resolve);
      request.on("error", reject);
      request.end(body);
    });
    return {
      status: reply.statusCode ?? 0,
      header: (name) => reply.headers[name.toLowerCase()]?.toString(),
      body: await readBody(reply),
    };
  } catch (error) {
    throw ending.signal.aborted ? ending.signal.reason : error;
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener("abort", abandon);
  }
}

export async function readText(reply: IncomingMessage): Promise<string> {
  const chunks: Buffer[] = [];
  for await (const chunk of reply) chunks.push(chunk);
  return Buffer.concat(chunks).toString();
}
