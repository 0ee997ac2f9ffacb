// Queries on the table `exposures`, which has one row for each version of an entry that an agent has seen, and one for each
// that it has used. A trigger merges each new audit record into it. It answers two questions: what to rotate after a leak,
// and whether an agent is under its hourly cap.

import { type SQL, sql } from "drizzle-orm";
import { LIFETIMES } from "../../protocol/limits.ts";
import type { PageQuery } from "../../protocol/wire/common.ts";
import { each, oneOf, type Query, query } from "../query.ts";
import type { EntryRow } from "../schema.ts";
import { adminLimit, type Bearer } from "./access-rule.ts";
import { PAGE_ENVELOPE_CHARS } from "./entry-reads.ts";

/** No agent has this id. A value that a scan found in a file counts as seen by it, that is, by anyone. */
export const ANYONE = 0;

/** `disclosures` is a JSON array of `Disclosure`, each of one field. */
export function exposeToAnyone(disclosures: string, at: number): Query {
  return query(sql`
    insert into exposures (agent_id, entry_id, version, how, fields, last_at)
    select ${ANYONE}, value ->> 'entry_id', value ->> 'entry_version', 'seen', value ->> 'fields', ${at}
    from json_each(${disclosures})
    where true
    on conflict do update set
      last_at = excluded.last_at,
      fields = iif(instr(',' || fields || ',', ',' || excluded.fields || ','), fields, fields || ',' || excluded.fields)`);
}

/** Notes that an agent has seen every field of every version that the vault holds. */
export function exposeEverything(agentId: number, at: number): Query {
  return query(sql`
    insert into exposures (agent_id, entry_id, version, how, fields, last_at)
    select ${agentId}, entry_id, version, 'seen', '*', ${at}
    from entry_versions
    where true
    on conflict do update set last_at = excluded.last_at, fields = '*'`);
}

interface MintedFor {
  agentId: number;
  entry: { id: number; version: number };
  expiresAt: number;
  at: number;
  ip: string | null;
}

/**
 * Notes that an agent holds a minted credential. Its row has `how` set to "minted", and the time when the last of them expires
 * in `fields`. The audit log gets a record only for a credential that the agent has not had before.
 */
export function recordMinted({ agentId, entry, expiresAt, at, ip }: MintedFor): Query[] {
  const isItsRow = sql`agent_id = ${agentId} and entry_id = ${entry.id} and version = ${entry.version} and how = 'minted'`;
  return [
    query(sql`
      insert into audit (at, agent_id, ip, outcome, action, entry_id, entry_version)
      select ${at}, ${agentId}, ${ip}, 'ok', 'entry.mint', ${entry.id}, ${entry.version}
      where not exists (select 1 from exposures where ${isItsRow} and fields + 0 = ${expiresAt})`),
    query(sql`
      insert into exposures (agent_id, entry_id, version, how, fields, last_at)
      values (${agentId}, ${entry.id}, ${entry.version}, 'minted', ${String(expiresAt)}, ${at})
      on conflict do update set last_at = excluded.last_at, fields = max(fields + 0, excluded.fields + 0)`),
  ];
}

/**
 * Notes an admin's word that the values of this version need no more rotating, as far as the agent had seen them by `until`.
 * Its row has `how` set to "done", and that time in `fields`. Its `last_at` is 0, because nothing was disclosed.
 */
export function markDone(agentId: number, entryId: number, version: number, until: number): Query[] {
  return [
    query(sql`delete from exposures where agent_id = ${agentId} and entry_id = ${entryId} and how = 'done'`),
    query(sql`
      insert into exposures (agent_id, entry_id, version, how, fields, last_at)
      values (${agentId}, ${entryId}, ${version}, 'done', ${String(until)}, 0)`),
  ];
}

/** When the agent last saw a value of the entry. It is null if it never did. */
export function selectLastSeen(agentId: number, entryId: number): Query<{ at: number | null }> {
  return query(sql<{ at: number | null }>`
    select max(last_at) as at
    from exposures
    where agent_id = ${agentId} and entry_id = ${entryId} and how = 'seen'`);
}

