// Scopes and their names. A scope is four hex digits. It is either an agent's id, or a group in `scope_groups`.

import { eq, type SQL, sql } from "drizzle-orm";
import { each, orm, type Query, query } from "../query.ts";
import { type GroupRow, groups } from "../schema.ts";
import { adminLimit, type Bearer, scopesIn } from "./access-rule.ts";

/** One element of the array that `namesOfScopes` selects. `former` is an agent that has been deleted. */
export type ScopeName = [scope: string, kind: "agent" | "group" | "former", envelope: string];

/**
 * The encrypted names of the scopes in `source`, as a JSON array. `source` must have the alias `s` and a column `scope`.
 * Appending '' drops that column's type affinity, without which SQLite would not use the index `agents_by_scope`.
 */
export function namesOfScopes(source: SQL, filter: SQL = sql`1`): SQL {
  return sql`(
    select json_group_array(json_array(
      s.scope,
      case when a.id then 'agent' when f.id then 'former' else 'group' end,
      coalesce(a.name, f.name, g.name)))
    from ${source}
    left join agents a on printf('%04x', a.id) = s.scope || ''
    left join former_agents f on printf('%04x', f.id) = s.scope || ''
    left join scope_groups g on g.scope = s.scope
    where ${filter}
      and coalesce(a.name, f.name, g.name) is not null)`;
}

/** The names of `scopes`, and of the scopes that the entry has now. */
export function selectScopeNames(scopes: readonly string[], entryId = 0): Query<{ names: string }> {
  const wanted = sql`(
    select value as scope from ${each(scopes)}
    union select scope from entry_scopes where entry_id = ${entryId}) s`;
  return query(sql<{ names: string }>`select ${namesOfScopes(wanted)} as names`);
}

/**
 * The scopes that some list has named and that the id counter has yet to pass, joined by commas. A new agent must not
 * get one of them as its id, or it would reach entries that were never meant for it.
 */
export const selectReservedScopes = query(sql<{ scopes: string | null }>`
  select group_concat(scope) as scopes
  from named_scopes
  where scope >= (select printf('%04x', next_agent_id) from vault_state)`);

export interface ScopeUseRow {
  scope: string;
  /** The ids of the agents that hold the scope, as a JSON array. */
  agents: string;
  entry_count: number;
  /** A JSON array of `ScopeName`, which is empty if the scope has no name. */
  names: string;
}

/**
 * A page of the scopes in use, with who holds each and how many entries have it. `held` is the scopes in agents' lists.
 * `used` adds each agent's own scope (ids above ffff have none), each group, and each scope that an entry has.
 */
export function selectScopesInUse(
  bearer: Bearer,
  page: { after?: string; limit: number; offset: number },
): Query<ScopeUseRow> {
  return query(sql<ScopeUseRow>`
    with held as materialized (
      select value as scope, json_group_array(agent_id) as agents
      from (
        select agents.id as agent_id, value
        from agents, ${scopesIn(sql`agents.scopes`)}
        where value <> ''
        order by agents.id)
      group by value),
    used as (
      select scope from held
      union select printf('%04x', id) from agents where id <= 65535
      union select scope from scope_groups
      union select scope from named_scopes n where exists (select 1 from entry_scopes where scope = n.scope))
    select
      used.scope,
      coalesce(held.agents, '[]') as agents,
      ${namesOfScopes(sql`(select used.scope as scope) s`)} as names,
      (
        select count(*)
        from entry_scopes s
        cross join entries e on e.id = s.entry_id
        where s.scope = used.scope
          and e.deleted_at is null
      ) as entry_count
    from (
      select scope
      from used
      where scope > ${page.after ?? ""}
      order by scope
      limit ${adminLimit(bearer, page.limit)} offset ${page.offset}) used
    left join held on held.scope = used.scope
    order by used.scope`);
}

export function selectGroup(scope: string): Query<GroupRow> {
  return query(orm.select().from(groups).where(eq(groups.scope, scope)));
}

export function saveGroup(row: GroupRow): Query {
  return query(orm.insert(groups).values(row).onConflictDoUpdate({ target: groups.scope, set: row }));
}

export function deleteGroup(scope: string): Query {
  return query(orm.delete(groups).where(eq(groups.scope, scope)));
}
