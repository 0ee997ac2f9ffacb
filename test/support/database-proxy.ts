import { once } from "node:events";
import { createServer, request } from "node:http";
import { sendJson } from "./mock-server.ts";

/** Stands between a vault and sqld, to count round trips and to misbehave. */
export async function startProxy(target) {
  const unanswered = [];
  const proxy = {
    trips: 0,
    largestReply: 0,
    compressedReplies: 0,
    /**
     * "up", "down", "silent", "read-only", "busy" (every other request), "lose-reply" (of a change, after it has
     * committed), or "no-snapshot" (no transaction may outlast a request).
     */
    mode: "up",
    /** If set, every request gets this `{ status, body }`. */
    cannedReply: undefined,
    beforeTrip() {},
    /** Ends an outage. The requests that met silence are dropped, so that none is still waiting when the test ends. */
    recover() {
      proxy.mode = "up";
      proxy.cannedReply = undefined;
      for (const socket of unanswered.splice(0)) socket.destroy();
    },
  };
  const server = createServer(async (incoming, outgoing) => {
    proxy.trips++;
    const body = Buffer.concat(await incoming.toArray());
    await proxy.beforeTrip(body, incoming.headers);
    if (proxy.cannedReply) return sendJson(outgoing, proxy.cannedReply.status, proxy.cannedReply.body);
    if (proxy.mode === "silent") return unanswered.push(incoming.socket);
    if (proxy.mode === "no-snapshot" && !body.includes('"type":"close"')) return outgoing.writeHead(400).end();
    if (proxy.mode === "busy" && proxy.trips % 2 === 0) return outgoing.writeHead(429).end("too many requests");
    if (proxy.mode === "down" || (proxy.mode === "read-only" && body.includes("BEGIN IMMEDIATE"))) {
      return incoming.socket.destroy();
    }
    const { method, headers } = incoming;
    const forwarded = request(target + incoming.url, { method, headers }, (reply) => {
      if (proxy.mode === "lose-reply" && body.includes('insert into \\"changes\\"')) {
        reply.resume();
        return incoming.socket.destroy();
      }
      if (reply.headers["content-encoding"]) proxy.compressedReplies++;
      proxy.largestReply = Math.max(proxy.largestReply, Number(reply.headers["content-length"] ?? 0));
      reply.pipe(outgoing.writeHead(reply.statusCode, reply.headers));
    });
    forwarded.on("error", () => incoming.socket.destroy()).end(body);
  });
  server.keepAliveTimeout = 0;
  await once(server.listen(0, "127.0.0.1"), "listening");
  return Object.assign(proxy, {
    url: `http://127.0.0.1:${server.address().port}`,
    stop: () => server.close().closeAllConnections(),
  });
}
