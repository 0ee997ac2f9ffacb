// When the relay closes its connections. The clock is the test's.
import { PassThrough } from "node:stream";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { cleanUp } from "../../src/cli/run/cleanup.ts";
import { watchAccess } from "../../src/cli/run/logins/access-watch.ts";
import { ApiError } from "../../src/client/errors.ts";

beforeEach(() => vi.useFakeTimers());
afterEach(() => {
  cleanUp();
  vi.restoreAllMocks().useRealTimers();
});

const hang = () => new Promise(() => {});
const pass = (seconds) => vi.advanceTimersByTimeAsync(seconds * 1000);
function watched(check) {
  const socket = new PassThrough();
  watchAccess(check, () => {})(socket);
  return socket;
}

test.each([
  ["refuses", () => Promise.reject(new ApiError(403, "forbidden", "Locked."))],
  ["is down", () => Promise.reject(new ApiError(502, "bad_reply", "Bad Gateway."))],
  ["hangs", hang],
])("a connection closes within 30 seconds if the vault %s", async (_, failure) => {
  let check = async () => {};
  const socket = watched(() => check());
  await pass(100);
  expect(socket.destroyed).toBe(false);
  check = failure;
  await pass(29);
  expect(socket.destroyed).toBe(true);
});

test("one check that is never answered closes nothing", async () => {
  let checks = 0;
  const socket = watched(async () => ++checks === 1 && hang());
  await pass(100);
  expect(socket.destroyed).toBe(false);
});

test("a run that was suspended asks the vault before it closes anything", async () => {
  const socket = watched(async () => {});
  const now = performance.now.bind(performance);
  vi.spyOn(performance, "now").mockImplementation(() => now() + 600_000);
  await pass(100);
  expect(socket.destroyed).toBe(false);
});
