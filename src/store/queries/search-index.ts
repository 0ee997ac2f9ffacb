// Writes the search index. Each entry has one row in `entry_search`, and triggers keep `entry_terms` in step with it.

import { sql } from "drizzle-orm";
import { jsonChunks, type Query, query } from "../query.ts";
import type { EntryRow } from "../schema.ts";
import { PAGE_ENVELOPE_CHARS } from "./entry-reads.ts";

export interface SearchRow {
  entryId: number;
  /** Every term of the entry. */
  terms: number[];
  /** The terms by which the entry is looked up. */
  indexed: number[];
}

/** Skips an entry that is gone or already has a row. So a rebuild cannot undo an edit that was made while it ran. */
export function insertSearchRows(rows: readonly SearchRow[]): Query[] {
  const values = rows.map(({ entryId, terms, indexed }) => [entryId, `,${terms.join(",")},`, indexed]);
  return jsonChunks(values).map((json) =>
    query(sql`
      insert or ignore into entry_search (entry_id, terms, indexed_terms)
      select r.value ->> 0, r.value ->> 1, r.value ->> 2
      from json_each(${json}) r
      where exists (select 1 from entries where id = r.value ->> 0)`),
  );
}

export function deleteSearchRow(entryId: number): Query {
  return query(sql`delete from entry_search where entry_id = ${entryId}`);
}

/** The next entries that a rebuild has yet to index, as many as fit in a reply. There are none if no rebuild is under way. */
export function selectEntriesToReindex(limit: number): Query<EntryRow & { content: string }> {
  return query(sql<EntryRow & { content: string }>`
    select e.*, v.content
    from (
      select id, sum(size) over (order by id) - size as chars_before
      from (
        select e.id, v.content_size as size
        from entries e
        cross join entry_versions v on v.entry_id = e.id and v.version = e.content_version
        where e.id > (select reindex_after from vault)
        order by e.id
        limit ${limit})) page
    cross join entries e on e.id = page.id
    cross join entry_versions v on v.entry_id = e.id and v.version = e.content_version
    where chars_before < ${PAGE_ENVELOPE_CHARS}
    order by e.id`);
}

/** Notes that the entries up to this id are indexed, or with null that all are. It never moves backwards. */
export function advanceReindex(lastId: number | null): Query {
  return query(sql`update vault set reindex_after = max(reindex_after, ${lastId})`);
}
