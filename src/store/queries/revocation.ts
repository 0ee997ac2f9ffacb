// Finds and deletes what derives from the things whose trust a change ends. See vault/changes/revocation.ts.

import { type SQL, sql } from "drizzle-orm";
import { each, oneOf, type Query, query } from "../query.ts";
import { type IdentityRow, type LeaseRow, REVOKED_CODES, type RegistrationKeyRow, type RequestRow } from "../schema.ts";

/** One way in which an agent reaches entries: a scope that it holds, or a lease on one entry. */
export type Reach = { agentId: number; scope: string } | { agentId: number; entryId: number };

export interface Ended {
  agentIds: readonly number[];
  /** The `key_id`s of sessions: hardware keys, and identity rules. */
  keyIds: readonly string[];
  entryIds: readonly number[];
  reaches: readonly Reach[];
  /** The grants and registration keys that a removed hardware key approved. */
  approvalIds: readonly number[];
  /** Set by a restore, which ends whatever works only once. */
  restored: boolean;
}

/** The keys that are named, and the keys of the agents that are. */
function endedKeys({ keyIds, agentIds }: Ended): SQL {
  return sql`(
    select value from ${each(keyIds)}
    union select id from webauthn_credentials where agent_id in ${oneOf(agentIds)})`;
}

/**
 * The ids of all that these hardware keys approved, or kept when another key was removed. Only the change log knows who
 * tapped. A rule or a registration key has the number of the change that made it, and a grant or a lease that of its request.
 *
 * It reads the whole log once for each key, so it is only for changes that end a key's trust.
 */
function approvedWith(keys: SQL): SQL {
  return sql`(
    select coalesce(kept.value, cast(substr(event.value ->> 'target', instr(event.value ->> 'target', ':') + 1) as integer))
    from ${keys} k
    cross join changes c
    cross join json_each(c.record, '$.events') event
    left join json_each(event.value, '$.facts.kept') kept
    where instr(c.record, k.value)
      and c.record ->> '$.tap.credential_id' = k.value
      and (
        kept.value is not null
        or event.value ->> 'action' in ('request.approve', 'identity.create', 'registration_key.create')))`;
}

/** The entry of the brokered call that the request `r` is for. The row itself has it only in its envelope. */
const entryOfCall = sql`(select record ->> '$.events[0].entry_id' from changes where seq = r.id)`;

const REQUEST_COLUMNS = sql`
  id, agent_id, token_hash, status, created_at, expires_at, decided_by, detail, session_key, revoked, call_key, result, seal`;

/** True of a request that is pending, or is a grant that can still be used. */
function isLiveRequest(now: number): SQL {
  return sql`(status = 'pending' or (status = 'approved' and call_key is not null))
    and revoked is null
    and expires_at > ${now}`;
}

function isUsableRegistrationKey(now: number): SQL {
  return sql`revoked_at is null and expires_at > ${now} and (reusable or uses = 0)`;
}

/** The grants, leases, identity rules and registration keys that these hardware keys approved, and that still work. */
export function selectApprovals(
  keyIds: readonly string[],
  now: number,
): [Query<RequestRow & { entry_id: number }>, Query<LeaseRow>, Query<IdentityRow>, Query<RegistrationKeyRow>] {
  const isApproved = sql`id in ${approvedWith(oneOf(keyIds))}`;
  return [
    query(sql<RequestRow & { entry_id: number }>`
      select ${REQUEST_COLUMNS}, ${entryOfCall} as entry_id
      from requests r
      where ${isLiveRequest(now)} and ${isApproved}`),
    query(sql<LeaseRow>`select * from leases where expires_at > ${now} and ${isApproved} order by id, entry_id`),
    query(sql<IdentityRow>`select * from identities where ${isApproved}`),
    query(sql<RegistrationKeyRow>`
      select * from registration_keys where ${isUsableRegistrationKey(now)} and ${isApproved}`),
  ];
}

