// COVAULT_DATABASE_TIMEOUT, against a database that never answers. The timers are fake, so nothing really waits.
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { readConfig } from "../../src/vault/core/config.ts";
import { openVault } from "../../src/vault/lifecycle/open.ts";

const SETTINGS = { COVAULT_ORIGIN: "http://localhost", COVAULT_ROOT_KEY: `${"A".repeat(43)}=` };

beforeEach(() => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] });
});
afterEach(() => {
  vi.useRealTimers();
});

const silentDatabase = (signal) => ({
  batch: () => new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason))),
});

/** Returns how many seconds pass before a request is refused. */
async function secondsUntilRefused(settings, connect = silentDatabase) {
  const started = performance.now();
  const config = readConfig({ ...SETTINGS, ...settings });
  const opening = openVault({ config, connect }, null).catch((error) => ({ error, at: performance.now() }));
  await vi.runAllTimersAsync();
  const { error, at } = await opening;
  expect(error).toMatchObject({ code: "service_unavailable", details: { reason: "database" } });
  return (at - started) / 1000;
}

test("by default, a silent database is given up on within ten seconds", async () => {
  const seconds = await secondsUntilRefused({});
  expect(seconds).toBeGreaterThan(5);
  expect(seconds).toBeLessThan(10);
});

test.each([2, 30, 9999])("the setting %i is how many seconds a request waits", async (seconds) => {
  expect(await secondsUntilRefused({ COVAULT_DATABASE_TIMEOUT: String(seconds) })).toBe(seconds);
});

test("the timeout covers all of a request's round trips together", async () => {
  const dropsAfterTwoSeconds = {
    batch: () => new Promise((_, reject) => setTimeout(reject, 2000, new TypeError("fetch failed"))),
  };
  const connect = vi.fn(silentDatabase).mockReturnValueOnce(dropsAfterTwoSeconds);
  expect(await secondsUntilRefused({ COVAULT_DATABASE_TIMEOUT: "3" }, connect)).toBeCloseTo(3, 1);
  expect(connect).toHaveBeenCalledTimes(2);
});

test.each(["0", "1", "-1", "1.5", "8s", "10000"])("the setting %j is refused by name", (value) => {
  expect(() => readConfig({ ...SETTINGS, COVAULT_DATABASE_TIMEOUT: value })).toThrow(
    "COVAULT_DATABASE_TIMEOUT must be a whole number of seconds",
  );
});
