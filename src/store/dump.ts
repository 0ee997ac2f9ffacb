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
  /^(schema_migrations|entry_scopes|entry_terms|audit_blocks|sessions|pairings|minted|replies|throttles|webauthn_challenges|backup_state|restore_.*|snapshot_.*|hosted_.*)$/;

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
  return values.map((_, i) => `?${i + 1}`).join(",");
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

export interface Table {
  name: string;
  columns: string[];
  /** The declared type of each column. */
  types: string[];
  /** The columns of the primary key. */
  key: string[];
}

/** Returns a SELECT of those of a table's rows that meet the condition, which is SQL. */
type RowSource = (condition: string) => string;

interface ColumnInfo {
  name: string;
  type: string;
  /** The column's position in the primary key, counted from 1, or 0 if it is not part of it. */
  pk: number;
}

function selectColumns(table: string): Query<ColumnInfo> {
  return raw("select name, type, pk from pragma_table_info(?)", table);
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
function selectPage({ columns, key }: Table, source: RowSource, after: Cell[]): Query<Record<string, Cell>> {
  const keyList = key.join(",");
  const size = columns.map((column) => `coalesce(length("${column}"), 0)`).join(" + ");
  const condition = after.length > 0 ? `(${keyList}) > (${placeholdersFor(after)})` : "true";
  const text = `
    select *
    from (
      select *, sum(_size) over (order by ${keyList}) - _size as _before
      from (
        select *, ${size} as _size
        from (${source(condition)} order by ${keyList} limit ${PAGE_ROWS})))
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

/** The tables that a backup holds, in the order in which it holds them. */
export async function describeTables(db: Database): Promise<Table[]> {
  const [found] = await db.read(selectTables);
  const names = inRestoreOrder(found.map(({ name }) => name));
  const columnsOfTables = await db.read(...names.map(selectColumns));
  return names.map((name, i) => {
    const info = columnsOfTables[i] ?? [];
    return {
      name,
      columns: info.map(({ name }) => name),
      types: info.map(({ type }) => type),
      key: primaryKeyOf(info),
    };
  });
}

/**
 * Yields one consistent state of the vault, and writes nothing. Throws `VaultChanged` if the head of the change log moves
 * meanwhile. A running vault uses snapshot.ts instead.
 */
export async function* dumpTables(db: Database): AsyncGenerator<TablePage> {
  const [[start]] = await db.read(selectState);
  async function readPage<Row>(page: Query<Row>): Promise<Row[]> {
    const [rows, [state]] = await db.read(page, selectState);
    if (state?.head_hash !== start?.head_hash) throw new VaultChanged();
    return rows;
  }
  for (const table of await describeTables(db)) {
    yield* dumpTable(table, readPage, (condition) => `select * from "${table.name}" where ${condition}`);
  }
}

function inRestoreOrder(existing: readonly string[]): string[] {
  const middle = existing.filter((name) => !LEFT_OUT.test(name) && !FIRST.includes(name) && !LAST.includes(name));
  return [...FIRST, ...middle, ...LAST].filter((name) => existing.includes(name));
}

export async function* dumpTable(
  table: Table,
  readPage: <Row>(page: Query<Row>) => Promise<Row[]>,
  source: RowSource,
): AsyncGenerator<TablePage> {
  const { name, columns, key } = table;
  let after: Cell[] = [];
  while (true) {
    const rows = await readPage(selectPage(table, source, after));
    const lastRow = rows.at(-1);
    if (!lastRow) return;

    yield { table: name, columns, rows: rows.map((row) => cellsOf(row, columns)) };

    const pageChars = Number(lastRow._before) + Number(lastRow._size);
    if (rows.length < PAGE_ROWS && pageChars < PAGE_CHARS) return;
    after = cellsOf(lastRow, key);
  }
}

function cellsOf(row: Record<string, Cell>, columns: readonly string[]): Cell[] {
  return columns.map((column) => row[column] ?? null);
}
