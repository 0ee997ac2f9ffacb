// Whole tables, out of one database and into another.
import { VaultError } from "../protocol/errors.ts";
import type { Database } from "./database.ts";
import { migrate, refuseNewerSchema, selectSchemaVersion } from "./migrations.ts";
import { selectState } from "./queries/vault-state.ts";
import { chunks, type Query } from "./query.ts";

export type Cell = string | number | null;

export interface TablePage {
  table: string;
  columns: string[];
  rows: Cell[][];
}

/** Rebuilt by triggers, short-lived, or not the vault's. */
const LEFT_OUT = /^(schema_migrations|entry_scopes|sessions|throttles|webauthn_challenges|hosted_.*)$/;

/**
 * The state goes first, which stops a vault that starts mid-restore from taking the database for a new one. Triggers
 * guess at the derived tables, which are then overwritten. The key goes last: only with it does the vault open.
 */
const FIRST = ["vault_state"];
const LAST = ["named_scopes", "grants", "exposures", "vault"];

const MARKER = "restore_in_progress";
const PAGE_ROWS = 2000;
const PAGE_CHARS = 3 * 2 ** 20;
const PARAMETERS_PER_STATEMENT = 8000;

const raw = <Row>(sql: string, ...args: unknown[]): Query<Row> => ({ sql, args });

const selectTables = raw<{ name: string }>(`select name from sqlite_master where type = 'table'
  and name not glob 'sqlite_*' and name not glob 'libsql_*' and name not glob '_*' order by name`);

const selectColumns = (table: string) =>
  raw<{ name: string; pk: number }>("select name, pk from pragma_table_info(?)", table);

export class VaultChanged extends Error {}

export async function schemaVersionOf(db: Database): Promise<number> {
  const version = (await db.read(selectSchemaVersion))[0][0]?.version ?? 0;
  refuseNewerSchema(version);
  return version;
}

/** Throws `VaultChanged` if the head of the change log moves meanwhile, so what it gives is one state of the vault. */
export async function* dumpTables(db: Database): AsyncGenerator<TablePage> {
  const [found, [state]] = await db.read(selectTables, selectState);
  const middle = found
    .map(({ name }) => name)
    .filter((name) => !LEFT_OUT.test(name) && ![...FIRST, ...LAST].includes(name));
  const tables = [...FIRST, ...middle, ...LAST].filter((name) => found.some((one) => one.name === name));
  const infos = await db.read(...tables.map(selectColumns));
  for (const [i, table] of tables.entries()) {
    const info = infos[i] ?? [];
    const columns = info.map(({ name }) => name);
    const key = info
      .filter(({ pk }) => pk > 0)
      .sort((a, b) => a.pk - b.pk)
      .map(({ name }) => name);
    const size = columns.map((column) => `coalesce(length("${column}"), 0)`).join(" + ");
    for (let last: Cell[] = []; ; ) {
      const after = last.length > 0 ? `where (${key}) > (${last.map(() => "?")})` : "";
      const page = raw<Record<string, Cell>>(
        `select * from (select *, sum(_size) over (order by ${key}) - _size as _before
          from (select *, ${size} as _size from "${table}" ${after} order by ${key} limit ${PAGE_ROWS}))
        where _before < ${PAGE_CHARS} order by ${key}`,
        ...last,
      );
      const [rows, [now]] = await db.read(page, selectState);
      if (now?.head_hash !== state?.head_hash) throw new VaultChanged();
      const end = rows.at(-1);
      if (!end) break;
      yield { table, columns, rows: rows.map((row) => columns.map((column) => row[column] ?? null)) };
      if (rows.length < PAGE_ROWS && Number(end._before) + Number(end._size) < PAGE_CHARS) break;
      last = key.map((column) => end[column] ?? null);
    }
  }
}

/** What an interrupted restore left counts as empty, and is cleared. */
export async function loadTables(db: Database, schemaVersion: number, pages: AsyncIterable<TablePage>): Promise<void> {
  const tables = (await db.read(selectTables))[0].map(({ name }) => name);
  if (tables.length > 0 && !tables.includes(MARKER)) {
    throw new VaultError(
      "conflict",
      "The target database is not empty, so nothing was written. Restore into a new one.",
    );
  }
  await db.write([...tables.map((table) => raw(`drop table "${table}"`)), raw(`create table ${MARKER} (id integer)`)]);
  await migrate(db, schemaVersion);
  await db.write(["unscoped_entries", "unscoped_tokens"].map((table) => raw(`drop table if exists ${table}`)));
  for await (const { table, columns, rows } of pages) {
    const inserts = chunks(rows, Math.floor(PARAMETERS_PER_STATEMENT / columns.length)).map((chunk) =>
      raw(
        `insert or replace into "${table}" (${columns.map((name) => `"${name}"`)}) values ${chunk.map(() => `(${columns.map(() => "?")})`)}`,
        ...chunk.flat(),
      ),
    );
    await db.write(table === "vault" ? [...inserts, raw(`drop table ${MARKER}`)] : inserts);
  }
}
