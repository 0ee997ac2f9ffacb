// The access rule in SQL. It only pre-selects rows. Its twin, src/vault/access/rule.ts, decides: the database is not
// trusted, so the vault checks the seal of each row that comes back and applies the rule again. Change the two together.
//
// This file also finds the caller, so that one round trip can both authenticate a request and fetch its answer.
// Its fragments use fixed aliases: `c` is the caller's row of `agents`, `e` is an entry, and `l` is a lease.
// They take two parameters: `token`, the hash of the caller's token, and `at`, the time.

import { getTableColumns, type SQL, sql } from "drizzle-orm";
import { param, prepared } from "../query.ts";
import { type AgentRow, agents } from "../schema.ts";

/** The token that a request came with. It has not been checked yet. */
export interface Bearer {
  /** The SHA-256 of the token, in hex. */
  token: string;
}

/** Turns a list such as `0002,0003` into a table with one row for each scope, in the column `value`. */
export function scopesIn(list: SQL): SQL {
  return sql`json_each('[' || replace(json_quote(${list}), ',', '","') || ']')`;
}

/** True if a row's `scopes` column names the scope. It can use no index, so it is for changes and not for reads. */
export function holdsScope(scope: string): SQL {
  const delimited = `,${scope},`;
  return sql`instr(',' || scopes || ',', ${delimited})`;
}

/** The id of the agent that has this token, or whose console session or job it is. */
export function agentIdOf(tokenHash: unknown): SQL {
  return sql`coalesce(
    (select id from agents where token_hash = ${tokenHash}),
    (select agent_id from sessions where token_hash = ${tokenHash}))`;
}

/** True of the one row of `agents c` that is the caller. */
export const isCaller: SQL = sql`c.id = ${agentIdOf(param("token"))}`;

/** The caller's unexpired leases. It goes after `from`, and ends in a condition that `and` can extend. */
export const callerLeases: SQL = sql`leases l where l.agent_id = c.id and l.expires_at > ${param("at")}`;

/**
 * True if the caller has all-access, shares a scope with the entry, or has an unexpired lease on it.
 *
 * An entry with no scopes has no row in `entry_scopes`, so two empty lists do not match. The caller's list is searched
 * with `instr` and not `scopesIn`, to avoid a temporary table, which costs sqld as much as several lookups.
 */
export const callerReaches: SQL = sql`(
  c.all_access
  or exists (
    select 1
    from entry_scopes s
    where s.entry_id = e.id
      and instr(',' || c.scopes || ',', ',' || s.scope || ','))
  or exists (select 1 from ${callerLeases} and l.entry_id = e.id))`;

/**
 * A value for a `limit` clause: `limit` for an admin, and 0 for anyone else. An admin's query is sent in the same batch
 * that looks up the caller, so it runs before anyone is refused. This makes it read no rows for those who will be.
 */
export function adminLimit({ token }: Bearer, limit: number): SQL {
  return sql`coalesce((select ${limit} from agents where id = ${agentIdOf(token)} and admin = 1), 0)`;
}

/** The schema version comes with every caller, so that a running instance notices when a newer release has migrated. */
export type CallerRow = AgentRow & { schema_version: number };

const schemaVersion = sql`(select max(version) from schema_migrations)`;

export const selectCaller = prepared<Bearer, CallerRow>(sql`
  select *, ${schemaVersion} as schema_version
  from agents c
  where ${isCaller}`);

const AGENT_COLUMNS = Object.keys(getTableColumns(agents));
const callerColumns = sql.raw(AGENT_COLUMNS.map((column) => `c.${column}`).join());

/** The caller as one JSON column. A query that selects it needs no `selectCaller` beside it, and so no transaction. */
export const packedCaller: SQL = sql`json_array(${schemaVersion}, ${callerColumns})`;

/** Reads what `packedCaller` selected. */
export function unpackCaller(packed: string): CallerRow {
  const [schema_version, ...values] = JSON.parse(packed);
  const columns = Object.fromEntries(AGENT_COLUMNS.map((column, i) => [column, values[i]]));
  return { schema_version, ...columns } as CallerRow;
}
