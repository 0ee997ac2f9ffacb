// The recovery code's verifier, and the copies of the L3 key that are wrapped for each hardware key.

import { orm, type Query, query } from "../query.ts";
import { l3Wraps, type RecoveryRow, recovery, type WrapRow } from "../schema.ts";

export const selectRecovery: Query<RecoveryRow> = query(orm.select().from(recovery));

export function saveRecovery(row: RecoveryRow): Query {
  return query(orm.insert(recovery).values(row).onConflictDoUpdate({ target: recovery.id, set: row }));
}

export const selectWraps: Query<WrapRow> = query(orm.select().from(l3Wraps));

/** A single wrap is stored as it is. Several are stored as a JSON array, as is one that could be taken for an array. */
export function saveWraps(key_id: string, wraps: readonly string[]): Query {
  const [first = ""] = wraps;
  const isBare = wraps.length === 1 && !first.startsWith("[");
  const row = { key_id, wrap: isBare ? first : JSON.stringify(wraps) };
  return query(orm.insert(l3Wraps).values(row).onConflictDoUpdate({ target: l3Wraps.key_id, set: row }));
}

/** The wraps of one hardware key, oldest first, from the rows of `selectWraps`. */
export function wrapsOf(keyId: string, rows: readonly WrapRow[]): string[] {
  const stored = rows.find(({ key_id }) => key_id === keyId)?.wrap;
  if (stored === undefined) return [];
  return listIn(stored) ?? [stored];
}

function listIn(text: string): string[] | undefined {
  try {
    const parsed: unknown = JSON.parse(text);
    return Array.isArray(parsed) && parsed.every((item) => typeof item === "string") ? parsed : undefined;
  } catch {
    return undefined;
  }
}

export const deleteWraps: Query = query(orm.delete(l3Wraps));
