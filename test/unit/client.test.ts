import { expect, onTestFinished, test, vi } from "vitest";
import { transportOver } from "../../src/client/connection.ts";
import { Client } from "../../src/client/index.ts";
import { collectGarbage } from "../support/garbage.ts";
import { mockServer, sendJson } from "../support/mock-server.ts";

const TIMED_OUT = { code: "unreachable", reason: "timeout" };

/** Returns a function that collects garbage and only then lets the time run out, however slow the machine. */
function holdTimeout() {
  const timeout = new AbortController();
  const spy = vi.spyOn(AbortSignal, "timeout").mockReturnValueOnce(timeout.signal);
  onTestFinished(() => spy.mockRestore());
  return async () => {
    await collectGarbage();
    timeout.abort(new DOMException("Timed out.", "TimeoutError"));
  };
}

test("the client gives up on a silent vault in its time", async () => {
  const { url } = await mockServer(() => undefined);
  await expect(new Client({ url, timeoutMs: 100 }).whoami()).rejects.toMatchObject(TIMED_OUT);
});

test.each([
  ["before its headers", () => undefined],
  ["in its body", (response) => response.write("{")],
])("the timeout outlives a garbage collection, when an answer stalls %s", async (_, begin) => {
  const { url } = await mockServer((_, response) => {
    begin(response);
    setTimeout(expire, 50);
  });
  const expire = holdTimeout();
  await expect(new Client({ url }).whoami()).rejects.toMatchObject(TIMED_OUT);
});

test("so does that of a call in process, whose handler keeps only the signal", async () => {
  const expire = holdTimeout();
  const streams = [];
  const transport = transportOver(async ({ signal }) => {
    const start = (stream) => {
      streams.push(stream);
      signal.addEventListener("abort", () => stream.error(new Error("cut short")));
    };
    setTimeout(expire, 50);
    return new Response(new ReadableStream({ start }));
  });
  await expect(new Client({ url: "http://localhost", transport }).whoami()).rejects.toMatchObject(TIMED_OUT);
  expect(streams).toHaveLength(1);
});

test.each([2 ** 31, Infinity, 60_000.5])("a timeout of %d ms waits for the answer", async (timeoutMs) => {
  const { url } = await mockServer((_, response) => setTimeout(sendJson, 30, response, 200, { id: 1 }));
  expect(await new Client({ url, timeoutMs, retries: 0 }).whoami()).toEqual({ id: 1 });
});

test("a brokered call that is aborted throws the reason, and is not sent if that came first", async () => {
  const leaving = new AbortController();
  const reason = new Error("left");
  const { url, seen } = await mockServer(() => leaving.abort(reason));
  const call = () => new Client({ url }).broker(1, { method: "GET", path: "/", signal: leaving.signal });
  await expect(call()).rejects.toBe(reason);
  await expect(call()).rejects.toBe(reason);
  expect(seen).toHaveLength(1);
});

test("a brokered call that could be aborted still times out", async () => {
  const { url } = await mockServer(() => setTimeout(expire, 50));
  const expire = holdTimeout();
  const call = { method: "GET", path: "/", signal: new AbortController().signal };
  await expect(new Client({ url }).broker(1, call)).rejects.toMatchObject(TIMED_OUT);
});

test.each(["UND_ERR_HEADERS_TIMEOUT", "UND_ERR_BODY_TIMEOUT"])("%s of Node's fetch is a timeout too", async (code) => {
  const transport = vi.fn().mockRejectedValue(new TypeError("fetch failed", { cause: { code } }));
  await expect(new Client({ url: "http://localhost", transport }).whoami()).rejects.toMatchObject(TIMED_OUT);
  expect(transport).toHaveBeenCalledOnce();
});

test("a vault that is not running is named, with the system's reason", async () => {
  const { url, stop } = await mockServer();
  stop();
  await expect(new Client({ url, retries: 0 }).whoami()).rejects.toThrow(`Could not reach ${url} (ECONNREFUSED).`);
});
