// Node's `fetch` takes longer to load than the rest of a command takes to run.
import { request as plainRequest } from "node:http";
import type { LookupFunction } from "node:net";
import type { Incoming, Transport } from "../client/connection.ts";

const LOOPBACK = [
  { address: "127.0.0.1", family: 4 },
  { address: "::1", family: 6 },
];

/** As in a browser, `localhost` and its subdomains are loopback whatever DNS says. That is what makes plain HTTP safe. */
const toLoopback: LookupFunction = (_name, { all }, found) =>
  process.nextTick(() => (all ? found(null, LOOPBACK) : found(null, "127.0.0.1", 4)));

export const nodeTransport: Transport = async ({ url, method, headers, body, timeoutMs }) => {
  const { protocol, hostname } = new URL(url);
  const request = protocol === "https:" ? (await import("node:https")).request : plainRequest;
  const lookup = /(^|\.)localhost$/.test(hostname) ? toLoopback : undefined;
  const length = body === undefined ? {} : { "Content-Length": Buffer.byteLength(body) };
  let timer: NodeJS.Timeout | undefined;
  return new Promise<Incoming>((resolve, reject) => {
    const outgoing = request(url, { method, headers: { ...headers, ...length }, lookup }, (reply) => {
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
    timer = setTimeout(() => {
      reject(Object.assign(new Error("timed out"), { name: "TimeoutError" }));
      outgoing.destroy();
    }, timeoutMs);
    outgoing.on("error", reject).end(body);
  }).finally(() => clearTimeout(timer));
};
