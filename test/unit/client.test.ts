import { expect, onTestFinished, test, vi } from "vitest";
import { transportOver } from "../../src/client/connection.ts";
import { Client } from "../../src/client/index.ts";
import { collectGarbage } from "../support/garbage.ts";
import { mockServer } from "../support/mock-server.ts";

const TIMED_OUT = { code: "unreachable", reason: "timeout" };

/** Gives a function that collects garbage and only then lets the time run out, however slow the machine. */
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
