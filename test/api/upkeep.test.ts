// Upkeep works in bounded rounds, and goes on while work is due.
import { expect, onTestFinished, test } from "vitest";
import { ROWS_PER_ROUND } from "../../src/store/queries/upkeep.ts";
import { addAuditRecords } from "../support/audit-rows.ts";
import { HOST, startHost } from "../support/hosts.ts";
import { mockServer } from "../support/mock-server.ts";
import { freshVault, ok } from "../support/vault.ts";

const DAY = 86_400;
const countOf = async (vault, rows) => (await vault.db.sql(`select count(*) as n from ${rows}`))[0].n;

test("a backlog of several rounds is pruned in one run, though none of it is a day overdue", async () => {
  const vault = await freshVault();
  await addAuditRecords(vault.db, 2.5 * ROWS_PER_ROUND, { at: vault.clock.now - 90 * DAY - 1 });
  await vault.db.sql(`
    insert into deliveries (webhook_id, event, status, attempts, created_at, message)
    select 1, 'entry.create', 'delivered', 1, ${vault.clock.now - 30 * DAY - 1}, '' from audit limit ${ROWS_PER_ROUND + 1}`);
  if (HOST === "node") {
    // The Node host runs upkeep by itself when it starts.
    onTestFinished((await startHost(vault.db, vault.env, vault.clock)).stop);
  } else {
    await vault.host.upkeep();
  }
  await expect.poll(() => countOf(vault, "audit where change_seq is null")).toBe(0);
  expect(await countOf(vault, "deliveries")).toBe(0);
  // The first block stays, since it holds the records of setup.
  await expect.poll(() => countOf(vault, "audit_blocks")).toBe(1);
});

test("trash that cannot be erased does not keep upkeep running", async () => {
  const vault = await freshVault();
  for (const name of ["Honest", "Forged"]) {
    ok(await vault.signed("DELETE", `/api/entries/${(await vault.addEntry(name)).id}`));
  }
  await vault.db.sql("update entries set seal = '' where id = 2");
  vault.clock.now += 31 * DAY;
  expect(await vault.tripsOf(vault.host.upkeep)).toBeLessThan(20);
  expect(await vault.db.sql("select id from entries")).toEqual([{ id: 2 }]);
});

test("due deliveries are all sent, and a Worker's run stays within 50 subrequests", async () => {
  const receiver = await mockServer((_, response) => response.end());
  const vault = await freshVault({ env: { COVAULT_ALLOW_PRIVATE: "1" } });
  ok(await vault.signed("POST", "/api/webhooks", { url: receiver.url, events: ["entry.create"] }));
  await vault.addEntry("Entry");
  await expect.poll(() => countOf(vault, "deliveries where status = 'delivered'")).toBe(1);
  await vault.db.sql(`
    with recursive n(i) as (select 1 union all select i + 1 from n where i < 45)
    insert into deliveries (webhook_id, event, status, attempts, next_at, created_at, message)
    select webhook_id, event, 'pending', 0, created_at, created_at, message from deliveries, n`);

  const trips = await vault.tripsOf(vault.host.upkeep);
  if (HOST !== "node") {
    const sent = receiver.seen.length - 1;
    expect(sent).toBeGreaterThan(20);
    expect(sent + trips).toBeLessThanOrEqual(50);
    await vault.host.upkeep();
  }
  await expect.poll(() => receiver.seen.length).toBe(46);
});