/** One entry that an agent has seen or used. The entry's own columns are null once it has been erased. */
export type ExposedEntryRow = (EntryRow | Record<keyof EntryRow, null>) & {
  entry_id: number;
  /** 1 if the agent has seen a value, and 0 if the vault only used one for it. */
  seen: number;
  /** 1 if the vault has used a value for the agent. */
  used: number;
  /** 1 if an admin has marked it as done since the agent last saw it. */
  done: number | null;
  /** 1 if the last version that the agent saw is one that its own pairing wrote. */
  moved: number;
  last_at: number;
  /** When the last credential that was minted for the agent expires, if any ever was. */
  minted_until: number | null;
  /** 1 if a scan has ever found a value of the entry. */
  has_leaked: number;
  /** 0 for the rows past the page's size limit. */
  fits: number;
  /** The encrypted summary of the current version. */
  outline: string | null;
};

/** A page of the entries that an agent has seen or used. It is limited by size as well as by count. */
export function selectExposedEntries(
  bearer: Bearer,
  agentId: number,
  { after, limit, offset }: PageQuery,
): Query<ExposedEntryRow> {
  const joinEntry = sql`
    left join entries e on e.id = page.entry_id
    left join entry_versions v on v.entry_id = e.id and v.version = e.content_version`;
  // Only a pairing writes a version in an admin's name, and logs it in the name of another agent.
  const isMoved = sql`exists (
    select 1
    from entry_versions w
    cross join audit a indexed by audit_by_entry
      on a.entry_id = w.entry_id and a.agent_id = ${agentId} and a.at = w.created_at and a.entry_version = w.version
    where w.entry_id = page.entry_id
      and w.version = page.last_seen_version
      and w.agent_id <> a.agent_id
      and a.action in ('entry.create', 'entry.update'))`;
  return query(sql<ExposedEntryRow>`
    select
      e.*, page.*, iif(page.fits, v.outline, null) as outline, ${isMoved} as moved,
      exists (select 1 from exposures where agent_id = ${ANYONE} and entry_id = page.entry_id) as has_leaked
    from (
      select page.*, total(v.outline_size) over rows_before < ${PAGE_ENVELOPE_CHARS} as fits
      from (
        select
          entry_id, max(how = 'seen') as seen, max(how in ('used', 'minted')) as used,
          max(iif(how = 'done', fields + 0, null)) >= max(iif(how = 'seen', last_at, null)) as done,
          max(last_at) as last_at, max(iif(how = 'seen', version, null)) as last_seen_version,
          max(iif(how = 'minted', fields + 0, null)) as minted_until
        from exposures
        where agent_id = ${agentId}
          and entry_id > ${after}
        group by entry_id
        order by entry_id
        limit ${adminLimit(bearer, limit)} offset ${offset}) page
      ${joinEntry}
      window rows_before as (order by page.entry_id rows between unbounded preceding and 1 preceding)) page
    ${joinEntry}
    order by page.entry_id`);
}

export interface VersionKey {
  entry_id: number;
  version: number;
}

export interface ExposedVersionRow extends VersionKey {
  /** Which fields the agent saw, as the table `exposures` lists them. It is null if the agent saw none. */
  fields: string | null;
  /** When the agent last saw any of them. */
  seen_at: number | null;
  /** Set if this version was marked as done. See `markDone`. */
  done_until: number | null;
  /** The version's encrypted summary. It is null if the version's row is missing. */
  outline: string | null;
}

const VERSIONS_PER_READ = 2000;

/**
 * The versions that follow `after`, as many as fit in one reply. They are those that the agent has seen of `entryIds`, or that
 * were marked as done, and all the versions of `wholeHistoryIds`.
 */
