// Node's `fetch` takes longer to load than the rest of a command takes to run.
import type { Incoming, Outgoing, Transport } from "../../client/connection.ts";

/** Begins a request, at `address` if one is given. Gives the way to abandon it. */
export type Sender = (
  outgoing: Outgoing,
  address: string | undefined,
  resolve: (reply: Incoming) => void,
  reject: (error: Error) => void,
) => () => void;

/**
 * As in a browser, `localhost` and its subdomains are loopback whatever DNS says, which is what makes plain HTTP safe.
 * Dialling the address also spares Node the 10 ms that it takes to find that a name is no IPv6 address.
 */
export function transportBy(sender: Sender): Transport {
  return async (outgoing) => {
    if (!/(^|\.)localhost$/.test(new URL(outgoing.url).hostname)) return inTime(sender, outgoing);
    return inTime(sender, outgoing, "127.0.0.1").catch((error: NodeJS.ErrnoException) => {
      if (error.code !== "ECONNREFUSED") throw error;
      return inTime(sender, outgoing, "::1").catch(() => Promise.reject(error));
    });
  };
}

function inTime(sender: Sender, outgoing: Outgoing, address?: string): Promise<Incoming> {
  let timer: NodeJS.Timeout | undefined;
  return new Promise<Incoming>((resolve, reject) => {
    const abandon = sender(outgoing, address, resolve, reject);
    timer = setTimeout(() => {
      reject(Object.assign(new Error("timed out"), { name: "TimeoutError" }));
      abandon();
    }, outgoing.timeoutMs);
  }).finally(() => clearTimeout(timer));
}

export const nodeTransport: Transport = transportBy(
  ({ url, method, headers, body, signal }, address, resolve, reject) => {
    const { protocol, host } = new URL(url);
    const { request } = process.getBuiltinModule(protocol === "https:" ? "node:https" : "node:http");
    const length = body === undefined ? {} : { "Content-Length": Buffer.byteLength(body) };
    const options = {
      ...(address && { hostname: address }),
      // Working out a server name, which plain HTTP has no use for, would cost those same 10 ms.
      ...(protocol === "http:" && { servername: "" }),
      // A server may close an idle socket just as it is reused, and only a GET can simply be sent again.
      agent: method === "GET" ? undefined : false,
      method,
      signal,
      headers: { Host: host, ...headers, ...length },
    };
    const outgoing = request(url, options, (reply) => {
      const chunks: Buffer[] = [];
      reply.on("data", (chunk: Buffer) => chunks.push(chunk)).on("error", reject);
      reply.on("end", () =>
        resolve({
          status: reply.statusCode ?? 0,
          header: (name) => reply.headers[name.toLowerCase()]?.toString(),
          body: Buffer.concat(chunks).toString(),
        }),
      );
    });
    outgoing.on("error", reject).end(body);
    return () => outgoing.destroy();
  },
);
