// Keeps one state of the database readable over many round trips, while the vault goes on changing. Neither a Worker nor
// a Durable Object can hold a transaction open for that long, and a whole copy would double the database.
//
// So the snapshot is copy-on-write. Each table gets a shadow table, and triggers that save a row there before its first
// change. The table as it was is then its rows that have no shadow, and the shadows of the rows that existed.
//
// All of this exists only during a backup, because each table and trigger slows every read. `insert or replace` deletes
// a row without firing a trigger, so no query of the vault's may use it.

import type { TablePage } from "../protocol/backup-file.ts";
import { VaultError } from "../protocol/errors.ts";
import { type Database, MissingTable } from "./database.ts";
import { describeTables, dumpTable, type Table } from "./dump.ts";
import { selectSchemaVersion } from "./migrations.ts";
import { selectState } from "./queries/vault-state.ts";
import { type Query, raw } from "./query.ts";

interface SnapshotOptions {
  name: string;
  /** The version of the schema that the backup's header names. */
  schema: number;
  /** These writes are made at the instant of the snapshot, and are part of it. */
  writes?: Query[];
  /** Awaited before the first page, and before each that follows a change. It stops the dump by throwing. */
  afterChange?: () => Promise<void>;
}

/** Begins a snapshot, and yields its pages. It leaves the snapshot for `dropSnapshot`. */
export async function* dumpSnapshot(db: Database, options: SnapshotOptions): AsyncGenerator<TablePage> {
  const { name, schema, writes = [], afterChange } = options;
  const tables = await describeTables(db);
  const creations = tables.flatMap((table) => createShadow(table, name + table.name));
  await db.write([...writes, ...creations]);

  const countObjects = raw<{ count: number }>(
    "select count(*) as count from sqlite_master where name glob ?",
    `${name}*`,
  );
  let lastHead: string | undefined;
  async function readPage<Row>(page: Query<Row>): Promise<Row[]> {
    // A database in the same process answers without waiting, so other requests would get no turn until the end.
    await db.pause(1);
    const [rows, [objects], [migrated], [state]] = await db
      .read(page, countObjects, selectSchemaVersion, selectState)
      .catch((error) => Promise.reject(error instanceof MissingTable ? snapshotLost() : error));
    if (objects?.count !== creations.length || migrated?.version !== schema) throw snapshotLost();
    if (state?.head_hash !== lastHead) await afterChange?.();
    lastHead = state?.head_hash;
    return rows;
  }

  for (const table of tables) {
    yield* dumpTable(table, readPage, (condition) => selectAsItWas(table, name + table.name, condition));
  }
}

function snapshotLost(): VaultError {
  return new VaultError("conflict", "The copy took too long, or the vault was upgraded or replaced during it.");
}

function sameKey({ key }: Table, shadow: string, row: string): string {
  return key.map((column) => `"${shadow}"."${column}" = ${row}."${column}"`).join(" and ");
}

function createShadow(table: Table, shadow: string): Query[] {
  // The types are the table's own, or SQLite could not use the shadow's key to compare the two.
  const definitions = table.columns.map((column, i) => `"${column}" ${table.types[i]}`);

  // `or ignore` would not do here, since the statement that fires a trigger can override it.
  function save(row: "old" | "new", columns: readonly string[]): string {
    return `
      insert into "${shadow}" (_existed, ${columns.map((column) => `"${column}"`)})
      select ${Number(row === "old")}, ${columns.map((column) => `${row}."${column}"`)}
      where not exists (select 1 from "${shadow}" where ${sameKey(table, shadow, row)});`;
  }
  const saveOldRow = save("old", table.columns);
  const markNewRow = save("new", table.key);

  function trigger(event: string, body: string): Query {
    return raw(`create trigger "${shadow}_${event}" after ${event} on "${table.name}" begin ${body} end`);
  }
  return [
    raw(`create table "${shadow}" (_existed integer, ${definitions}, primary key (${table.key}))`),
    trigger("insert", markNewRow),
    trigger("update", saveOldRow + markNewRow),
    trigger("delete", saveOldRow),
  ];
}

function selectAsItWas(table: Table, shadow: string, condition: string): string {
  const columns = table.columns.map((column) => `"${column}"`);
  return `
    select ${columns}
    from "${table.name}" live
    where ${condition} and not exists (select 1 from "${shadow}" where ${sameKey(table, shadow, "live")})
    union all
    select ${columns}
    from "${shadow}"
    where ${condition} and _existed`;
}
