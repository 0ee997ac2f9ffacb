import { expect, onTestFinished, test, vi } from "vitest";
import { Database } from "../../src/store/database.ts";
import { runQueued } from "../../src/vault/core/change-queue.ts";

const withTimeToSpare = () => new Database(undefined, 60_000);

test("turns come one at a time and in order, also after one that fails", async () => {
  // With real timers, a pause of the machine would look like a request that has gone quiet.
  vi.useFakeTimers({ toFake: ["setTimeout", "performance"] });
  onTestFinished(() => vi.useRealTimers());
  const line = [];
  const steps = [];
  async function work(i) {
    steps.push(`start ${i}`);
    await new Promise((resolve) => setTimeout(resolve, 5));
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
  await expect(runQueued(line, new Database(undefined, 1000), () => expect.fail())).rejects.toThrow("too busy");
  expect(line).toHaveLength(1);
});
