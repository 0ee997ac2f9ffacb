import { eq, sql } from "drizzle-orm";
import type { PageQuery } from "../../protocol/wire/common.ts";
import { insertAll, orm, type Query, query } from "../query.ts";
import { type AgentRow, agents, type FormerAgentRow, formerAgents, hardwareKeys, identities } from "../schema.ts";
import { adminLimit, type Bearer, holdsScope } from "./access-rule.ts";

export function selectAgent(id: number): Query<AgentRow> {
  return query(orm.select().from(agents).where(eq(agents.id, id)));
}

export function selectAgents(bearer: Bearer, { after, limit, offset }: PageQuery): Query<AgentRow> {
  return query(sql<AgentRow>`
    select *
    from agents
    where id > ${after}
    order by id
    limit ${adminLimit(bearer, limit)} offset ${offset}`);
}

export const selectAllAgents: Query<AgentRow> = query(orm.select().from(agents).orderBy(agents.id));

export const selectAdmins: Query<AgentRow> = query(orm.select().from(agents).where(sql`admin = 1`).orderBy(agents.id));

export function selectAgentsHolding(scope: string): Query<AgentRow> {
  return query(orm.select().from(agents).where(holdsScope(scope)));
}

export function insertAgents(rows: readonly AgentRow[]): Query[] {
  return insertAll(agents, rows);
}

export function updateAgent({ id, ...columns }: AgentRow): Query {
  return query(orm.update(agents).set(columns).where(eq(agents.id, id)));
}

/** Deletes the agent with its hardware keys and identity rules. Its name is kept, so that the audit log can still show it. */
export function deleteAgent({ id, name }: AgentRow, now: number): Query[] {
  return [
    query(orm.insert(formerAgents).values({ id, name, deleted_at: now }).onConflictDoNothing()),
    query(orm.delete(hardwareKeys).where(eq(hardwareKeys.agent_id, id))),
    query(orm.delete(identities).where(eq(identities.agent_id, id))),
    query(orm.delete(agents).where(eq(agents.id, id))),
  ];
}

/** How many agents count against a hosted tier's cap, and how many hardware keys. An expired agent and its keys do not. */
export function selectHeadcount(now: number): Query<{ agents: number; keys: number }> {
  const unexpiredAgents = sql`agents where expires_at is null or expires_at > ${now}`;
  return query(sql<{ agents: number; keys: number }>`
    select
      (select count(*) from ${unexpiredAgents}) as agents,
      (select count(*) from webauthn_credentials where agent_id in (select id from ${unexpiredAgents})) as keys`);
}

/** Whether an agent has this id, or had it before it was deleted. */
export function selectEverExisted(id: number): Query<{ found: number }> {
  return query(sql<{ found: number }>`
    select exists (
      select 1 from agents where id = ${id}
      union select 1 from former_agents where id = ${id}) as found`);
}

export function selectFormerAgents(
  bearer: Bearer,
  { after, limit, offset }: PageQuery,
): Query<FormerAgentRow & { has_seen: number }> {
  return query(sql<FormerAgentRow & { has_seen: number }>`
    select *, exists (select 1 from exposures where agent_id = id and how = 'seen') as has_seen
    from former_agents
    where id > ${after}
    order by id
    limit ${adminLimit(bearer, limit)} offset ${offset}`);
}
