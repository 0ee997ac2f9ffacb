// The short-lived credentials that the vault has minted.

import { and, eq, lte, sql } from "drizzle-orm";
import { orm, type Query, query } from "../query.ts";
import { type MintedRow, minted } from "../schema.ts";

export function selectMinted(entryId: number, agentId: number): Query<MintedRow> {
  const isIt = and(eq(minted.entry_id, entryId), eq(minted.agent_id, agentId));
  return query(orm.select().from(minted).where(isIt));
}

export function saveMinted({ entry_id, agent_id, expires_at, envelope }: MintedRow): Query {
  return query(sql`
    insert or replace into minted (entry_id, agent_id, expires_at, envelope)
    values (${entry_id}, ${agent_id}, ${expires_at}, ${envelope})`);
}

export function deleteMinted(entryId: number): Query {
  return query(orm.delete(minted).where(eq(minted.entry_id, entryId)));
}

export function deleteExpiredMinted(now: number): Query {
  return query(orm.delete(minted).where(lte(minted.expires_at, now)));
}
