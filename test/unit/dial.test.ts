import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:net";
import { buffer } from "node:stream/consumers";
import { expect, onTestFinished, test, vi } from "vitest";
import { freePort } from "../../scripts/sqld.ts";
import { dial, NEWEST_NODE_TRIED } from "../../src/cli/run/dial.ts";

async function echoServer() {
  const server = createServer((socket) => socket.pipe(socket));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close());
  return server.address().port;
}

test.runIf(process.platform === "linux" && Number.parseInt(process.versions.node, 10) <= NEWEST_NODE_TRIED)(
  "a small request needs no turn of the loop to leave",
  async () => {
    const socket = dial("127.0.0.1", await echoServer(), Buffer.from("hello"));
    expect([socket.connecting, socket.bytesWritten]).toEqual([false, 0]);
    expect(String(await once(socket, "data"))).toBe("hello");
    socket.destroy();
  },
);

test("a request that is too large for one write arrives whole, and once", async () => {
  const request = randomBytes(32 * 2 ** 20);
  expect(request.equals(await buffer(dial("127.0.0.1", await echoServer(), request).end()))).toBe(true);
});

test.each([
  ["is gone", undefined],
  ["has another shape", function binding() {}],
])("a request goes the ordinary way when Node's binding %s", async (_, binding) => {
  const port = await echoServer();
  vi.stubGlobal("process", Object.create(process, { binding: { value: binding } }));
  const socket = dial("127.0.0.1", port, Buffer.from("hello"));
  vi.unstubAllGlobals();
  expect(socket.connecting).toBe(true);
  expect(String(await buffer(socket.end()))).toBe("hello");
});

test("a closed port is reported as one", async () => {
  const [error] = await once(dial("127.0.0.1", await freePort(), Buffer.from("hello")), "error");
  expect(error.code).toBe("ECONNREFUSED");
});
