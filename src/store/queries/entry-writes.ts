// The queries with which a change reads and writes entries. They do not apply the access rule: the code that uses
// them decides what the caller may do.

import { and, eq, getTableColumns, gt, isNotNull, lte, sql } from "drizzle-orm";
import { each, insertAll, jsonChunks, oneOf, orm, type Query, query } from "../query.ts";
import { type EntryRow, entries, entryScopes, entryVersions, type VersionRow } from "../schema.ts";

export function selectEntryRow(id: number): Query<EntryRow> {
  return query(orm.select().from(entries).where(eq(entries.id, id)));
}

export function selectEntryRows(ids: readonly number[]): Query<EntryRow> {
  return query(sql<EntryRow>`select * from entries where id in ${oneOf(ids)}`);
}

/** The entry's encrypted content at `version`, or at its current version if none is given. */
export function selectContent(id: number, version?: number): Query<Pick<VersionRow, "version" | "content">> {
  const wanted = version ?? sql`(select content_version from entries where id = ${id})`;
  return query(
    orm
      .select({ version: entryVersions.version, content: entryVersions.content })
      .from(entryVersions)
      .where(and(eq(entryVersions.entry_id, id), eq(entryVersions.version, wanted))),
  );
}

/** The encrypted summary of the entry's current version. */
export function selectSummary(id: number): Query<Pick<VersionRow, "outline">> {
  return query(sql<Pick<VersionRow, "outline">>`
    select outline
    from entry_versions
    where entry_id = ${id}
      and version = (select content_version from entries where id = ${id})`);
}

export function selectEntriesInScope(scope: string, after: number, limit: number): Query<EntryRow> {
  return query(
    orm
      .select(getTableColumns(entries))
      .from(entryScopes)
      .innerJoin(entries, eq(entries.id, entryScopes.entry_id))
      .where(and(eq(entryScopes.scope, scope), gt(entryScopes.entry_id, after)))
      .orderBy(entryScopes.entry_id)
      .limit(limit),
  );
}

export function selectTrashedBefore(time: number, limit: number): Query<EntryRow> {
  const expired = and(isNotNull(entries.deleted_at), lte(entries.deleted_at, time));
  return query(orm.select().from(entries).where(expired).limit(limit));
}

export function insertEntries(rows: readonly EntryRow[]): Query[] {
  return insertAll(entries, rows);
}

export function insertVersions(rows: readonly VersionRow[]): Query[] {
  return insertAll(entryVersions, rows);
}

const CHANGEABLE_COLUMNS = [
  "scopes",
  "name_key",
  "version",
  "content_version",
  "updated_at",
  "deleted_at",
  "seal",
] as const;

/** Updates many entries in one statement. Each travels as a JSON array `r`: its id, and then the columns above. */
export function updateEntries(rows: readonly EntryRow[]): Query[] {
  const assignments = CHANGEABLE_COLUMNS.map((column, i) => `${column} = r.value ->> ${i + 1}`);
  const values = rows.map((row) => [row.id, ...CHANGEABLE_COLUMNS.map((column) => row[column])]);
  return jsonChunks(values).map((json) =>
    query(sql`
      update entries
      set ${sql.raw(assignments.join(", "))}
      from json_each(${json}) r
      where entries.id = r.value ->> 0`),
  );
}

/** Erases entries for good. A trigger deletes their versions, scopes and search terms. */
export function deleteEntries(ids: readonly number[]): Query {
  return query(sql`delete from entries where id in ${oneOf(ids)}`);
}

/** Those of the entries that are not in the trash, each with its encrypted summary as `outline`. */
export function selectRowsWithSummary(
  ids: readonly number[],
  nameKeys: readonly string[] = [],
): Query<EntryRow & { outline: string }> {
  return query(sql<EntryRow & { outline: string }>`
    select e.*, v.outline
    from entries e
    cross join entry_versions v on v.entry_id = e.id and v.version = e.content_version
    where e.id in (
        select value from ${each(ids)}
        union select id from entries where name_key in ${oneOf(nameKeys)})
      and e.deleted_at is null`);
}

/** Every agent that has written a version of the entry. */
export function selectAuthors(id: number): Query<Pick<VersionRow, "agent_id">> {
  return query(
    orm.selectDistinct({ agent_id: entryVersions.agent_id }).from(entryVersions).where(eq(entryVersions.entry_id, id)),
  );
}