export function selectExposedVersions(
  agentId: number,
  entryIds: readonly number[],
  wholeHistoryIds: readonly number[],
  after: VersionKey,
): Query<ExposedVersionRow> {
  const isNext = sql`(entry_id, version) > (${after.entry_id}, ${after.version})`;
  const joinVersion = sql`left join entry_versions v on v.entry_id = page.entry_id and v.version = page.version`;
  return query(sql<ExposedVersionRow>`
    select page.entry_id, page.version, x.fields, x.last_at as seen_at, d.fields + 0 as done_until, v.outline
    from (
      select page.*, total(v.outline_size) over rows_before as chars_before
      from (
        select entry_id, version
        from exposures
        where agent_id = ${agentId}
          and how in ('seen', 'done')
          and entry_id in ${oneOf(entryIds)}
          and ${isNext}
        union
        select entry_id, version
        from entry_versions
        where entry_id in ${oneOf(wholeHistoryIds)}
          and ${isNext}
        order by 1, 2
        limit ${VERSIONS_PER_READ}) page
      ${joinVersion}
      window rows_before as (order by page.entry_id, page.version rows between unbounded preceding and 1 preceding)) page
    ${joinVersion}
    left join exposures x
      on x.agent_id = ${agentId} and x.entry_id = page.entry_id and x.version = page.version and x.how = 'seen'
    left join exposures d
      on d.agent_id = ${agentId} and d.entry_id = page.entry_id and d.version = page.version and d.how = 'done'
    where chars_before < ${PAGE_ENVELOPE_CHARS}
    order by page.entry_id, page.version`);
}

/** One envelope of each of these versions. They share one reply equally, and one that needs more room is left out. */
export function selectEnvelopes(
  column: "outline" | "content",
  versions: readonly VersionKey[],
): Query<VersionKey & { envelope: string }> {
  const keys = JSON.stringify(versions.map(({ entry_id, version }) => [entry_id, version]));
  return query(sql<VersionKey & { envelope: string }>`
    select v.entry_id, v.version, ${sql.raw(`v.${column}`)} as envelope
    from json_each(${keys}) wanted
    cross join entry_versions v on v.entry_id = wanted.value ->> 0 and v.version = wanted.value ->> 1
    where ${sql.raw(`v.${column}_size`)} <= ${Math.floor(PAGE_ENVELOPE_CHARS / versions.length)}`);
}

/** An agent's `max_entries_per_hour`, and the entries that are about to be disclosed to it. */
export interface HourlyCap {
  agentId: number;
  cap: number;
  at: number;
  entryIds: readonly number[];
}

function fromLastHour({ agentId, at }: HourlyCap): SQL {
  return sql`
    from exposures
    where agent_id = ${agentId}
      and last_at > ${at - LIFETIMES.hourlyCapWindow}`;
}

/** True if the entries may be disclosed: the agent has had them all in the last hour, or they fit under its cap. */
export function isUnderHourlyCap(hourlyCap: HourlyCap): SQL {
  const { cap, entryIds } = hourlyCap;
  const recentIds = sql`select entry_id ${fromLastHour(hourlyCap)}`;
  const wantedIds = sql`select value from ${each(entryIds)}`;

  // This may count an entry more than once. It comes first because it is cheap: it builds no temporary table.
  const isWellUnderCap = sql`(select count(*) ${fromLastHour(hourlyCap)}) <= ${cap - entryIds.length}`;
  const addsNoEntry = sql`not exists (${wantedIds} except ${recentIds})`;
  const fitsUnderCap = sql`(select count(*) from (${wantedIds} union ${recentIds})) <= ${cap}`;
  return sql`(${isWellUnderCap} or ${addsNoEntry} or ${fitsUnderCap})`;
}

export function selectAllowed(hourlyCap: HourlyCap): Query<{ allowed: number }> {
  return query(sql<{ allowed: number }>`select ${isUnderHourlyCap(hourlyCap)} as allowed`);
}

/** When the entry that will be the first to leave the hour's count was last disclosed. It sets `Retry-After`. */
export function selectOldest(hourlyCap: HourlyCap): Query<{ at: number | null }> {
  return query(sql<{ at: number | null }>`
    select min(at) as at
    from (
      select max(last_at) as at
      ${fromLastHour(hourlyCap)}
      group by entry_id)`);
}
