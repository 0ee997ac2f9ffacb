import { expect, onTestFinished, test } from "vitest";
import { captureFaultLog } from "../support/fault-log.ts";
import { ok, sharedVault } from "../support/vault.ts";

const vault = sharedVault();
const share = (body) => vault.signed("POST", "/api/entries/share", body);
const trash = (entry_ids) => vault.signed("POST", "/api/entries/trash", { entry_ids });
const idsReachedBy = async (agent) => ok(await vault.get("/api/entries?view=meta", agent)).map(({ id }) => id);

test("one tap shares, trashes or restores 1,000 entries, which keep their other scopes", async () => {
  const [kept, old, next] = [await vault.addAgent("Kept"), await vault.addAgent("Old"), await vault.addAgent("Next")];
  const entries = Array(1000).fill({ name: "x", scopes: `${kept.scope},${old.scope}`, fields: { a: "marked" } });
  const { ids } = ok(await vault.signed("POST", "/api/import", { entries }));

  const sharing = { entry_ids: ids, add: next.scope, remove: old.scope };
  expect(ok(await share(sharing))).toEqual({ changed: ids });
  expect([await idsReachedBy(kept), await idsReachedBy(old), await idsReachedBy(next)]).toEqual([ids, [], ids]);
  expect(ok(await share(sharing))).toEqual({ changed: [] });

  expect(ok(await trash(ids))).toEqual({ changed: ids });
  expect(await idsReachedBy(next)).toEqual([]);

  const restore = (entry_ids) => vault.signed("POST", "/api/entries/restore", { entry_ids });
  expect((await restore([ids[0], 99_999])).status).toBe(404);
  expect(ok(await restore(ids))).toEqual({ changed: ids });
  expect(await idsReachedBy(next)).toEqual(ids);
  expect(ok(await restore(ids))).toEqual({ changed: [] });
});

test("nothing changes if one entry is missing, trashed or forged, or the scopes contradict", async () => {
  const [good, trashed, forged] = [await vault.addEntry("a"), await vault.addEntry("b"), await vault.addEntry("c")];
  ok(await trash([trashed.id]));
  await vault.db.sql("update entries set scopes = '0fff' where id = ?", forged.id);
  const before = await vault.contents();
  const replies = [
    await share({ entry_ids: [good.id, 99_999], add: "0abc" }),
    await share({ entry_ids: [good.id, trashed.id], add: "0abc" }),
    await share({ entry_ids: [good.id], add: "0abc", remove: "0abc" }),
    await trash([good.id, 99_999]),
  ];
  expect(replies.map(({ status }) => status)).toEqual([404, 404, 400, 404]);

  const log = captureFaultLog();
  onTestFinished(log.stop);
  expect((await share({ entry_ids: [good.id, forged.id], add: "0abc" })).body.reason).toBe("tampered");
  await expect.poll(() => log.faults).toHaveLength(1);
  expect(await vault.contents()).toEqual(before);
});
