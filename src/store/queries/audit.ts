// The audit log: recording disclosures and refusals, and listing it for an admin.
// Each insert checks for a repeat within the same statement, so concurrent requests cannot record one thing twice.

import { getTableColumns, type SQL, sql } from "drizzle-orm";
import { LIFETIMES, LIMITS } from "../../protocol/limits.ts";
import type { AuditQuery } from "../../protocol/wire/audit.ts";
import { insertAll, param, prepared, type Query, query } from "../query.ts";
import { type AuditRow, audit, entries } from "../schema.ts";
import { adminLimit, type Bearer } from "./access-rule.ts";
import { matchingAuditIds } from "./audit-filters.ts";

/** A disclosure is recorded once for each window of time (a minute) and each address. */
export interface RecordWindow {
  windowStart: number;
  ip: string | null;
}

export interface Disclosure {
  entry_id: number;
  entry_version: number;
  action: string;
  how: "seen" | "used";
  /** Positions in the version's list of fields, joined by commas. Empty means all readable fields, and `*` all fields. */
  fields: string;
}

const windowStart = param("windowStart");
const windowSeconds = sql.raw(String(LIFETIMES.auditWindow));

/** True of the audit records `a` in this window and from this address. */
const inWindow = sql`
  a.at >= ${windowStart}
  and a.at < ${windowStart} + ${windowSeconds}
  and a.ip is ${param("ip")}`;

/**
 * The disclosures of one entry version to one agent that are on record in this window, as a string for `isOnRecord`.
 * A read selects it along with the entry, so that a repeated read can skip the write.
 */
export function onRecord(agentId: SQL, entryId: SQL, version: SQL): SQL {
  return sql`(
    select group_concat(a.action || ':' || a.how || ':' || a.fields, ' ')
    from audit a indexed by audit_by_entry
    where a.entry_id = ${entryId}
      and a.agent_id = ${agentId}
      and ${inWindow}
      and a.entry_version = ${version})`;
}

/** It is enough that each field is in some record. Otherwise every other choice of an entry's fields would add one. */
export function isOnRecord(recorded: string | null, { action, how, fields }: Disclosure): boolean {
  const start = `${action}:${how}:`;
  const alike = recorded?.split(" ").filter((record) => record.startsWith(start)) ?? [];
  const known = new Set(alike.flatMap((record) => record.slice(start.length).split(",")));
  return fields.split(",").every((field) => known.has(field));
}

interface Actor extends RecordWindow {
  at: number;
  agentId: number;
}

interface DisclosureParams extends Actor {
  /** A JSON array of `Disclosure`. */
  disclosures: string;
}

const insertNewDisclosures = sql`
  insert into audit (at, agent_id, ip, outcome, action, entry_id, entry_version, how, fields)
  select ${param("at")}, ${param("agentId")}, ${param("ip")}, 'ok', d.*
  from (
    select
      value ->> 'action' as action,
      value ->> 'entry_id' as entry_id,
      value ->> 'entry_version' as entry_version,
      value ->> 'how' as how,
      value ->> 'fields' as fields
    from json_each(${param("disclosures")})) d
  where not exists (
    select 1
    from audit a indexed by audit_by_entry
    where a.entry_id = d.entry_id
      and a.agent_id = ${param("agentId")}
      and ${inWindow}
      and a.entry_version = d.entry_version
      and a.action = d.action
      and a.how = d.how
      and a.fields = d.fields)`;

/** Records disclosures. It skips any that a concurrent read has just recorded. */
export const insertDisclosures = prepared<DisclosureParams, never>(insertNewDisclosures);

/** Like `insertDisclosures`, but records nothing unless the condition `allowed` holds. */
export function insertDisclosuresIf(allowed: SQL, params: DisclosureParams): Query {
  const insert = prepared<DisclosureParams, never>(sql`${insertNewDisclosures} and ${allowed}`);
  return insert(params);
}

export interface Refusal {
  /** Null if the caller is not known. */
  agentId: number | null;
  action: string;
  entryId: number | null;
  target: string | null;
  /** The encrypted name that the caller asked for, if it asked by name, or the encrypted job that it was. */
  askedName?: string | null;
  reason: string | null;
}

function fromRefusalsSince(time: SQL): SQL {
  return sql`
    from audit a indexed by audit_refusals
    where a.outcome = 'denied'
      and a.agent_id is ${param("agentId")}
      and a.at >= ${time}`;
}

