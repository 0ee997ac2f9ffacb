// Queries on the table `exposures`, which says when each agent last saw or used each version of an entry. A trigger
// fills it from the audit log. It answers two questions: what to rotate after a leak, and whether an agent is under its
// hourly cap.

import { type SQL, sql } from "drizzle-orm";
import { LIFETIMES } from "../../protocol/limits.ts";
import type { PageQuery } from "../../protocol/wire/common.ts";
import { each, type Query, query } from "../query.ts";
import type { EntryRow } from "../schema.ts";
import { adminLimit, type Bearer } from "./access-rule.ts";
import { PAGE_ENVELOPE_CHARS } from "./entry-reads.ts";

/**
 * One element of the JSON array `sightings`. `outline` is the encrypted summary of an older version that the agent saw.
 * It is null for the current version, and for one that was only used.
 */
export type ExposureRecord = [
  version: number,
  how: "seen" | "used",
  fields: string,
  lastAt: number,
  outline: string | null,
];

/** One entry that an agent has seen or used. The entry's own columns are null once it has been erased. */
export type ExposureRow = (EntryRow | Record<keyof EntryRow, null>) & {
  entry_id: number;
  /** The encrypted summary of the current version. */
  outline: string | null;
  /** A JSON array of `ExposureRecord`. Null for the rows past the page's size limit. */
  sightings: string | null;
};

/**
 * A page of one agent's exposure. The first step gathers the agent's records into one row for each entry. The second adds
 * the entry and its current summary, and leaves out the large columns once their running total passes the size limit.
 */
export function selectExposure(
  bearer: Bearer,
  agentId: number,
  { after, limit, offset }: PageQuery,
): Query<ExposureRow> {
  const fitsInPage = sql`sum(size) over (order by entry_id) - size < ${PAGE_ENVELOPE_CHARS}`;
  return query(sql<ExposureRow>`
    with page as materialized (
      select
        x.entry_id,
        json_group_array(json_array(x.version, x.how, x.fields, x.last_at, old.outline)) as sightings
      from exposures x
      left join entries e on e.id = x.entry_id
      left join entry_versions old
        on old.entry_id = e.id
        and old.version = x.version
        and x.version <> e.content_version
        and x.how = 'seen'
      where x.agent_id = ${agentId}
        and x.entry_id > ${after}
      group by x.entry_id
      order by x.entry_id
      limit ${adminLimit(bearer, limit)} offset ${offset})
    select
      e.*,
      entry_id,
      iif(${fitsInPage}, outline, null) as outline,
      iif(${fitsInPage}, sightings, null) as sightings
    from (
      select page.*, v.outline, length(sightings) + coalesce(v.outline_size, 0) as size
      from page
      left join entry_versions v
        on v.entry_id = page.entry_id
        and v.version = (select content_version from entries where id = page.entry_id))
    left join entries e on e.id = entry_id
    order by entry_id`);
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
