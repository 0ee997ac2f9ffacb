import { and, eq, gte, lt, type SQL, sql } from "drizzle-orm";
import { LIFETIMES, LIMITS } from "../protocol/limits.ts";
import type { AuditQuery } from "../protocol/wire/audit.ts";
import { adminLimit, type Bearer } from "./access.ts";
import { insertAll, param, prepared, type Query, query } from "./query.ts";
import { type AuditRow, audit } from "./schema.ts";

/** Within one window and from one address, a disclosure is recorded once. */
export interface RecordWindow {
  windowStart: number;
  ip: string | null;
}

export interface Disclosure {
  entry_id: number;
  entry_version: number;
  action: string;
  how: "seen" | "used";
  /** Positions in the version's list of fields, joined by commas; empty for all that can be read. */
  fields: string;
}

const windowStart = param("windowStart");
const inWindow = sql`a.at >= ${windowStart} and a.at < ${windowStart} + ${sql.raw(String(LIFETIMES.auditWindow))}
  and a.ip is ${param("ip")}`;

/** What is on record in this window, to be read with `isOnRecord`. */
export function onRecord(agentId: SQL, entryId: SQL, version: SQL): SQL {
  return sql`(select group_concat(a.action || ':' || a.how || ':' || a.fields, ' ') from audit a indexed by audit_by_entry
    where a.entry_id = ${entryId} and a.agent_id = ${agentId} and ${inWindow} and a.entry_version = ${version})`;
}

export function isOnRecord(recorded: string | null, { action, how, fields }: Disclosure): boolean {
  return recorded?.split(" ").includes(`${action}:${how}:${fields}`) ?? false;
}

interface Actor extends RecordWindow {
  at: number;
  agentId: number;
}

/** `disclosures` is a JSON array. Those that a concurrent read has just recorded are skipped. */
export const insertDisclosures = prepared<Actor & { disclosures: string }, never>(sql`
  insert into audit (at, agent_id, ip, outcome, action, entry_id, entry_version, how, fields)
  select ${param("at")}, ${param("agentId")}, ${param("ip")}, 'ok', d.* from (
    select value ->> 'action' as action, value ->> 'entry_id' as entry_id, value ->> 'entry_version' as entry_version,
      value ->> 'how' as how, value ->> 'fields' as fields
    from json_each(${param("disclosures")})) d
  where not exists (select 1 from audit a indexed by audit_by_entry
    where a.entry_id = d.entry_id and a.agent_id = ${param("agentId")} and ${inWindow}
      and a.entry_version = d.entry_version and a.action = d.action and a.how = d.how and a.fields = d.fields)`);

const refusalsInWindow = sql`from audit a indexed by audit_refusals
  where a.outcome = 'denied' and a.agent_id is ${param("agentId")} and a.at >= ${windowStart}`;

export interface Refusal {
  agentId: number | null;
  action: string;
  entryId: number | null;
  reason: string | null;
}

/** Writes nothing for a repeat, or once the agent has used up the window's allowance. */
export const insertRefusal = prepared<Omit<Actor, "agentId"> & Refusal, never>(sql`
  insert into audit (at, agent_id, ip, outcome, action, entry_id, reason)
  select ${param("at")}, ${param("agentId")}, ${param("ip")}, 'denied', ${param("action")}, ${param("entryId")}, ${param("reason")}
  where (select count(*) ${refusalsInWindow}) < ${LIMITS.refusalsLoggedPerMinute}
    and not exists (select 1 ${refusalsInWindow} and a.ip is ${param("ip")} and a.action = ${param("action")}
      and a.entry_id is ${param("entryId")} and a.reason is ${param("reason")})`);

export function insertAuditRows(rows: readonly (typeof audit.$inferInsert)[]): Query[] {
  return insertAll(audit, rows);
}

export interface NamedAuditRow extends AuditRow {
  agent_name: string | null;
  target_name: string | null;
}

function agentName(id: SQL): SQL {
  return sql`coalesce((select name from agents where id = ${id}), (select name from former_agents where id = ${id}))`;
}

export function selectAudit(bearer: Bearer, filter: AuditQuery): Query<NamedAuditRow> {
  const conditions = and(
    filter.before === undefined ? undefined : lt(audit.id, filter.before),
    filter.agent_id === undefined ? undefined : eq(audit.agent_id, filter.agent_id),
    filter.entry_id === undefined ? undefined : eq(audit.entry_id, filter.entry_id),
    filter.action === undefined ? undefined : eq(audit.action, filter.action),
    filter.outcome === undefined ? undefined : eq(audit.outcome, filter.outcome),
    filter.since === undefined ? undefined : gte(audit.at, filter.since),
  );
  const targetId = sql`substr(target, instr(target, ':') + 1)`;
  return query(sql<NamedAuditRow>`
    select *, ${agentName(sql`page.agent_id`)} as agent_name, case substr(target, 1, instr(target, ':') - 1)
        when 'agent' then ${agentName(targetId)}
        when 'scope' then (select name from scope_groups where scope = ${targetId})
        when 'key' then (select name from webauthn_credentials where id = ${targetId})
      end as target_name
    from (select * from audit where ${conditions ?? sql`1`}
      order by id desc limit ${adminLimit(bearer, filter.limit)} offset ${filter.offset}) page
    order by id desc`);
}
