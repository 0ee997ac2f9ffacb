// The short-lived credentials that the vault has minted.

import { and, eq, lte } from "drizzle-orm";
import { orm, type Query, query } from "../query.ts";
import { type MintedRow, minted } from "../schema.ts";

export function selectMinted(entryId: number, agentId: number): Query<MintedRow> {
  const isIt = and(eq(minted.entry_id, entryId), eq(minted.agent_id, agentId));
  return query(orm.select().from(minted).where(isIt));
}

/** Changes a row only if the stored envelope is still `previous`, or with undefined, if there still is none. */
export function replaceMinted(previous: string | undefined, row: MintedRow): Query {
  if (previous === undefined) return query(orm.insert(minted).values(row).onConflictDoNothing());
  const isIt = and(eq(minted.entry_id, row.entry_id), eq(minted.agent_id, row.agent_id), eq(minted.envelope, previous));
  return query(orm.update(minted).set({ expires_at: row.expires_at, envelope: row.envelope }).where(isIt));
}

export function deleteMinted(entryId: number): Query {
  return query(orm.delete(minted).where(eq(minted.entry_id, entryId)));
}

export function deleteExpiredMinted(now: number): Query {
  return query(orm.delete(minted).where(lte(minted.expires_at, now)));
}
