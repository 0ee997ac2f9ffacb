import { expect, onTestFinished, test, vi } from "vitest";
import { Database } from "../../src/store/database.ts";
import { giveWayToChanges, runQueued } from "../../src/vault/core/change-queue.ts";

const withTimeToSpare = () => new Database(undefined, 60_000);
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** With real timers, a pause of the machine would look like a request that has gone quiet. */
function useFakeTimers() {
  vi.useFakeTimers({ toFake: ["setTimeout", "performance"] });
  onTestFinished(() => vi.useRealTimers());
}

test("turns come one at a time and in order, also after one that fails", async () => {
  useFakeTimers();
  const line = [];
  const steps = [];
  async function work(i) {
    steps.push(`start ${i}`);
    await sleep(5);
    steps.push(`end ${i}`);
    if (i === 1) throw new Error("refused");
  }
  const all = Promise.allSettled([0, 1, 2].map((i) => runQueued(line, withTimeToSpare(), () => work(i))));
  await vi.runAllTimersAsync();
  await all;
  expect([steps.join(), line]).toEqual(["start 0,end 0,start 1,end 1,start 2,end 2", []]);
});

test("a place that has gone quiet is given up, and one that is short of time leaves without working", async () => {
  expect(await runQueued([{ aliveAt: -Infinity }], withTimeToSpare(), async () => "worked")).toBe("worked");
  const line = [{ aliveAt: Infinity }];
  await expect(runQueued(line, new Database(undefined, 1000), () => expect.fail())).rejects.toMatchObject({
    message: expect.stringContaining("too busy"),
    details: { retryAfter: 2 },
  });
  expect(line).toHaveLength(1);
});

/** Queues changes of 100 ms each, and returns how long a request that arrives `afterMs` later is held back. */
async function heldBackMs(changes, afterMs) {
  useFakeTimers();
  const line = [];
  for (let i = 0; i < changes; i++) runQueued(line, withTimeToSpare(), () => sleep(100));
  await vi.advanceTimersByTimeAsync(afterMs);
  const arrivedAt = performance.now();
  const held = giveWayToChanges(line).then(() => performance.now() - arrivedAt);
  await vi.runAllTimersAsync();
  return held;
}

test("a request gives way only to a queue that is backed up, until it has caught up, and for at most 2 s", async () => {
  expect(await heldBackMs(50, 300)).toBe(0);
  const untilCaughtUp = await heldBackMs(10, 700);
  expect(untilCaughtUp).toBeGreaterThanOrEqual(300);
  expect(untilCaughtUp).toBeLessThan(500);
  expect(await heldBackMs(50, 700)).toBe(2000);
});

test("a change whose request was cancelled holds nobody back", async () => {
  useFakeTimers();
  const now = performance.now();
  await giveWayToChanges([{ joinedAt: now - 9000, aliveAt: now - 3000 }]);
  expect(performance.now()).toBe(now);
});
