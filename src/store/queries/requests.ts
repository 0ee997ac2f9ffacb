// Agents' requests, the bodies of parked changes, and the leases that an approved request for access becomes.

import { and, eq, gt, isNotNull, lte, type SQL, sql } from "drizzle-orm";
import { HOUR } from "../../protocol/limits.ts";
import type { PageQuery } from "../../protocol/wire/common.ts";
import type { RequestQuery } from "../../protocol/wire/requests.ts";
import { each, insertAll, oneOf, orm, type Query, query } from "../query.ts";
import { type LeaseRow, leases, type RequestRow, requestParts, requests } from "../schema.ts";
import { adminLimit, agentIdOf, type Bearer } from "./access-rule.ts";

/** A request without its result, which may be large. */
export interface FoundRequest extends Omit<RequestRow, "result"> {
  agent_name: string | null;
  agent_expires_at: number | null;
  has_result: number;
  has_lease: number;
}

export interface PendingCounts {
  count: number;
  first_end: number;
  /** How many of the requests that the agent made in the last hour have been denied. */
  denied: number;
}

/** Ids rise with time, so this reads back from the newest request and no further than it must. */
function deniedSince(agentId: number, time: number): SQL {
  const lastIdBefore = sql`(select id from requests where created_at <= ${time} order by id desc limit 1)`;
  return sql`(
    select count(*)
    from requests
    where id > coalesce(${lastIdBefore}, 0)
      and status = 'denied'
      and agent_id = ${agentId})`;
}

const agentExpiresAt = sql`(select a.expires_at from agents a where a.id = requests.agent_id)`;

const selectFound = sql`
  select
    id, agent_id, token_hash, status, created_at, expires_at, decided_by, detail, session_key, revoked, call_key, seal,
    result is not null as has_result,
    exists (select 1 from leases l where l.agent_id = requests.agent_id and l.id = requests.id) as has_lease,
    ${agentExpiresAt} as agent_expires_at,
    (select name from agents where id = agent_id) as agent_name
  from requests`;

export function selectRequest(id: number): Query<FoundRequest> {
  return query(sql<FoundRequest>`${selectFound} where id = ${id}`);
}

export function selectRequests(
  bearer: Bearer,
  { after, limit, offset, status }: RequestQuery,
  now: number,
): Query<FoundRequest> {
  // The status "expired" is never stored. It is a pending request that can no longer be answered.
  const hasEnded = sql`(expires_at <= ${now} or revoked is not null or ${agentExpiresAt} <= ${now})`;
  const currentStatus = sql`iif(status = 'pending' and ${hasEnded}, 'expired', status)`;
  const hasWantedStatus = status ? sql`${currentStatus} = ${status}` : sql`1`;
  return query(sql<FoundRequest>`
    ${selectFound}
    where id > ${after}
      and ${hasWantedStatus}
    order by id
    limit ${adminLimit(bearer, limit)} offset ${offset}`);
}

export function selectRequestsOf(bearer: Bearer, { after, limit, offset }: PageQuery): Query<FoundRequest> {
  return query(sql<FoundRequest>`
    ${selectFound}
    where id > ${after}
      and agent_id = ${agentIdOf(bearer.token)}
    order by id
    limit ${limit} offset ${offset}`);
}

/** The requests for these calls that have not run out, newest first. */
export function selectCallRequests(callKeys: readonly string[], now: number): Query<FoundRequest> {
  return query(sql<FoundRequest>`
    ${selectFound}
    where call_key in ${oneOf(callKeys)}
      and expires_at > ${now}
    order by id desc`);
}

/** Changes no row if the request is no longer as it was read. So of several calls that race for a grant, one wins. */
export function spendGrant(before: FoundRequest, newSeal: string): Query {
  return query(
    sql`update requests set call_key = null, seal = ${newSeal} where id = ${before.id} and seal = ${before.seal}`,
  );
}

/** Changes no row if the request is no longer as it was read. */
export function replaceDetail(before: FoundRequest, after: Pick<RequestRow, "detail" | "seal">): Query {
  return query(
    sql`update requests set detail = ${after.detail}, seal = ${after.seal} where id = ${before.id} and seal = ${before.seal}`,
  );
}

/** How many requests the agent has pending, and when the first of them expires. */
export function selectPendingOf(agentId: number, now: number): Query<PendingCounts> {
  return query(sql<PendingCounts>`
    select
      count(*) as count,
      min(expires_at) as first_end,
      ${deniedSince(agentId, now - HOUR)} as denied
    from requests
    where status = 'pending'
      and agent_id = ${agentId}
      and revoked is null
      and expires_at > ${now}`);
}

