// The queries that read entries for a caller. Each pre-selects by the access rule (see access-rule.ts), and fetches all
// that the answer needs, so that a read takes one round trip.
//
// The aliases are `c` for the caller, `e` for an entry and `v` for a version of it. `cross join` is an ordinary join that
// SQLite may not reorder, which keeps each query on its indexes. test/unit/plans.test.ts checks the plans.

import { type SQL, sql } from "drizzle-orm";
import { LIMITS } from "../../protocol/limits.ts";
import { param, prepared } from "../query.ts";
import type { EntryRow } from "../schema.ts";
import { type Bearer, callerLeases, callerReaches, isCaller, packedCaller, scopesIn } from "./access-rule.ts";
import { onRecord, type RecordWindow } from "./audit.ts";
import { namesOfScopes } from "./scopes.ts";

export interface ReadParams extends Bearer, RecordWindow {
  at: number;
  /** 1 selects the envelope that holds the values. 0 selects the summary, whose column is `outline`. */
  full: number;
}

export interface PageParams extends ReadParams {
  after: number;
  offset: number;
  /** Ask for one more than the page holds, to learn whether more remain. */
  limit: number;
}

export interface FoundEntry extends EntryRow {
  /** Null for the rows past the page's size limit. */
  envelope: string | null;
  /** The disclosures that the audit log already has for this caller, entry and minute. See `isOnRecord`. */
  recorded: string | null;
  /** The names of all the scopes in the result. Only its first row has them. */
  scope_names: string | null;
  /** The caller's longest unexpired lease on the entry, as `[id, expires_at, seal]` in JSON. */
  lease: string | null;
  /** A further column that one kind of page adds. See `selectUnusedEntries`. */
  extra?: string | null;
}

/** The size limit of a page. Envelopes are base64, and so a third longer than what they hold. */
export const PAGE_ENVELOPE_CHARS = Math.floor((LIMITS.pageBytes * 4) / 3);

const after = param("after");
const notInTrash = sql`e.deleted_at is null`;
const joinCurrentVersion = sql`cross join entry_versions v on v.entry_id = e.id and v.version = e.content_version`;
const envelope = sql`iif(${param("full")}, v.content, v.outline)`;
const recorded = onRecord(sql`c.id`, sql`e.id`, sql`e.content_version`);

/** Beside `max`, SQLite takes the other columns from the row that has the maximum. With no lease there is no group. */
const longestLease = sql`(
  select json_array(l.id, max(l.expires_at), l.seal)
  from ${callerLeases} and l.entry_id = e.id
  group by l.entry_id)`;

/** Returns no row for an unknown token. Otherwise it returns one, whose entry columns are null if access is lacking. */
export const selectEntry = prepared<ReadParams & { id: number }, FoundEntry & { caller: string }>(sql`
  select
    ${packedCaller} as caller,
    e.*,
    ${envelope} as envelope,
    ${recorded} as recorded,
    ${longestLease} as lease,
    ${namesOfScopes(sql`entry_scopes s`, sql`s.entry_id = e.id`)} as scope_names
  from agents c
  left join entries e on e.id = ${param("id")} and ${notInTrash} and ${callerReaches}
  left join entry_versions v on v.entry_id = e.id and v.version = e.content_version
  where ${isCaller}`);

/**
 * A page of the entries `e` in `source` that pass `filter` and that the caller reaches.
 *
 * A page is limited by size as well as by count. The first step picks the ids and keeps a running total of their stored
 * sizes, without reading any envelope. The second step fetches envelopes only while that total is under the limit.
 */
function page(source: SQL, filter: SQL, extra: SQL = sql`null`): SQL {
  const scopesOfPage = sql`(select distinct scope from page cross join entry_scopes on entry_id = page.id) s`;
  return sql`
    with page as materialized (
      select id, sum(size) over (order by id) - size as chars_before
      from (
        select e.id, iif(${param("full")}, v.content_size, v.outline_size) as size
        from agents c
        cross join ${source}
        ${joinCurrentVersion}
        where ${isCaller}
          and e.id > ${after}
          and ${filter}
          and ${callerReaches}
        order by e.id
        limit ${param("limit")} offset ${param("offset")}))
    select
      e.*,
      iif(chars_before < ${PAGE_ENVELOPE_CHARS}, ${envelope}, null) as envelope,
      ${recorded} as recorded,
      ${longestLease} as lease,
      ${extra} as extra,
      iif(chars_before = 0, ${namesOfScopes(scopesOfPage)}, null) as scope_names
    from agents c
    cross join page
    cross join entries e on e.id = page.id
    ${joinCurrentVersion}
    where ${isCaller}
    order by e.id`;
}

// Lists and searches start from a small set of candidate ids, found by an index, and `page` then applies the access
// rule to those. The best index depends on the caller, who is not known until the query runs. So each query has a
// branch for either case, and turns off the one that it does not need with `limit 0`.

const callerHasAllAccess = sql`(select all_access from agents c where ${isCaller})`;
const callerScopes = sql`(select value from agents c, ${scopesIn(sql`c.scopes`)} where ${isCaller})`;
const rowsNeeded = sql`${param("offset")} + ${param("limit")}`;

const leasedIds = sql`
  select entry_id
  from leases
  where agent_id = (select c.id from agents c where ${isCaller})`;

/** The next entries in order of id, if the caller has all-access. */
const nextOfAllEntries = sql`
  select e.id
  from entries e
  where e.id > ${after}
    and ${notInTrash}
  order by e.id
  limit iif(${callerHasAllAccess}, ${rowsNeeded}, 0)`;