/** The usable registration keys that the agents made, that their hardware keys approved, that are named, or that a restore ends. */
export function selectDerivedRegistrationKeys(
  { agentIds, approvalIds, restored }: Ended,
  now: number,
): Query<RegistrationKeyRow> {
  const theirKeys = sql`(select id as value from webauthn_credentials where agent_id in ${oneOf(agentIds)})`;
  return query(sql<RegistrationKeyRow>`
    select *
    from registration_keys
    where ${isUsableRegistrationKey(now)}
      and (
        minted_by in ${oneOf(agentIds)}
        or id in ${approvedWith(theirKeys)}
        or id in ${oneOf(approvalIds)}
        or (${Number(restored)} and not reusable))`);
}

function madeRequest(ended: Ended): SQL {
  return sql`(agent_id in ${oneOf(ended.agentIds)} or session_key in ${endedKeys(ended)})`;
}

/** The pending requests and the grants that end, each with the `cause` that is to be stored in its `revoked`. */
export function selectDerivedRequests(ended: Ended, now: number): Query<RequestRow & { cause: number }> {
  const usedReach = sql`exists (
    select 1
    from ${each(ended.reaches)} reach
    where reach.value ->> 'agentId' = r.agent_id
      and (
        reach.value ->> 'entryId' = ${entryOfCall}
        or reach.value ->> 'scope' in (select scope from entry_scopes where entry_id = ${entryOfCall})))`;
  return query(sql<RequestRow & { cause: number }>`
    select
      ${REQUEST_COLUMNS},
      case
        when ${Number(ended.restored)} then ${REVOKED_CODES.restored}
        when ${madeRequest(ended)} then ${REVOKED_CODES.maker_gone}
        when call_key is null then null
        when id in ${oneOf(ended.approvalIds)} then ${REVOKED_CODES.key_removed}
        when ${entryOfCall} in ${oneOf(ended.entryIds)} then ${REVOKED_CODES.entry_changed}
        when ${usedReach} then ${REVOKED_CODES.access_changed}
      end as cause
    from requests r
    where ${isLiveRequest(now)}
      and cause is not null`);
}

/** Deletes their sessions, challenges, invites and uncollected results. It keeps the session whose hash is `keptSession`. */
export function deleteDerived(ended: Ended, keptSession = ""): Query[] {
  // A backup holds no session and no challenge.
  if (ended.restored)
    return [query(sql`delete from invites`), query(sql`update requests set result = null where result is not null`)];
  if (ended.agentIds.length + ended.keyIds.length === 0) return [];
  const agents = oneOf(ended.agentIds);
  return [
    query(sql`delete from sessions where agent_id in ${agents} and token_hash <> ${keptSession}`),
    query(sql`delete from webauthn_challenges where purpose = 'tap' and cast(holder as integer) in ${agents}`),
    query(
      sql`delete from invites where agent_id in ${agents} or invited_by in ${agents} or signed_with in ${endedKeys(ended)}`,
    ),
    query(sql`update requests set result = null where result is not null and ${madeRequest(ended)}`),
  ];
}

/** Deletes the uncollected results of the parked changes that these hardware keys approved. A result may hold a token. */
export function deleteResultsApprovedWith(keyIds: readonly string[]): Query {
  return query(
    sql`update requests set result = null where result is not null and id in ${approvedWith(oneOf(keyIds))}`,
  );
}

/** True if the hardware key or identity rule that this `key_id` of a session names is gone. */
function isGone(keyId: SQL): SQL {
  return sql`${keyId} not in (select id from webauthn_credentials union select 'identity:' || id from identities)`;
}

/** Has a row if this `key_id` names nothing. */
export function selectKeyGone(keyId: string): Query {
  return query(sql`select 1 where ${isGone(sql`${keyId}`)}`);
}

/** Has a row if any hardware key or identity rule that the agent ever had is gone. It reads the whole change log. */
export function selectAnyKeyGone(agentId: number): Query {
  return query(sql`
    select 1
    from changes c, json_each(c.record, '$.events') event
    where event.value ->> 'action' in ('key.enrol', 'identity.create')
      and event.value ->> '$.facts.agent_id' = ${agentId}
      and ${isGone(sql`replace(event.value ->> 'target', 'key:', '')`)}
    limit 1`);
}
