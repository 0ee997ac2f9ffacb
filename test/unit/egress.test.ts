import { expect, test } from "vitest";
import { nodeEgress } from "../../src/node/egress.ts";
import { inRanges, isPublicAddress } from "../../src/protocol/addresses.ts";
import { mockServer } from "../support/mock-server.ts";

test("only global unicast addresses are public", () => {
  const privates = [
    "127.0.0.1",
    "10.1.2.3",
    "172.31.0.1",
    "192.168.0.1",
    "169.254.1.1",
    "100.64.0.1",
    "0.0.0.0",
    "::1",
    "::",
    "fd00::1",
    "fe80::1",
    "::ffff:10.0.0.1",
    "64:ff9b::a00:1",
    "2002:a00:1::",
    "junk",
  ];
  expect(privates.filter(isPublicAddress)).toEqual([]);
  expect(["8.8.8.8", "172.32.0.1", "2606:4700::1"].every(isPublicAddress)).toBe(true);
  expect([
    inRanges("10.0.0.1", ["::/0"]),
    inRanges("::ffff:10.0.0.1", ["10.0.0.0/8"]),
    inRanges(null, ["0.0.0.0/0"]),
  ]).toEqual([false, true, false]);
});

test("on Node, a name is judged by the address that it resolves to", async () => {
  const server = await mockServer((_, response) => response.end("reached"));
  const url = new URL(server.url.replace("127.0.0.1", "localhost"));
  const call = (mayDial) =>
    nodeEgress()({
      url,
      method: "GET",
      headers: new Headers(),
      body: null,
      signal: new AbortController().signal,
      mayDial,
    });
  await expect(call(isPublicAddress)).rejects.toThrow("may not call");
  expect(server.seen).toEqual([]);
  expect(await (await call(() => true)).text()).toBe("reached");
});

test("on Node, a GET is sent again if the service has closed the idle connection, and a POST is not", async () => {
  const used = new Set();
  const server = await mockServer((_, response) => {
    if (used.has(response.socket)) return response.destroy();
    used.add(response.socket);
    response.end("reached");
  });
  const egress = nodeEgress();
  async function call(method) {
    const common = { url: new URL(server.url), headers: new Headers(), signal: new AbortController().signal };
    const text = await (await egress({ ...common, method, body: null, mayDial: () => true })).text();
    // The connection goes back to the pool just after its answer has ended.
    await new Promise(setImmediate);
    return text;
  }

  expect([await call("GET"), await call("GET"), await call("GET")]).toEqual(Array(3).fill("reached"));
  expect(server.seen).toHaveLength(4);
  await expect(call("POST")).rejects.toMatchObject({ code: "ECONNRESET" });
  expect(server.seen).toHaveLength(5);
});
