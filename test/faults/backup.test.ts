// A download from a large vault that never stops changing.
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { linesOf } from "../../src/node/backup-path.ts";
import { checkBackup, firstRowOf } from "../../src/protocol/backup-file.ts";
import { cliFor } from "../support/cli.ts";
import { approveParked, askedBy } from "../support/taps.ts";
import { freshVault, ok } from "../support/vault.ts";

const ENTRIES = 20_000;
/** Longer than a whole download takes. */
const STALL_MS = 8000;

test.each(["node", "workerd", "standalone"])("on %s, one tap gives one state of a busy vault", async (host) => {
  const vault = await freshVault({ host });
  for (let done = 0; done < ENTRIES; done += 1000) {
    const entries = Array.from({ length: 1000 }, (_, i) => ({
      name: `E${done + i}`,
      fields: { key: "x".repeat(200) },
    }));
    ok(await vault.signed("POST", "/api/import", { entries }));
  }

  const covault = cliFor(vault, vault.owner);
  const started = covault.start(["backup", "copy", "--download"]);
  await approveParked(vault, await askedBy(started));
  let result;
  started.done.then((done) => {
    result = done;
  });
  // Entries are erased from the end, which the copy reaches last.
  for (let id = ENTRIES; !result; id--) {
    ok(await vault.signed("DELETE", `/api/entries/${id}?purge=true`));
    await sleep(100);
  }
  expect(result).toMatchObject({ status: 0 });

  const counts = {};
  let head;
  let purges = 0;
  await checkBackup(linesOf(join(covault.home, "copy")), (page) => {
    counts[page.table] = (counts[page.table] ?? 0) + page.rows.length;
    if (page.table === "vault_state") head = firstRowOf(page).head;
    if (page.table === "changes") purges += page.rows.filter(([, record]) => record.includes('"entry.purge"')).length;
  });
  const left = ENTRIES - purges;
  expect(counts).toMatchObject({ changes: head, entries: left, entry_versions: left, entry_search: left });
  expect((await vault.db.sql("select count(*) as count from entries"))[0].count).toBeLessThan(left);

  const before = readdirSync(covault.home);
  const interrupted = covault.start(["backup", "second", "--download"]);
  await approveParked(vault, await askedBy(interrupted));
  const hasBegun = () => readdirSync(covault.home).length > before.length;
  await expect.poll(hasBegun, { interval: 5 }).toBe(true);
  interrupted.child.kill("SIGINT");
  await interrupted.done;
  expect(readdirSync(covault.home)).toEqual(before);
  const snapshots = () => vault.db.sql("select name from sqlite_master where name glob 'snapshot_*'");
  await expect.poll(snapshots).toEqual([]);

  // A reader that stalls holds the copy back, so the vault cannot have read the rest of it into memory.
  const { ticket } = ok(await vault.signed("POST", "/api/backup"));
  // Compressed, all of it might fit in the connection's buffers.
  const headers = {
    "Accept-Encoding": "identity",
    Authorization: `Bearer ${vault.owner.token}`,
    "Content-Type": "application/json",
  };
  const stalled = await fetch(`${vault.url}/api/backup/file`, {
    method: "POST",
    headers,
    body: JSON.stringify({ ticket }),
  });
  await sleep(STALL_MS);
  expect(await snapshots()).not.toEqual([]);
  await stalled.body.cancel();
  await expect.poll(snapshots).toEqual([]);
});
