// Puts the pages of a backup into a database. There are two ways.
//
// Whoever can open the database fills an empty one, a page at a time (`loadTables`). A running vault is instead sent the
// pages, and keeps them in a table for uploads. One transaction then replaces everything with them (`replaceWithUpload`).

import type { BackupHeader, TablePage } from "../protocol/backup-file.ts";
import { VaultError } from "../protocol/errors.ts";
import type { Database } from "./database.ts";
import { selectTables } from "./dump.ts";
import { createVersionTable, migrationsBetween } from "./migrations.ts";
import { jsonChunks, type Query, raw, unpacked } from "./query.ts";

/** What the backup's first line says. An upload need not pass the date on. */
type Origin = Pick<BackupHeader, "schema"> & Partial<BackupHeader>;

/** An empty table of this name exists from the first batch of `loadTables` until its last. */
const RESTORE_MARKER = "restore_in_progress";
/** Each upload has a table of its own, so that no restore can take in the pages of another. */
const UPLOAD_PREFIX = "restore_upload_";
/**
 * A restore's last batch leaves this table, and the vault drops it as it logs the restore. The restore cannot write that
 * record itself: it may lack the root key, and the backup's schema may be an old one.
 */
const UNRECORDED = "restore_unrecorded";
const NEVER_IN_A_BACKUP = /^(schema_migrations$|restore_|snapshot_|sqlite_)/i;

/** Has a row if a restore has yet to be logged. */
export const selectIsRestoreUnrecorded: Query = raw(`select 1 from sqlite_master where name = '${UNRECORDED}'`);
export const selectUnrecordedRestore = raw<{ backup_created_at: number }>(`select * from ${UNRECORDED}`);
export const clearUnrecordedRestore: Query = drop(UNRECORDED);

/** If the backup's date was not given, that of its last change stands for it. */
function markUnrecorded({ created_at }: Origin): Query[] {
  const lastChangeAt = "(select record ->> 'at' from changes order by seq desc limit 1)";
  return [
    raw(`create table ${UNRECORDED} (backup_created_at integer)`),
    raw(`insert into ${UNRECORDED} values (coalesce(?, ${lastChangeAt}, 0))`, created_at ?? null),
  ];
}

async function tablesOf(db: Database): Promise<string[]> {
  const [found] = await db.read(selectTables);
  return found.map(({ name }) => name);
}

function drop(table: string): Query {
  return raw(`drop table if exists "${table}"`);
}

function createSchema(version: number): Query[] {
  // Migrations leave two tables for the step that creates a vault, which a restored vault never runs.
  return [createVersionTable, ...migrationsBetween(0, version), drop("unscoped_entries"), drop("unscoped_tokens")];
}

/** `rows` is SQL for the JSON array of the rows. */
function insertText({ table, columns }: Omit<TablePage, "rows">, rows: string): string {
  const columnList = columns.map((name) => `"${name}"`).join(",");
  return `insert or replace into "${table}" (${columnList}) select ${unpacked(columns)} from json_each(${rows})`;
}

function insertPage(page: TablePage): Query[] {
  return jsonChunks(page.rows).map((json) => raw(insertText(page, "?"), json));
}

/** Loads a dump into an empty database. What an interrupted restore left behind counts as empty, and is cleared. */
export async function loadTables(db: Database, origin: Origin, pages: AsyncIterable<TablePage>): Promise<void> {
  const existing = await tablesOf(db);
  if (existing.length > 0 && !existing.includes(RESTORE_MARKER)) {
    const message = "The target database is not empty, so nothing was written. Restore into a new one.";
    throw new VaultError("conflict", message);
  }
  const createMarker = raw(`create table ${RESTORE_MARKER} (id integer)`);
  // These go with the first page. A host would make a new vault in empty tables, and the marker would let a later
  // restore write over it.
  let statements = [...existing.map(drop), createMarker, ...createSchema(origin.schema)];
  for await (const page of pages) {
    statements.push(...insertPage(page));
    if (page.table === "vault") statements.push(drop(RESTORE_MARKER), ...markUnrecorded(origin));
    await db.write(statements);
    statements = [];
  }
}

/** Keeps one page of an upload. The first also discards any other upload. `upload` must be safe in a table's name. */
export async function keepUploadedPage(db: Database, upload: string, number: number, page: TablePage): Promise<void> {
  if (NEVER_IN_A_BACKUP.test(page.table)) {
    throw new VaultError("bad_request", "page.table: is not a table that a backup holds.");
  }
  const table = UPLOAD_PREFIX + upload;
  const statements: Query[] = [];
  if (number === 0) {
    const uploads = (await tablesOf(db)).filter((name) => name.startsWith(UPLOAD_PREFIX));
    statements.push(...uploads.map(drop), raw(`create table ${table} (number integer primary key, head, cells)`));
  }
  const { rows, ...head } = page;
  statements.push(
    raw(`insert or replace into ${table} values (?, ?, ?)`, number, JSON.stringify(head), JSON.stringify(rows)),
  );
  await db.write(statements);
}

export interface Upload {
  id: string;
  /** The table and columns of each page but the last. */
  heads: Omit<TablePage, "rows">[];
  lastPage: TablePage;
}

/** Returns undefined unless the upload has exactly the pages from 0 to `count` - 1. */
export async function readUpload(db: Database, id: string, count: number): Promise<Upload | undefined> {
  const table = UPLOAD_PREFIX + id;
  const [pages, [last]] = await db.read(
    raw<{ number: number; head: string }>(`select number, head from ${table} order by number`),
    raw<{ cells: string }>(`select cells from ${table} where number = ?`, count - 1),
  );
  if (!last || pages.length !== count || pages.at(-1)?.number !== count - 1) return undefined;
  const heads = pages.map(({ head }) => JSON.parse(head));
  const lastPage = { ...heads.pop(), rows: JSON.parse(last.cells) };
  return { id, heads, lastPage };
}

/** Replaces all that the database holds, in one transaction. `guard` runs first, and may stop it with a `Collision`. */
export async function replaceWithUpload(db: Database, origin: Origin, upload: Upload, guard: Query): Promise<void> {
  const table = UPLOAD_PREFIX + upload.id;
  const others = (await tablesOf(db)).filter((name) => name !== table);
  const cellsOfPage = `(select cells from ${table} where number = ?)`;
  await db.write([
    guard,
    ...others.map(drop),
    ...createSchema(origin.schema),
    ...upload.heads.map((head, number) => raw(insertText(head, cellsOfPage), number)),
    ...insertPage(upload.lastPage),
    drop(table),
    ...markUnrecorded(origin),
  ]);
}