/** The next entries in the caller's scopes, if it does not. */
const nextInCallerScopes = sql`
  select distinct s.entry_id as id
  from entry_scopes s
  cross join entries e on e.id = s.entry_id
  where s.scope in ${callerScopes}
    and s.entry_id > ${after}
    and ${notInTrash}
  order by s.entry_id
  limit iif(${callerHasAllAccess}, 0, ${rowsNeeded})`;

const listCandidates = sql`(
  select id from (${nextOfAllEntries})
  union ${leasedIds}
  union select id from (${nextInCallerScopes}))`;

export const selectEntries = prepared<PageParams, FoundEntry>(page(sql`entries e`, sql`e.id in ${listCandidates}`));

export const selectTrash = prepared<PageParams & { deletedAfter: number }, FoundEntry>(
  page(
    sql`entries e indexed by entries_in_trash`,
    sql`e.deleted_at is not null and e.deleted_at > ${param("deletedAfter")}`,
  ),
);

const namedIds = sql`(
  select value from json_each(${param("ids")})
  union select id from entries where name_key in (select value from json_each(${param("nameKeys")})))`;

/** Finds entries by id, or by the blind index of their name. `ids` and `nameKeys` are JSON arrays. */
export const selectNamedEntries = prepared<PageParams & { ids: string; nameKeys: string }, FoundEntry>(
  page(sql`entries e`, sql`${notInTrash} and e.id in ${namedIds}`),
);

/** True if the entry's row in `entry_search` lacks none of the search terms. */
const hasAllTerms = sql`exists (
  select 1
  from entry_search x
  where x.entry_id = e.id
    and not exists (
      select 1
      from json_each(${param("terms")}) wanted
      where not instr(x.terms, ',' || wanted.value || ',')))`;

/** Up to this many, it is cheaper to test each entry that the caller reaches than each that has a common word. */
const FEW_ENTRIES = sql.raw("1000");

const fromCallerScopes = sql`from entry_scopes where scope in ${callerScopes}`;

const callerReachesFew = sql`(
  not ${callerHasAllAccess}
  and not exists (select 1 ${fromCallerScopes} limit 1 offset ${FEW_ENTRIES}))`;

/** The next matches among the entries that have the indexed term, if the caller reaches many entries. */
const nextWithFirstTerm = sql`
  select t.entry_id as id
  from agents c
  cross join entry_terms t
  cross join entries e on e.id = t.entry_id
  where ${isCaller}
    and t.term = ${param("indexedTerm")}
    and t.entry_id > ${after}
    and ${notInTrash}
    and ${callerReaches}
    and ${hasAllTerms}
  order by t.entry_id
  limit iif(${callerReachesFew}, 0, ${rowsNeeded})`;

/** Every entry in the caller's scopes, if it reaches few. `limit -1` means no limit. */
const allInCallerScopes = sql`
  select entry_id
  ${fromCallerScopes}
  limit iif(${callerReachesFew}, -1, 0)`;

const searchCandidates = sql`(
  select id from (${nextWithFirstTerm})
  union select entry_id from (${allInCallerScopes})
  union ${leasedIds})`;

export interface QueryTerms {
  /** The terms that an entry must have, as a JSON array. */
  terms: string;
  /** A term under which every such entry is in `entry_terms`. */
  indexedTerm: number;
}

export const selectMatchingEntries = prepared<PageParams & QueryTerms, FoundEntry>(
  page(sql`entries e`, sql`e.id in ${searchCandidates} and ${notInTrash} and ${hasAllTerms}`),
);

/** The scopes `g` that the entry has had since `idleSince`, and none of whose agents has seen or used it since then. */
const fromUnusedShares = sql`
  from grants g
  where g.entry_id = e.id
    and g.since <= ${param("idleSince")}
    and not exists (
      select 1
      from exposures x
      cross join agents a on a.id = x.agent_id
      where x.entry_id = e.id
        and x.last_at > ${param("idleSince")}
        and instr(a.scopes, g.scope))`;

/** Finds the entries that have an unused scope. `extra` lists those scopes, joined by commas. */
export const selectUnusedEntries = prepared<PageParams & { idleSince: number }, FoundEntry>(
  page(
    sql`entries e`,
    sql`${notInTrash} and exists (select 1 ${fromUnusedShares})`,
    sql`(select group_concat(g.scope) ${fromUnusedShares})`,
  ),
);

export interface FoundVersion {
  version: number;
  agent_id: number | null;
  created_at: number;
  /** The version's encrypted summary. Null for the rows past the page's size limit. */
  outline: string | null;
}

type HistoryParams = Omit<PageParams, keyof ReadParams> & Bearer & { id: number; at: number };

/** A page of one entry's versions, oldest first. It is limited by size in the same two steps as `page`. */
export const selectHistory = prepared<HistoryParams, FoundVersion>(sql`
  select
    v.version,
    v.agent_id,
    v.created_at,
    iif(chars_before < ${PAGE_ENVELOPE_CHARS}, v.outline, null) as outline
  from (
    select row_id, sum(size) over (order by version) - size as chars_before
    from (
      select v.rowid as row_id, v.version, v.outline_size as size
      from agents c
      cross join entries e
      cross join entry_versions v on v.entry_id = e.id
      where ${isCaller}
        and e.id = ${param("id")}
        and ${callerReaches}
        and v.version > ${after}
      order by v.version
      limit ${param("limit")} offset ${param("offset")})) page
  cross join entry_versions v on v.rowid = page.row_id
  order by v.version`);
