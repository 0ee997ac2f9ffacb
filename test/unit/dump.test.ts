import { expect, test } from "vitest";
import { Database } from "../../src/store/database.ts";
import { dumpTables } from "../../src/store/dump.ts";
import { sharedVault } from "../support/vault.ts";

const vault = sharedVault();
const MIB = 2 ** 20;

test.each([
  ["one row short of a page", 1999, 1, [1999]],
  ["a page of rows", 2000, 1, [2000]],
  ["one row over a page", 2001, 1, [2000, 1]],
  ["rows that fill a page to the character", 4, MIB - 1, [3, 1]],
  ["rows that are each larger than a page", 2, 4 * MIB, [1, 1]],
])("a table of %s is dumped whole", async (_, count, chars, pages) => {
  await vault.db.sql("drop table if exists sample");
  await vault.db.sql("create table sample (id integer primary key, text)");
  await vault.db.sql(
    `with recursive n(id) as (select 1 union all select id + 1 from n where id < ?)
    insert into sample select id, ? from n`,
    count,
    "x".repeat(chars),
  );
  const ids = [];
  for await (const { table, rows } of dumpTables(new Database(() => vault.db.client, 60_000)))
    if (table === "sample") ids.push(rows.map(([id]) => id));
  expect(ids.map(({ length }) => length)).toEqual(pages);
  expect(ids.flat()).toEqual(Array.from({ length: count }, (_, i) => i + 1));
});
