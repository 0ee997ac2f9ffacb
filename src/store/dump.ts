// Copies whole tables out of a database, for a backup. load.ts puts them into another.
// Tables and columns are discovered from the database itself, so this works for every version of the schema.

import type { TablePage } from "../protocol/backup-file.ts";
import type { Database } from "./database.ts";
import { refuseNewerSchema, selectSchemaVersion } from "./migrations.ts";
import { selectState } from "./queries/vault-state.ts";
import { type Query, raw } from "./query.ts";

type Cell = TablePage["rows"][number][number];

/** The vault was changed while it was being dumped, so the pages do not belong to one state. */
export class VaultChanged extends Error {}

/** The tables that are not copied: a restore rebuilds them, their rows are short-lived, or they are the hosted layer's. */
const LEFT_OUT =
  /^(schema_migrations|entry_scopes|entry_terms|audit_blocks|sessions|pairings|minted|throttles|webauthn_challenges|restore_.*|hosted_.*)$/;

/** The state goes first, so that a host that starts during a restore does not take the database for a new one. */
const FIRST = ["vault_state"];

/**
 * Triggers fill the first three while other tables load, and the true rows must overwrite theirs. The wrapped vault key
 * goes last of all, so that the vault cannot be opened until it is complete.
 */
const LAST = ["named_scopes", "grants", "exposures", "vault"];

const PAGE_ROWS = 2000;
const PAGE_CHARS = 3 * 2 ** 20;

function placeholdersFor(values: readonly unknown[]): string {
  return values.map(() => "?").join(",");
}

/** Every table but those that SQLite and the server keep for themselves. */
export const selectTables = raw<{ name: string }>(`
  select name
  from sqlite_master
  where type = 'table'
    and name not glob 'sqlite_*'
    and name not glob 'libsql_*'
    and name not glob '_*'
  order by name`);

interface ColumnInfo {
  name: string;
  /** The column's position in the primary key, counted from 1, or 0 if it is not part of it. */
  pk: number;
}

function selectColumns(table: string): Query<ColumnInfo> {
  return raw("select name, pk from pragma_table_info(?)", table);
}

function primaryKeyOf(columns: readonly ColumnInfo[]): string[] {
  const keyColumns = columns.filter(({ pk }) => pk > 0);
  keyColumns.sort((a, b) => a.pk - b.pk);
  return keyColumns.map(({ name }) => name);
}

/**
 * The rows that follow the primary key `after`, up to PAGE_ROWS of them and about PAGE_CHARS in all. Each row also has
 * `_size`, its length, and `_before`, the length of the rows ahead of it in the page.
 */
function selectPage(table: string, columns: string[], key: string[], after: Cell[]): Query<Record<string, Cell>> {
  const keyList = key.join(",");
  const size = columns.map((column) => `coalesce(length("${column}"), 0)`).join(" + ");
  const where = after.length > 0 ? `where (${keyList}) > (${placeholdersFor(after)})` : "";
  const text = `
    select *
    from (
      select *, sum(_size) over (order by ${keyList}) - _size as _before
      from (
        select *, ${size} as _size
        from "${table}"
        ${where}
        order by ${keyList}
        limit ${PAGE_ROWS}))
    where _before < ${PAGE_CHARS}
    order by ${keyList}`;
  return raw(text, ...after);
}

/** Throws if the schema is newer than this release knows. */
export async function schemaVersionOf(db: Database): Promise<number> {
  const [[row]] = await db.read(selectSchemaVersion);
  const version = row?.version ?? 0;
  refuseNewerSchema(version);
  return version;
}

/** Yields one consistent state of the vault. Throws `VaultChanged` if the head of the change log moves meanwhile. */
export async function* dumpTables(db: Database): AsyncGenerator<TablePage> {
  const [found, [state]] = await db.read(selectTables, selectState);
  const tables = inRestoreOrder(found.map(({ name }) => name));
  const columnsOfTables = await db.read(...tables.map(selectColumns));
  for (const [i, table] of tables.entries()) {
    yield* dumpTable(db, table, columnsOfTables[i] ?? [], state?.head_hash);
  }
}

function inRestoreOrder(existing: readonly string[]): string[] {
  const middle = existing.filter((name) => !LEFT_OUT.test(name) && !FIRST.includes(name) && !LAST.includes(name));
  return [...FIRST, ...middle, ...LAST].filter((name) => existing.includes(name));
}

async function* dumpTable(
  db: Database,
  table: string,
  columnInfo: readonly ColumnInfo[],
  expectedHead: string | undefined,
): AsyncGenerator<TablePage> {
  const columns = columnInfo.map(({ name }) => name);
  const key = primaryKeyOf(columnInfo);
  let after: Cell[] = [];
  while (true) {
    const [rows, [state]] = await db.read(selectPage(table, columns, key, after), selectState);
    if (state?.head_hash !== expectedHead) throw new VaultChanged();
    const lastRow = rows.at(-1);
    if (!lastRow) return;

    yield { table, columns, rows: rows.map((row) => cellsOf(row, columns)) };

    const pageChars = Number(lastRow._before) + Number(lastRow._size);
    if (rows.length < PAGE_ROWS && pageChars < PAGE_CHARS) return;
    after = cellsOf(lastRow, key);
  }
}

function cellsOf(row: Record<string, Cell>, columns: readonly string[]): Cell[] {
  return columns.map((column) => row[column] ?? null);
}
