import { and, eq, gt, isNotNull, lte, sql } from "drizzle-orm";
import type { PageQuery } from "../../protocol/wire/common.ts";
import type { RequestQuery } from "../../protocol/wire/requests.ts";
import { each, insertAll, orm, type Query, query } from "../query.ts";
import { type EntryRow, type LeaseRow, leases, type RequestRow, requestParts, requests } from "../schema.ts";
import { adminLimit, type Bearer } from "./access-rule.ts";

/** Without its result, which may be large. */
export type FoundRequest = Omit<RequestRow, "result"> & { agent_name: string | null; has_result: number };

const selectFound = sql`select id, agent_id, token_hash, status, created_at, expires_at, decided_by, detail, seal,
  result is not null as has_result, (select name from agents where id = agent_id) as agent_name from requests`;

export function selectRequest(id: number): Query<FoundRequest> {
  return query(sql<FoundRequest>`${selectFound} where id = ${id}`);
}

export function selectRequests(
  bearer: Bearer,
  { after, limit, offset, status }: RequestQuery,
  now: number,
): Query<FoundRequest> {
  const current = sql`iif(status = 'pending' and expires_at <= ${now}, 'expired', status)`;
  return query(sql<FoundRequest>`${selectFound} where id > ${after} and ${status ? sql`${current} = ${status}` : sql`1`}
    order by id limit ${adminLimit(bearer, limit)} offset ${offset}`);
}

export function selectPendingOf(agentId: number, now: number): Query<{ count: number; first_end: number }> {
  return query(sql<{ count: number; first_end: number }>`select count(*) as count, min(expires_at) as first_end
    from requests where status = 'pending' and agent_id = ${agentId} and expires_at > ${now}`);
}

export function saveRequest(row: RequestRow): Query {
  return query(orm.insert(requests).values(row).onConflictDoUpdate({ target: requests.id, set: row }));
}

/** In one write batch: only one of any number of racers finds the result there. */
export function takeResult(id: number): [Query<Pick<RequestRow, "result">>, Query] {
  const mine = and(eq(requests.id, id), isNotNull(requests.result));
  return [
    query(orm.select({ result: requests.result }).from(requests).where(mine)),
    query(orm.update(requests).set({ result: null }).where(mine)),
  ];
}

export function insertParts(request_id: number, envelopes: readonly string[]): Query[] {
  return envelopes.map((envelope, part) => query(orm.insert(requestParts).values({ request_id, part, envelope })));
}

export function selectPart(id: number, part: number): Query<{ envelope: string }> {
  return query(
    sql<{ envelope: string }>`select envelope from request_parts where request_id = ${id} and part = ${part}`,
  );
}

export function deleteParts(id: number): Query {
  return query(orm.delete(requestParts).where(eq(requestParts.request_id, id)));
}

export function deleteOldRequests(now: number, endedBefore: number): Query[] {
  return [
    query(sql`delete from request_parts where request_id in (select id from requests where expires_at <= ${now})`),
    query(orm.delete(requests).where(lte(requests.expires_at, endedBefore))),
    query(orm.delete(leases).where(lte(leases.expires_at, now))),
  ];
}

export function selectEntryRows(ids: readonly number[]): Query<EntryRow> {
  return query(sql<EntryRow>`select * from entries where id in (select value from ${each(ids)})`);
}

export function insertLeases(rows: readonly LeaseRow[]): Query[] {
  return insertAll(leases, rows);
}

/** Every row of one page of leases. */
export function selectLeases(bearer: Bearer, { after, limit, offset }: PageQuery, now: number): Query<LeaseRow> {
  return query(sql<LeaseRow>`select * from leases where id in (select distinct id from leases
    where id > ${after} and expires_at > ${now} order by id limit ${adminLimit(bearer, limit)} offset ${offset}) order by id, entry_id`);
}

export function selectLease(id: number, now: number): Query<LeaseRow> {
  return query(
    orm
      .select()
      .from(leases)
      .where(and(eq(leases.id, id), gt(leases.expires_at, now))),
  );
}

export function deleteLease(id: number): Query {
  return query(orm.delete(leases).where(eq(leases.id, id)));
}
