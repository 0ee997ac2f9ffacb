// Every statement of every hot read, through EXPLAIN QUERY PLAN.
import { expect, test } from "vitest";
import { freshVault, ok } from "../support/vault.ts";

/** Tables that grow with a vault, under their names and the aliases that the queries give them. */
const GROWING = /^SCAN (e|v|s|c|a|l|t|g|x|entries|entry_\w+|agents|audit|leases|exposures|sessions|scope_groups)\b/;

test("no hot query scans a table", async () => {
  const vault = await freshVault({ host: "node" });
  const agent = await vault.addAgent("Agent", { max_entries_per_hour: 10 });
  await vault.addEntry("Entry", { a: "1", totp: "JBSWY3DPEHPK3PXP" }, agent.scope);
  const session = await vault.signIn();
  vault.host.statements.length = 0;
  for (const caller of [agent, session]) {
    for (const path of ["entries/1", "entries", "entries?name=Entry", "search?q=entry+ent", "ext/totp/1", "whoami"])
      ok(await vault.get(`/api/${path}`, caller));
    ok(await vault.resolve(["cvt://1/a", "cvt://Entry/a"], caller));
  }

  const distinct = new Map(vault.host.statements.map(({ sql, args }) => [sql, args]));
  expect(distinct.size).toBeGreaterThan(8);
  for (const [sql, args] of distinct) {
    const plan = (await vault.db.sql(`explain query plan ${sql}`, ...args)).map(({ detail }) => detail);
    // A subquery's own result, which is at most a page, is scanned under the name that it was given.
    const ownResults = plan
      .flatMap((step) => /^(?:MATERIALIZE|CO-ROUTINE) (\w+)/.exec(step)?.[1] ?? [])
      .map((name) => `SCAN ${name}`);
    expect(
      plan.filter((step) => (GROWING.test(step) && !ownResults.includes(step)) || /AUTOMATIC/.test(step)),
      sql,
    ).toEqual([]);
  }
});

test("no filter of the audit log scans it, or sorts the blocks that it opens", async () => {
  const vault = await freshVault({ host: "node" });
  const filters = ["action=entry.read", "outcome=denied", "since=1", "agent_id=1", "entry_id=1", "before=9"];
  for (let mask = 1; mask < 2 ** filters.length; mask++) {
    const query = filters.filter((_, bit) => mask & (1 << bit)).join("&");
    ok(await vault.get(`/api/audit?${query}`));
    const { sql, args } = vault.host.statements.findLast(({ sql }) => sql.includes("from audit"));
    const plan = await vault.db.sql(`explain query plan ${sql}`, ...args);
    expect(
      plan.filter(({ detail }) => /^SCAN audit\b|AUTOMATIC/.test(detail)),
      query,
    ).toEqual([]);

    const blocks = plan.find(({ detail }) => detail.startsWith("SEARCH b "));
    expect(blocks !== undefined, query).toBe(/action|outcome|since/.test(query) && !query.includes("entry_id"));
    const steps = plan.filter(({ parent }) => parent === blocks?.parent).map(({ detail }) => detail);
    expect(steps.join("\n"), query).not.toContain("TEMP B-TREE");
  }
});
