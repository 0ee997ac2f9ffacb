// The plaintext tables of the first schema, from before scopes. The second migration sets them aside. The step that
// creates the vault key then encrypts their rows into the new tables, and drops them.

import { sql } from "drizzle-orm";
import { LIMITS } from "../../protocol/limits.ts";
import { type Query, query } from "../query.ts";

export interface UnscopedToken {
  id: number;
  token_hash: string;
  name: string;
  created_at: number;
}

export interface UnscopedEntry {
  id: number;
  name: string;
  fields: string;
  created_at: number;
  updated_at: number;
}

export const selectUnscopedTokens = query(sql<UnscopedToken>`select * from unscoped_tokens order by id`);

/** The highest ids ever given out, deleted rows included. */
export const selectUnscopedCounters = query(sql<{ name: string; seq: number }>`select name, seq from sqlite_sequence`);

/** The next entries after the id `after`. A running total of their sizes keeps the page within one reply. */
export function selectUnscopedEntries(after: number): Query<UnscopedEntry> {
  return query(sql<UnscopedEntry>`
    select *
    from unscoped_entries
    where id in (
      select id
      from (
        select id, sum(size) over (order by id) - size as bytes_before
        from (
          select id, length(cast(name || fields as blob)) as size
          from unscoped_entries
          where id > ${after}
          order by id
          limit ${LIMITS.pageItems}))
      where bytes_before < ${LIMITS.pageBytes})
    order by id`);
}

export const dropUnscoped: Query[] = [query(sql`drop table unscoped_entries`), query(sql`drop table unscoped_tokens`)];
