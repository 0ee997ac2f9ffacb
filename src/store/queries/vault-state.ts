// The vault's wrapped key, its one row of state, and the change log.

import { eq, sql } from "drizzle-orm";
import { LIMITS } from "../../protocol/limits.ts";
import type { PageQuery } from "../../protocol/wire/common.ts";
import { orm, type Query, query } from "../query.ts";
import { agents, type ChangeRow, changes, entries, type StateRow, vault, vaultState } from "../schema.ts";
import { adminLimit, type Bearer } from "./access-rule.ts";

/** This names no column, because it runs before migrations do, when a newer column may be missing. */
export const selectVaultKey = query(sql<typeof vault.$inferSelect>`select * from ${vault}`);

export const selectState: Query<StateRow> = query(orm.select().from(vaultState));

/** Whether anything is stored that only a vault key could have written. */
export const selectHasContent: Query<{ found: number }> = query(sql<{ found: number }>`
  select
    exists (select 1 from ${vaultState})
    or exists (select 1 from ${changes})
    or exists (select 1 from ${agents})
    or exists (select 1 from ${entries}) as found`);

/** These tables are written only by setup, or with a tap, which needs the key that setup enrols. */
const EMPTY_BEFORE_SETUP = [
  "webauthn_credentials",
  "l3_wraps",
  "recovery",
  "invites",
  "sessions",
  "scope_groups",
  "registration_keys",
  "webhooks",
  "deliveries",
  "leases",
  "former_agents",
];

/**
 * The rows that no vault has before setup, given its state `s`. A vault that was adopted from before scopes does have
 * owners, unshared entries at their first version, and the records of their reads and requests.
 */
const ROWS_OF_A_USED_VAULT = [
  ...EMPTY_BEFORE_SETUP,
  "changes where seq > s.head",
  "agents where id >= s.next_agent_id or admin = 0 or all_access = 0",
  "entries where id >= s.next_entry_id or version > 1 or scopes <> '' or deleted_at is not null",
  "entry_versions where entry_id >= s.next_entry_id or version > 1",
  "requests where id > s.head",
  "audit where action = 'vault.setup' or change_seq > s.head or agent_id >= s.next_agent_id",
];

const hasRowOfUsedVault = ROWS_OF_A_USED_VAULT.map((rows) => `exists (select 1 from ${rows})`).join(" or ");

/**
 * Whether the vault has been set up, or shows a sign of it. The state's seal cannot tell, because an old state row that
 * was put back has a valid one. Read it in one batch with the state, and check that seal too.
 */
export const selectIsUsed: Query<{ used: number }> = query(sql<{ used: number }>`
  select case when s.setup_done then 1 when ${sql.raw(hasRowOfUsedVault)} then 1 else 0 end as used
  from vault_state s`);

export function insertVaultKey(key: { vault_id: string; wrapped_key: string }): Query {
  return query(orm.insert(vault).values({ id: 1, ...key }));
}

/** A compare-and-swap, for rotating the root key. It changes no row if `wrapped_key` is no longer `expected`. */
export function swapWrappedKeys(expected: string, wrapped_key: string, second_wrapped_key: string | null): Query {
  return query(orm.update(vault).set({ wrapped_key, second_wrapped_key }).where(eq(vault.wrapped_key, expected)));
}

export function saveState(row: StateRow): Query {
  return query(orm.insert(vaultState).values(row).onConflictDoUpdate({ target: vaultState.id, set: row }));
}

export function insertChange(row: typeof changes.$inferInsert): Query {
  return query(orm.insert(changes).values(row));
}

/** A page of the change log, oldest first. `record` is null for the rows past the page's size limit. */
export function selectChanges(
  bearer: Bearer,
  { after, limit, offset }: PageQuery,
): Query<ChangeRow | (Record<"record", null> & Omit<ChangeRow, "record">)> {
  const fitsInPage = sql`sum(size) over (order by seq) - size < ${LIMITS.pageBytes}`;
  return query(sql<ChangeRow>`
    select seq, hash, iif(${fitsInPage}, record, null) as record
    from (
      select *, length(record) as size
      from changes
      where seq > ${after}
      order by seq
      limit ${adminLimit(bearer, limit)} offset ${offset})
    order by seq`);
}

export const selectLastChange = query(sql<{ seq: number | null }>`select max(seq) as seq from ${changes}`);

/** Has a row if the log holds the change that issued a ticket, and no restore after it. Older tickets lack `seq`. */
export function selectTicketRecord(action: string, issue: { seq?: number; at: number; agentId: number }): Query {
  return query(sql`
    select 1
    from changes c
    where ${issue.seq === undefined ? sql`1` : sql`c.seq = ${issue.seq}`}
      and c.record ->> 'at' = ${issue.at}
      and c.record ->> 'agent_id' = ${issue.agentId}
      and exists (select 1 from json_each(c.record, '$.events') where value ->> 'action' = ${action})
      and not exists (select 1 from changes later where later.seq > c.seq and later.record ->> 'basis' = 'restore')
    limit 1`);
}
