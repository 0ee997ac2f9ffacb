// Finds and deletes what derives from agents and hardware keys whose trust has ended. See vault/changes/revocation.ts.

import { type SQL, sql } from "drizzle-orm";
import { each, type Query, query } from "../query.ts";
import type { RegistrationKeyRow, RequestRow } from "../schema.ts";

export interface Ended {
  agentIds: readonly number[];
  keyIds: readonly string[];
}

function endedAgents({ agentIds }: Ended): SQL {
  return sql`(select value from ${each(agentIds)})`;
}

/** The keys that are named, and the keys of the agents that are. */
function endedKeys(ended: Ended): SQL {
  return sql`(
    select value from ${each(ended.keyIds)}
    union select id from webauthn_credentials where agent_id in ${endedAgents(ended)})`;
}

/** The usable registration keys that they made or signed for. A key's id is the number of the change that made it. */
export function selectDerivedRegistrationKeys(ended: Ended, now: number): Query<RegistrationKeyRow> {
  const signedWith = sql`(select record ->> '$.tap.credential_id' from changes where seq = k.id)`;
  return query(sql<RegistrationKeyRow>`
    select *
    from registration_keys k
    where revoked_at is null
      and expires_at > ${now}
      and (reusable or uses = 0)
      and (minted_by in ${endedAgents(ended)} or ${signedWith} in ${endedKeys(ended)})`);
}

function madeRequest(ended: Ended): SQL {
  return sql`(agent_id in ${endedAgents(ended)} or session_key in ${endedKeys(ended)})`;
}

/** Their pending requests, and their grants for brokered calls. */
export function selectDerivedRequests(ended: Ended, now: number): Query<RequestRow> {
  return query(sql<RequestRow>`
    select
      id, agent_id, token_hash, status, created_at, expires_at, decided_by, detail, session_key, revoked, call_key, result, seal
    from requests
    where (status = 'pending' or call_key is not null)
      and expires_at > ${now}
      and ${madeRequest(ended)}`);
}

/** Deletes their sessions, challenges, invites and uncollected results. It keeps the session whose hash is `keptSession`. */
export function deleteDerived(ended: Ended, keptSession = ""): Query[] {
  const agents = endedAgents(ended);
  return [
    query(sql`delete from sessions where agent_id in ${agents} and token_hash <> ${keptSession}`),
    query(sql`delete from webauthn_challenges where purpose = 'tap' and cast(holder as integer) in ${agents}`),
    query(
      sql`delete from invites where agent_id in ${agents} or invited_by in ${agents} or signed_with in ${endedKeys(ended)}`,
    ),
    query(sql`update requests set result = null where result is not null and ${madeRequest(ended)}`),
  ];
}