export function saveRequest(row: RequestRow): Query {
  return query(orm.insert(requests).values(row).onConflictDoUpdate({ target: requests.id, set: row }));
}

/** Reads a result and clears it. Run both in one write batch, so that only one of several concurrent readers gets it. */
export function takeResult(id: number): [Query<Pick<RequestRow, "result">>, Query] {
  const hasResult = and(eq(requests.id, id), isNotNull(requests.result));
  return [
    query(orm.select({ result: requests.result }).from(requests).where(hasResult)),
    query(orm.update(requests).set({ result: null }).where(hasResult)),
  ];
}

/**
 * Notes that an admin is being shown a parked body, in the audit log and on the request. The second statement changes no
 * row if the request has been decided, and the body must then not be shown.
 */
export function recordViewer(
  id: number,
  agentId: number,
  { at, ip }: { at: number; ip: string | null },
): [Query, Query] {
  const isPending = sql`id = ${id} and status = 'pending'`;
  const hasViewed = sql`exists (select 1 from json_each(requests.viewers) where value = ${agentId})`;
  return [
    query(sql`
      insert into audit (at, agent_id, ip, outcome, action, target)
      select ${at}, ${agentId}, ${ip}, 'ok', 'request.read', ${`request:${id}`}
      from requests
      where ${isPending} and not ${hasViewed}`),
    query(sql`
      update requests
      set viewers = iif(${hasViewed}, viewers, json_insert(coalesce(viewers, '[]'), '$[#]', cast(${agentId} as integer)))
      where ${isPending}`),
  ];
}

/** Records that each admin that was shown a parked body, other than its maker, has seen the values that it wrote. */
export function exposeToViewers(
  id: number,
  at: number,
  seq: number,
  written: readonly (readonly [entryId: number, version: number, fields: string])[],
): Query {
  return query(sql`
    insert into audit (at, agent_id, outcome, action, target, change_seq, how, entry_id, entry_version, fields)
    select ${at}, viewer.value, 'ok', 'request.read', ${`request:${id}`}, ${seq}, 'seen', w.value ->> 0, w.value ->> 1, w.value ->> 2
    from requests r, json_each(r.viewers) viewer, ${each(written)} w
    where r.id = ${id}
      and viewer.value <> r.agent_id`);
}

/** A parked body is stored in parts, so that each fits in one reply from the database. */
export function insertParts(request_id: number, envelopes: readonly string[]): Query[] {
  return envelopes.map((envelope, part) => query(orm.insert(requestParts).values({ request_id, part, envelope })));
}

export function selectPart(id: number, part: number): Query<{ envelope: string }> {
  return query(sql<{ envelope: string }>`
    select envelope
    from request_parts
    where request_id = ${id}
      and part = ${part}`);
}

export function deleteParts(id: number): Query {
  return query(orm.delete(requestParts).where(eq(requestParts.request_id, id)));
}

/** Deletes the bodies of expired requests, the requests that expired by `endedBefore`, and expired leases. */
export function deleteOldRequests(now: number, endedBefore: number): Query[] {
  return [
    query(sql`delete from request_parts where request_id in (select id from requests where expires_at <= ${now})`),
    query(orm.delete(requests).where(lte(requests.expires_at, endedBefore))),
    query(orm.delete(leases).where(lte(leases.expires_at, now))),
  ];
}

export function insertLeases(rows: readonly LeaseRow[]): Query[] {
  return insertAll(leases, rows);
}

/** A page of unexpired leases. A lease has a row for each of its entries, and the limit counts leases, not rows. */
export function selectLeases(bearer: Bearer, { after, limit, offset }: PageQuery, now: number): Query<LeaseRow> {
  return query(sql<LeaseRow>`
    select *
    from leases
    where id in (
      select distinct id
      from leases
      where id > ${after}
        and expires_at > ${now}
      order by id
      limit ${adminLimit(bearer, limit)} offset ${offset})
    order by id, entry_id`);
}

export function selectLease(id: number, now: number): Query<LeaseRow> {
  return query(
    orm
      .select()
      .from(leases)
      .where(and(eq(leases.id, id), gt(leases.expires_at, now))),
  );
}

export function selectLeasesOn(agentId: number, entryId: number): Query<LeaseRow> {
  return query(sql<LeaseRow>`select * from leases where agent_id = ${agentId} and entry_id = ${entryId}`);
}

export function deleteLease(id: number): Query {
  return query(orm.delete(leases).where(eq(leases.id, id)));
}
