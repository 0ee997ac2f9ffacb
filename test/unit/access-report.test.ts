import { expect, test } from "vitest";
import { reportAccess } from "../../src/client/access-report.ts";

test("a report that gives up on a long log says from when it is complete", async () => {
  let at = 10_000;
  const endlessLog = {
    page: async () => ({ items: [{ at: at--, agent_id: 2, entry_id: 7, how: "seen" }], next: "/more" }),
    auditRetention: async () => ({ complete_since: 0 }),
  };
  const { agents, gap } = await reportAccess(endlessLog, { from: 1, until: 20_000 });
  const oldestRead = at + 1;
  expect(agents[0].entries.get(7)).toMatchObject({ firstAt: oldestRead, lastAt: 10_000 });
  // More records of that same second may be on the page that was not read.
  expect(gap).toEqual({ before: oldestRead + 1, why: "too_long" });
});
