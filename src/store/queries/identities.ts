// Identity rules, and the tokens that they give to jobs. Those are rows of `sessions`.

import { eq, sql } from "drizzle-orm";
import { orm, type Query, query } from "../query.ts";
import { type AgentRow, type IdentityRow, identities, type SessionRow, sessions } from "../schema.ts";

export const selectIdentities: Query<IdentityRow> = query(orm.select().from(identities).orderBy(identities.id));

export function insertIdentity(row: IdentityRow): Query {
  return query(orm.insert(identities).values(row));
}

/** What a job's row has as its `key_id`. No hardware key's id holds a colon. */
export function keyIdOfRule(id: number): string {
  return `identity:${id}`;
}

/** Deletes the rule and its tokens. */
export function deleteIdentity(id: number): Query[] {
  return [
    query(orm.delete(identities).where(eq(identities.id, id))),
    query(orm.delete(sessions).where(eq(sessions.key_id, keyIdOfRule(id)))),
  ];
}

/** Inserts nothing if the rule has been deleted, or the agent changed, since they were read. So it cannot outlive either. */
export function insertJobToken(row: SessionRow, ruleId: number, agent: AgentRow): Query {
  return query(sql`
    insert into sessions (token_hash, agent_id, key_id, created_at, expires_at, seal)
    select ${row.token_hash}, ${row.agent_id}, ${row.key_id}, ${row.created_at}, ${row.expires_at}, ${row.seal}
    where exists (select 1 from identities where id = ${ruleId})
      and exists (select 1 from agents where id = ${agent.id} and seal = ${agent.seal})`);
}
