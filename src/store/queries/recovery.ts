// The recovery code's verifier, and the copies of the L3 key that are wrapped for each hardware key.

import { orm, type Query, query } from "../query.ts";
import { l3Wraps, type RecoveryRow, recovery, type WrapRow } from "../schema.ts";

export const selectRecovery: Query<RecoveryRow> = query(orm.select().from(recovery));

export function saveRecovery(row: RecoveryRow): Query {
  return query(orm.insert(recovery).values(row).onConflictDoUpdate({ target: recovery.id, set: row }));
}

export const selectWraps: Query<WrapRow> = query(orm.select().from(l3Wraps));

export function saveWrap(row: WrapRow): Query {
  return query(orm.insert(l3Wraps).values(row).onConflictDoUpdate({ target: l3Wraps.key_id, set: row }));
}

export const deleteWraps: Query = query(orm.delete(l3Wraps));
