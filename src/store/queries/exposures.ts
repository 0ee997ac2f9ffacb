import { type SQL, sql } from "drizzle-orm";
import { LIFETIMES } from "../../protocol/limits.ts";
import type { PageQuery } from "../../protocol/wire/common.ts";
import { each, type Query, query } from "../query.ts";
import type { EntryRow } from "../schema.ts";
import { adminLimit, type Bearer } from "./access-rule.ts";
import { PAGE_ENVELOPE_CHARS } from "./entry-reads.ts";

/** One element of `sightings`. The outline is null where it is the current one, or was never seen. */
export type ExposureRecord = [
  version: number,
  how: "seen" | "used",
  fields: string,
  lastAt: number,
  outline: string | null,
];

/** The entry's columns are null once it has been erased. */
export type ExposureRow = (EntryRow | Record<keyof EntryRow, null>) & {
  entry_id: number;
  outline: string | null;
  /** A JSON array. Null once the page is full. */
  sightings: string | null;
};

export function selectExposure(
  bearer: Bearer,
  agentId: number,
  { after, limit, offset }: PageQuery,
): Query<ExposureRow> {
  const fits = sql`sum(size) over (order by entry_id) - size < ${PAGE_ENVELOPE_CHARS}`;
  return query(sql<ExposureRow>`
    with page as materialized (
      select x.entry_id, json_group_array(json_array(x.version, x.how, x.fields, x.last_at, old.outline)) as sightings
      from exposures x left join entries e on e.id = x.entry_id
        left join entry_versions old on old.entry_id = e.id and old.version = x.version
          and x.version <> e.content_version and x.how = 'seen'
      where x.agent_id = ${agentId} and x.entry_id > ${after}
      group by x.entry_id order by x.entry_id limit ${adminLimit(bearer, limit)} offset ${offset})
    select e.*, entry_id, iif(${fits}, outline, null) as outline, iif(${fits}, sightings, null) as sightings from (
      select page.*, v.outline, length(sightings) + coalesce(v.outline_size, 0) as size from page
        left join entry_versions v on v.entry_id = page.entry_id
          and v.version = (select content_version from entries where id = page.entry_id))
    left join entries e on e.id = entry_id order by entry_id`);
}

export interface HourlyCap {
  agentId: number;
  cap: number;
  at: number;
  entryIds: readonly number[];
}

function lastHour({ agentId, at }: HourlyCap): SQL {
  return sql`from exposures where agent_id = ${agentId} and last_at > ${at - LIFETIMES.hourlyCapWindow}`;
}

/** True if the entries are all among the last hour's, or fit under the cap with them. */
export function isUnderHourlyCap(hourlyCap: HourlyCap): SQL {
  const [recent, wanted] = [
    sql`select entry_id ${lastHour(hourlyCap)}`,
    sql`select value from ${each(hourlyCap.entryIds)}`,
  ];
  // The first test builds no temporary table, and settles it for an agent that is well under its cap.
  return sql`((select count(*) ${lastHour(hourlyCap)}) <= ${hourlyCap.cap - hourlyCap.entryIds.length}
    or not exists (${wanted} except ${recent}) or (select count(*) from (${wanted} union ${recent})) <= ${hourlyCap.cap})`;
}

export function selectAllowed(hourlyCap: HourlyCap): Query<{ allowed: number }> {
  return query(sql<{ allowed: number }>`select ${isUnderHourlyCap(hourlyCap)} as allowed`);
}

/** When the entry that has been in the last hour's count the longest was last disclosed. */
export function selectOldest(hourlyCap: HourlyCap): Query<{ at: number | null }> {
  return query(
    sql<{
      at: number | null;
    }>`select min(at) as at from (select max(last_at) as at ${lastHour(hourlyCap)} group by entry_id)`,
  );
}
