import { expect, test } from "vitest";
import { addAuditRecords } from "../support/audit-rows.ts";
import { freshVault, ok } from "../support/vault.ts";

test("every combination of filters gives what a scan would, though times are out of order", async () => {
  const vault = await freshVault();
  const { now } = vault.clock;
  await addAuditRecords(vault.db, 1500, {
    at: `${now} - 2000 + i + iif(i = 40, 5000, i * 37 % 90)`,
    agent_id: "iif(i % 11, 1 + i / 400, null)",
    action: "iif(i % 257 < 2, 'entry.totp', 'entry.read')",
    outcome: "iif(i % 7 or i > 900, 'ok', 'denied')",
    entry_id: "i % 3",
  });
  const records = await vault.db.sql("select * from audit order by id desc");
  const choices = {
    action: "entry.mint,entry.totp",
    outcome: "denied",
    agent_id: 2,
    entry_id: 1,
    since: now - 1300,
    before: 769,
  };
  const holds = (record, [name, value]) => {
    if (name === "since") return record.at >= value;
    if (name === "action") return value.split(",").includes(record.action);
    return name === "before" ? record.id < value : record[name] === value;
  };

  for (let mask = 0; mask < 64; mask++) {
    const filters = Object.entries(choices).filter((_, bit) => mask & (1 << bit));
    const expected = records.filter((record) => filters.every((filter) => holds(record, filter))).map(({ id }) => id);
    for (const [limit, offset] of [
      [1000, 0],
      [3, 2],
    ]) {
      const query = new URLSearchParams([...filters, ["limit", limit], ["offset", offset]]);
      const ids = ok(await vault.get(`/api/audit?${query}`)).map(({ id }) => id);
      expect(ids, String(query)).toEqual(expected.slice(offset, offset + limit));
    }
  }
});