const fromRefusalsInWindow = fromRefusalsSince(sql`${windowStart}`);
const fromRefusalsInLastDay = fromRefusalsSince(sql`${windowStart} - 86400`);

/** Records a refusal, unless it repeats one in this window, or the agent has had its limit for the minute or the day. */
export const insertRefusal = prepared<Omit<Actor, "agentId"> & Refusal, never>(sql`
  insert into audit (at, agent_id, ip, outcome, action, entry_id, target, call, reason)
  select
    ${param("at")}, ${param("agentId")}, ${param("ip")}, 'denied',
    ${param("action")}, ${param("entryId")}, ${param("target")}, ${param("askedName")}, ${param("reason")}
  where (select count(*) ${fromRefusalsInWindow}) < ${LIMITS.refusalsLoggedPerMinute}
    and (select count(*) ${fromRefusalsInLastDay}) < ${LIMITS.refusalsLoggedPerDay}
    and not exists (
      select 1
      ${fromRefusalsInWindow}
        and a.ip is ${param("ip")}
        and a.action = ${param("action")}
        and a.entry_id is ${param("entryId")}
        and a.target is ${param("target")}
        and a.reason is ${param("reason")})`);

export function insertAuditRows(rows: readonly (typeof audit.$inferInsert)[]): Query[] {
  return insertAll(audit, rows);
}

/** An audit record, with the encrypted names of what it mentions. */
export interface NamedAuditRow extends AuditRow {
  agent_name: string | null;
  target_name: string | null;
  /** The entry's row and its summary (`outline`), as a JSON object. Only the page's first record of an entry has it. */
  entry: string | null;
}

/** The encrypted name of an agent, even if it has been deleted. */
function agentName(id: SQL): SQL {
  return sql`coalesce(
    (select name from agents where id = ${id}),
    (select name from former_agents where id = ${id}))`;
}

// A record's `target` is a kind and an id, as in `agent:3`.
const targetKind = sql`substr(target, 1, instr(target, ':') - 1)`;
const targetId = sql`substr(target, instr(target, ':') + 1)`;

const targetName = sql`
  case ${targetKind}
    when 'agent' then ${agentName(targetId)}
    when 'scope' then (select name from scope_groups where scope = ${targetId})
    when 'registration_key' then (select name from registration_keys where id = ${targetId})
    when 'key' then (select name from webauthn_credentials where id = ${targetId})
  end`;

/** A page must fit in one reply from the database, so its entries share this equally. One that needs more goes unnamed. */
const PAGE_SUMMARY_CHARS = 6_000_000;

const entryJsonMembers = Object.keys(getTableColumns(entries)).map((column) => `'${column}', e.${column}`);

/** The whole row is needed, because the vault checks its seal and the caller's access before it shows the name. */
const entryWithSummary = sql`(
  select json_object(${sql.raw(entryJsonMembers.join(", "))}, 'outline', v.outline)
  from entries e
  cross join entry_versions v on v.entry_id = e.id and v.version = e.content_version
  where e.id = page.entry_id)`;

const summarySize = sql`(
  select v.outline_size
  from entries e
  cross join entry_versions v on v.entry_id = e.id and v.version = e.content_version
  where e.id = page.entry_id)`;

/** SQLite has no `count(distinct …)` over a window. An entry's ranks from both ends add up to one more than that. */
const entriesOnPage = sql`(dense_rank() over (order by page.entry_id) + dense_rank() over (order by page.entry_id desc) - 1)`;

const summaryFits = sql`${summarySize} * ${entriesOnPage} < ${PAGE_SUMMARY_CHARS}`;

const isFirstRecordOfEntry = sql`row_number() over (partition by page.entry_id order by page.id desc) = 1`;

/** A page of the audit log, newest first. */
export function selectAudit(bearer: Bearer, filter: AuditQuery): Query<NamedAuditRow> {
  const ids = matchingAuditIds(filter, adminLimit(bearer, filter.limit + filter.offset));
  return query(sql<NamedAuditRow>`
    select
      *,
      ${agentName(sql`page.agent_id`)} as agent_name,
      ${targetName} as target_name,
      iif(${isFirstRecordOfEntry} and ${summaryFits}, ${entryWithSummary}, null) as entry
    from (
      select *
      from audit
      where id in (${ids})
      order by id desc
      limit ${filter.limit} offset ${filter.offset}) page
    order by id desc`);
}
