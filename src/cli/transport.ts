// Node's `fetch` takes longer to load than the rest of a command takes to run.
import { request as plainRequest } from "node:http";
import type { Incoming, Outgoing, Transport } from "../client/connection.ts";

/**
 * As in a browser, `localhost` and its subdomains are loopback whatever DNS says, which is what makes plain HTTP safe.
 * Dialling the address also spares Node the 10 ms that it takes to find that a name is no IPv6 address.
 */
export const nodeTransport: Transport = async (outgoing) => {
  if (!/(^|\.)localhost$/.test(new URL(outgoing.url).hostname)) return send(outgoing, {});
  return send(outgoing, { hostname: "127.0.0.1" }).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== "ECONNREFUSED") throw error;
    return send(outgoing, { hostname: "::1" }).catch(() => Promise.reject(error));
  });
};

async function send(
  { url, method, headers, body, timeoutMs }: Outgoing,
  dial: { hostname?: string },
): Promise<Incoming> {
  const { protocol, host } = new URL(url);
  const request = protocol === "https:" ? (await import("node:https")).request : plainRequest;
  const length = body === undefined ? {} : { "Content-Length": Buffer.byteLength(body) };
  // A server may close an idle socket just as it is reused, and only a GET can simply be sent again.
  const agent = method === "GET" ? undefined : false;
  // Working out a server name, which plain HTTP has no use for, would cost those same 10 ms.
  const sni = protocol === "http:" && { servername: "" };
  let timer: NodeJS.Timeout | undefined;
  return new Promise<Incoming>((resolve, reject) => {
    const outgoing = request(
      url,
      { ...dial, ...sni, agent, method, headers: { Host: host, ...headers, ...length } },
      (reply) => {
        const chunks: Buffer[] = [];
        reply.on("data", (chunk: Buffer) => chunks.push(chunk)).on("error", reject);
        reply.on("end", () =>
          resolve({
            status: reply.statusCode ?? 0,
            header: (name) => reply.headers[name.toLowerCase()]?.toString(),
            body: Buffer.concat(chunks).toString(),
          }),
        );
      },
    );
    timer = setTimeout(() => {
      reject(Object.assign(new Error("timed out"), { name: "TimeoutError" }));
      outgoing.destroy();
    }, timeoutMs);
    outgoing.on("error", reject).end(body);
  }).finally(() => clearTimeout(timer));
}
