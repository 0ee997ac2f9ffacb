// Who is calling, and the one access rule. Fragments take the hash of the caller's token as `token`.
import { getTableColumns, type SQL, sql } from "drizzle-orm";
import { param, prepared } from "../query.ts";
import { type AgentRow, agents } from "../schema.ts";

export interface Bearer {
  /** The SHA-256 of the token, in hex. */
  token: string;
}

const token = param("token");

/** The rows of a comma-separated list, as `value`. */
export function scopesIn(list: SQL): SQL {
  return sql`json_each('[' || replace(json_quote(${list}), ',', '","') || ']')`;
}

/** Whether a row's `scopes` column names the scope. It scans, so it is for changes and not for reads. */
export function holdsScope(scope: string): SQL {
  return sql`instr(',' || scopes || ',', ${`,${scope},`})`;
}

/** A console session stands for its admin. */
function idOf(tokenHash: unknown): SQL {
  return sql`coalesce((select id from agents where token_hash = ${tokenHash}), (select agent_id from sessions where token_hash = ${tokenHash}))`;
}

/** True of the one row of `agents c` that is the caller. */
export const isCaller: SQL = sql`c.id = ${idOf(token)}`;

/** The live leases `l` of the caller `c`. Fragments that use it take the time as `at`. */
export const callerLeases: SQL = sql`leases l where l.agent_id = c.id and l.expires_at > ${param("at")}`;

/**
 * The access rule, for the caller `c` and the entry `e`: all-access, a shared scope, or a live lease. An empty list has
 * no row in `entry_scopes`, so it matches nothing on either side. It builds no temporary table, each of which costs
 * sqld as much as several lookups.
 */
export const callerReaches: SQL = sql`(c.all_access
  or exists (select 1 from entry_scopes s where s.entry_id = e.id and instr(',' || c.scopes || ',', ',' || s.scope || ','))
  or exists (select 1 from ${callerLeases} and l.entry_id = e.id))`;

/** A `limit` that is zero for all but admins. A read travels with the caller's lookup, and a stranger's should cost nothing. */
export function adminLimit({ token }: Bearer, limit: number): SQL {
  return sql`coalesce((select ${limit} from agents where id = ${idOf(token)} and admin = 1), 0)`;
}

const schemaVersion = sql`(select max(version) from schema_migrations)`;
const AGENT_COLUMNS = Object.keys(getTableColumns(agents));

/** The caller `c` as one column, for a query that does its own lookup and so needs no batch around it. */
export const packedCaller: SQL = sql`json_array(${schemaVersion}, ${sql.raw(AGENT_COLUMNS.map((column) => `c.${column}`).join())})`;

export function unpackCaller(packed: string): CallerRow {
  const [schema_version, ...values] = JSON.parse(packed);
  return { schema_version, ...Object.fromEntries(AGENT_COLUMNS.map((column, i) => [column, values[i]])) } as CallerRow;
}

export type CallerRow = AgentRow & { schema_version: number };

export const selectCaller = prepared<Bearer, CallerRow>(
  sql`select *, ${schemaVersion} as schema_version from agents c where ${isCaller}`,
);
