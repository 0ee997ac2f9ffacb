import { once } from "node:events";
import { createServer } from "node:net";
import { expect, onTestFinished, test, vi } from "vitest";
import { nodeTransport } from "../../src/cli/connection/transport.ts";
import { mockServer, sendJson } from "../support/mock-server.ts";

const ask = (url, options) => nodeTransport({ url, method: "GET", headers: {}, timeoutMs: 60_000, ...options });

/** Returns the URL of a server that hands over each socket once a request has come. */
async function bareServer(answer) {
  const server = createServer((socket) => socket.on("error", () => {}).once("data", () => answer(socket)));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close());
  return `http://127.0.0.1:${server.address().port}/`;
}

test("a request and a long reply arrive whole", async () => {
  const long = "é".repeat(500_000);
  const server = await mockServer((_, response) => sendJson(response, 429, { long }, { "retry-after": "3" }));
  const request = { method: "POST", headers: { Authorization: "x" }, body: '{"a":"größe"}' };

  const { status, header, body } = await ask(`${server.url}/a b?c=d`, request);
  expect([status, header("Retry-After"), header("Link")]).toEqual([429, "3", undefined]);
  expect(JSON.parse(body)).toEqual({ long });
  expect(server.seen).toMatchObject([{ ...request, url: "/a%20b?c=d", headers: { authorization: "x" } }]);
});

test("a request has a User-Agent, which is the caller's own if it gives one", async () => {
  const server = await mockServer((_, response) => sendJson(response, 200, {}));
  await ask(server.url);
  await ask(server.url, { headers: { "User-Agent": "git/2" } });
  expect(server.seen.map(({ headers }) => headers["user-agent"])).toEqual(["covault", "git/2"]);
});

test("a subdomain of localhost is reached on loopback, under its own name", async () => {
  const server = await mockServer((_, response) => sendJson(response, 200, {}));
  const host = `acme.localhost:${new URL(server.url).port}`;
  await ask(`http://${host}/`);
  expect(server.seen).toMatchObject([{ headers: { host } }]);
});

test.each([
  ["is cut off", "HTTP/1.1 200 OK\r\nContent-Length: 15\r\n\r\n{}", "ECONNRESET"],
  ["is not HTTP", "SSH-2.0-x\r\n", "HPE_INVALID_CONSTANT"],
])("a reply that %s is refused", async (_, reply, code) => {
  const url = await bareServer((socket) => socket.end(reply));
  await expect(ask(url)).rejects.toMatchObject({ code });
});

test("a server that stalls is hung up on", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => vi.useRealTimers());
  let closed;
  const url = await bareServer((socket) => {
    closed = once(socket, "close");
    vi.advanceTimersByTime(60_000);
  });
  await expect(ask(url)).rejects.toMatchObject({ name: "TimeoutError" });
  await closed;
});
