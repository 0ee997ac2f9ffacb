// How the CLI sends the client's requests: with node:http and node:https. Node's `fetch` does not resolve the
// subdomains of localhost, and it ends a silent call after 5 minutes whatever the caller's limit is.
import type { IncomingMessage } from "node:http";
import type { Incoming, Outgoing, Transport } from "../../client/connection.ts";

/** `localhost` and its subdomains. */
const LOCALHOST = /(^|\.)localhost$/;

/** As in a browser, a localhost name means loopback whatever DNS says. That is what makes plain HTTP to it safe. */
export const nodeTransport: Transport = async (outgoing) => {
  if (!LOCALHOST.test(new URL(outgoing.url).hostname)) return send(outgoing);

  try {
    return await send(outgoing, "127.0.0.1");
  } catch (ipv4Error) {
    if ((ipv4Error as NodeJS.ErrnoException).code !== "ECONNREFUSED") throw ipv4Error;
    // The vault may listen on IPv6 alone. If that fails too, the first error is the one to show.
    return send(outgoing, "::1").catch(() => Promise.reject(ipv4Error));
  }
};

/** Sends one request. It connects to `address` if that is given, and otherwise to the URL's host. */
async function send({ url, method, headers, body, timeoutMs, signal }: Outgoing, address?: string): Promise<Incoming> {
  const { protocol, host } = new URL(url);
  // Only the module that is needed is loaded, because TLS is slow to load.
  const http = process.getBuiltinModule(protocol === "https:" ? "node:https" : "node:http");
  const contentLength = body === undefined ? {} : { "Content-Length": Buffer.byteLength(body) };
  const request = http.request(url, {
    ...(address && { hostname: address }),
    // Plain HTTP has no use for a TLS server name, which Node would take 10 ms to work out.
    ...(protocol === "http:" && { servername: "" }),
    // A server may close an idle socket just as it is reused, and only a GET can simply be sent again.
    agent: method === "GET" ? undefined : false,
    method,
    signal,
    headers: { Host: host, ...headers, ...contentLength },
  });

  let timer: NodeJS.Timeout | undefined;
  try {
    return await new Promise<Incoming>((resolve, reject) => {
      timer = setTimeout(() => {
        reject(Object.assign(new Error("timed out"), { name: "TimeoutError" }));
        request.destroy();
      }, timeoutMs);
      request.on("response", (reply) => readReply(reply).then(resolve, reject));
      request.on("error", reject);
      request.end(body);
    });
  } finally {
    clearTimeout(timer);
  }
}

async function readReply(reply: IncomingMessage): Promise<Incoming> {
  const chunks: Buffer[] = [];
  for await (const chunk of reply) chunks.push(chunk);
  return {
    status: reply.statusCode ?? 0,
    header: (name) => reply.headers[name.toLowerCase()]?.toString(),
    body: Buffer.concat(chunks).toString(),
  };
}
