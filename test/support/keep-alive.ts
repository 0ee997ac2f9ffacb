import { Agent, request } from "node:http";

/** This is far more than a host reads ahead by itself. */
const BODY = "x".repeat(900_000);

/** Sends a request three times on a keep-alive agent. Returns the statuses, and how many connections that took. */
export async function sendRepeatedly(url, { method = "POST", headers = {}, body = BODY } = {}) {
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  const length = headers["Transfer-Encoding"] ? {} : { "Content-Length": body.length };
  const options = { agent, method, hostname: "127.0.0.1", headers: { Host: new URL(url).host, ...length, ...headers } };
  const sockets = new Set();
  const statuses = new Set();
  for (let i = 0; i < 3; i++) {
    const status = await new Promise((resolve) => {
      const sent = request(url, options, (response) => response.resume().on("end", () => resolve(response.statusCode)));
      sent.on("socket", (socket) => sockets.add(socket));
      sent.on("error", ({ code }) => resolve(code));
      sent.end(body);
    });
    statuses.add(status);
  }
  agent.destroy();
  return `${[...statuses].join(" ")} on ${sockets.size} connection`;
}
