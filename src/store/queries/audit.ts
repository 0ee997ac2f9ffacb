import { and, eq, getTableColumns, gte, lt, type SQL, sql } from "drizzle-orm";
import { LIFETIMES, LIMITS } from "../../protocol/limits.ts";
import type { AuditQuery } from "../../protocol/wire/audit.ts";
import { insertAll, param, prepared, type Query, query } from "../query.ts";
import { type AuditRow, audit, entries } from "../schema.ts";
import { adminLimit, type Bearer } from "./access-rule.ts";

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

const disclosing = sql`
  insert into audit (at, agent_id, ip, outcome, action, entry_id, entry_version, how, fields)
  select ${param("at")}, ${param("agentId")}, ${param("ip")}, 'ok', d.* from (
    select value ->> 'action' as action, value ->> 'entry_id' as entry_id, value ->> 'entry_version' as entry_version,
      value ->> 'how' as how, value ->> 'fields' as fields
    from json_each(${param("disclosures")})) d
  where not exists (select 1 from audit a indexed by audit_by_entry
    where a.entry_id = d.entry_id and a.agent_id = ${param("agentId")} and ${inWindow}
      and a.entry_version = d.entry_version and a.action = d.action and a.how = d.how and a.fields = d.fields)`;

type Disclosing = Actor & { disclosures: string };

/** `disclosures` is a JSON array. Those that a concurrent read has just recorded are skipped. */
export const insertDisclosures = prepared<Disclosing, never>(disclosing);

/** The same, but all or none, as `allowed` says. */
export function insertDisclosuresIf(allowed: SQL, params: Disclosing): Query {
  return prepared<Disclosing, never>(sql`${disclosing} and ${allowed}`)(params);
}

const refusalsSince = sql`from audit a indexed by audit_refusals
  where a.outcome = 'denied' and a.agent_id is ${param("agentId")} and a.at >=`;
const refusalsInWindow = sql`${refusalsSince} ${windowStart}`;

export interface Refusal {
  agentId: number | null;
  action: string;
  entryId: number | null;
  target: string | null;
  reason: string | null;
}

/** Writes nothing for a repeat, or once the agent has used up its allowance. */
export const insertRefusal = prepared<Omit<Actor, "agentId"> & Refusal, never>(sql`
  insert into audit (at, agent_id, ip, outcome, action, entry_id, target, reason)
  select ${param("at")}, ${param("agentId")}, ${param("ip")}, 'denied', ${param("action")}, ${param("entryId")},
    ${param("target")}, ${param("reason")}
  where (select count(*) ${refusalsInWindow}) < ${LIMITS.refusalsLoggedPerMinute}
    and (select count(*) ${refusalsSince} ${windowStart} - 86400) < ${LIMITS.refusalsLoggedPerDay}
    and not exists (select 1 ${refusalsInWindow} and a.ip is ${param("ip")} and a.action = ${param("action")}
      and a.entry_id is ${param("entryId")} and a.target is ${param("target")} and a.reason is ${param("reason")})`);

export function insertAuditRows(rows: readonly (typeof audit.$inferInsert)[]): Query[] {
  return insertAll(audit, rows);
}

export interface NamedAuditRow extends AuditRow {
  agent_name: string | null;
  target_name: string | null;
  /** The entry's row and outline as a JSON object, on the first record that names it. */
  entry: string | null;
}

function agentName(id: SQL): SQL {
  return sql`coalesce((select name from agents where id = ${id}), (select name from former_agents where id = ${id}))`;
}

/** A page must fit in one reply, so an entry with a very long list of fields goes unnamed. */
const MAX_NAMED_OUTLINE_CHARS = 6000;

const outlinedEntry = sql`json_object(${sql.raw(
  Object.keys(getTableColumns(entries))
    .map((column) => `'${column}', e.${column}`)
    .join(", "),
)}, 'outline', v.outline)`;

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
        when 'registration_key' then (select name from registration_keys where id = ${targetId})
        when 'key' then (select name from webauthn_credentials where id = ${targetId})
      end as target_name,
      iif(row_number() over (partition by page.entry_id order by page.id desc) = 1, (
        select ${outlinedEntry} from entries e cross join entry_versions v on v.entry_id = e.id and v.version = e.content_version
        where e.id = page.entry_id and v.outline_size < ${MAX_NAMED_OUTLINE_CHARS}), null) as entry
    from (select * from audit where ${conditions ?? sql`1`}
      order by id desc limit ${adminLimit(bearer, filter.limit)} offset ${filter.offset}) page
    order by id desc`);
}
