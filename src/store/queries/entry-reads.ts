// Every query here selects through the access rule, and brings along all that the answer needs.
import { type SQL, sql } from "drizzle-orm";
import { LIMITS } from "../../protocol/limits.ts";
import { param, prepared } from "../query.ts";
import type { EntryRow } from "../schema.ts";
import { type Bearer, callerLeases, callerReaches, isCaller, packedCaller, scopesIn } from "./access-rule.ts";
import { onRecord, type RecordWindow } from "./audit.ts";
import { namesOfScopes } from "./scopes.ts";

export interface ReadParams extends Bearer, RecordWindow {
  at: number;
  /** 1 for the envelope with values, 0 for the outline. */
  full: number;
}

export interface PageParams extends ReadParams {
  after: number;
  offset: number;
  /** Ask for one more than the page holds, to learn whether more remain. */
  limit: number;
}

export interface FoundEntry extends EntryRow {
  /** Null once the page is full. */
  envelope: string | null;
  /** What is on record for this caller, entry and minute. */
  recorded: string | null;
  /** The names of the whole result's scopes, on its first row only. */
  scope_names: string | null;
  /** The caller's longest live lease on it, as `[id, expires_at, seal]` in JSON. */
  lease: string | null;
  /** Whatever else a page was asked for. */
  extra?: string | null;
}

/** Envelopes are base64, a third longer than what they hold. */
export const PAGE_ENVELOPE_CHARS = Math.floor((LIMITS.pageBytes * 4) / 3);

const withContent = sql`cross join entry_versions v on v.entry_id = e.id and v.version = e.content_version`;
const envelope = sql`iif(${param("full")}, v.content, v.outline)`;
const recorded = onRecord(sql`c.id`, sql`e.id`, sql`e.content_version`);
const lease = sql`(select json_array(l.id, max(l.expires_at), l.seal) from ${callerLeases} and l.entry_id = e.id group by l.entry_id)`;
const live = sql`e.deleted_at is null`;
const after = param("after");

/** One row for a known caller, whose entry columns are null unless it reaches the entry. */
export const selectEntry = prepared<ReadParams & { id: number }, FoundEntry & { caller: string }>(sql`
  select ${packedCaller} as caller, e.*, ${envelope} as envelope, ${recorded} as recorded, ${lease} as lease,
    ${namesOfScopes(sql`entry_scopes s`, sql`s.entry_id = e.id`)} as scope_names
  from agents c left join entries e on e.id = ${param("id")} and ${live} and ${callerReaches}
    left join entry_versions v on v.entry_id = e.id and v.version = e.content_version
  where ${isCaller}`);

/** A page of the entries `e` in `source` that pass `filter`. */
function page(source: SQL, filter: SQL, extra: SQL = sql`null`): SQL {
  return sql`with page as materialized (
      select id, sum(size) over (order by id) - size as chars_before from (
        select e.id, iif(${param("full")}, v.content_size, v.outline_size) as size
        from agents c cross join ${source} ${withContent} where ${isCaller} and e.id > ${after} and ${filter} and ${callerReaches}
        order by e.id limit ${param("limit")} offset ${param("offset")}))
    select e.*, iif(chars_before < ${PAGE_ENVELOPE_CHARS}, ${envelope}, null) as envelope, ${recorded} as recorded,
      ${lease} as lease, ${extra} as extra,
      iif(chars_before = 0,
        ${namesOfScopes(sql`(select distinct scope from page cross join entry_scopes on entry_id = page.id) s`)}, null) as scope_names
    from agents c cross join page cross join entries e on e.id = page.id ${withContent} where ${isCaller} order by e.id`;
}

const callerHasAllAccess = sql`(select all_access from agents c where ${isCaller})`;
const callerScopes = sql`(select value from agents c, ${scopesIn(sql`c.scopes`)} where ${isCaller})`;
const leasedIds = sql`select entry_id from leases where agent_id = (select c.id from agents c where ${isCaller})`;
const needed = sql`${param("offset")} + ${param("limit")}`;

