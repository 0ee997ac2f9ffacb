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

export function insertChange(row: ChangeRow): Query {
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