/** Lets a list start from an index, so that it reads no more rows than it needs. The rule still decides. */
const candidates = sql`(
  select id from (select e.id from entries e where e.id > ${after} and ${live}
    order by e.id limit iif(${callerHasAllAccess}, ${needed}, 0))
  union ${leasedIds}
  union select id from (select distinct s.entry_id as id from entry_scopes s cross join entries e on e.id = s.entry_id
    where s.scope in ${callerScopes} and s.entry_id > ${after} and ${live}
    order by s.entry_id limit iif(${callerHasAllAccess}, 0, ${needed})))`;

export const selectEntries = prepared<PageParams, FoundEntry>(page(sql`entries e`, sql`e.id in ${candidates}`));

export const selectTrash = prepared<PageParams & { deletedAfter: number }, FoundEntry>(
  page(
    sql`entries e indexed by entries_in_trash`,
    sql`e.deleted_at is not null and e.deleted_at > ${param("deletedAfter")}`,
  ),
);

/** `ids` and `nameKeys` are JSON arrays. */
export const selectNamedEntries = prepared<PageParams & { ids: string; nameKeys: string }, FoundEntry>(
  page(
    sql`entries e`,
    sql`${live} and e.id in (select value from json_each(${param("ids")})
      union select id from entries where name_key in (select value from json_each(${param("nameKeys")})))`,
  ),
);

const hasTerms = sql`not exists (select 1 from json_each(${param("terms")}) wanted
  where not exists (select 1 from entry_terms where term = wanted.value and entry_id = e.id))`;

/** Up to this many, it is cheaper to look through all that the caller reaches than through all that have a common word. */
const FEW_ENTRIES = sql.raw("1000");
const inCallerScopes = sql`from entry_scopes where scope in ${callerScopes}`;
const reachesFew = sql`(not ${callerHasAllAccess} and not exists (select 1 ${inCallerScopes} limit 1 offset ${FEW_ENTRIES}))`;

const searchCandidates = sql`(
  select id from (select t.entry_id as id from agents c cross join entry_terms t cross join entries e on e.id = t.entry_id
    where ${isCaller} and t.term = ${param("terms")} ->> 0 and t.entry_id > ${after} and ${live} and ${callerReaches} and ${hasTerms}
    order by t.entry_id limit iif(${reachesFew}, 0, ${needed}))
  union select entry_id from (select entry_id ${inCallerScopes} limit iif(${reachesFew}, -1, 0))
  union ${leasedIds})`;

/** `terms` is a JSON array. A walk of the index starts from the first. */
export const selectMatchingEntries = prepared<PageParams & { terms: string }, FoundEntry>(
  page(sql`entries e`, sql`e.id in ${searchCandidates} and ${live} and ${hasTerms}`),
);

const unusedGrants = sql`from grants g where g.entry_id = e.id and g.since <= ${param("idleSince")} and not exists (
  select 1 from exposures x cross join agents a on a.id = x.agent_id
  where x.entry_id = e.id and x.last_at > ${param("idleSince")} and instr(a.scopes, g.scope))`;

/** `extra` lists the scopes that an entry has had since `idleSince`, and that no holder has used it through. */
export const selectUnusedEntries = prepared<PageParams & { idleSince: number }, FoundEntry>(
  page(
    sql`entries e`,
    sql`${live} and exists (select 1 ${unusedGrants})`,
    sql`(select group_concat(g.scope) ${unusedGrants})`,
  ),
);

export interface FoundVersion {
  version: number;
  agent_id: number | null;
  created_at: number;
  /** Null once the page is full. */
  outline: string | null;
}

export const selectHistory = prepared<
  Omit<PageParams, keyof ReadParams> & Bearer & { id: number; at: number },
  FoundVersion
>(
  sql`
    select v.version, v.agent_id, v.created_at, iif(chars_before < ${PAGE_ENVELOPE_CHARS}, v.outline, null) as outline
    from (select row_id, sum(size) over (order by version) - size as chars_before from (
      select v.rowid as row_id, v.version, v.outline_size as size
      from agents c cross join entries e cross join entry_versions v on v.entry_id = e.id
      where ${isCaller} and e.id = ${param("id")} and ${callerReaches} and v.version > ${after}
      order by v.version limit ${param("limit")} offset ${param("offset")})) page
    cross join entry_versions v on v.rowid = page.row_id order by v.version`,
);
