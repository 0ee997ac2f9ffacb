// Pairings. Each is found by the hash of its code or of its key, and there are never more than a few dozen.

import { eq, lte, type SQL, sql } from "drizzle-orm";
import { LIMITS } from "../../protocol/limits.ts";
import { oneOf, orm, type Query, query } from "../query.ts";
import { type PairingRow, pairings } from "../schema.ts";

/** Inserts nothing if too many are waiting. One statement both counts and inserts, so the caps hold under a race. */
export function insertPairingIfRoom(row: PairingRow): Query {
  const waiting: SQL = sql`select count(*) from pairings where not answered`;
  return query(sql`
    insert into pairings (code_hash, key_hash, network, expires_at, answered, envelope)
    select ${row.code_hash}, ${row.key_hash}, ${row.network}, ${row.expires_at}, 0, ${row.envelope}
    where (${waiting}) < ${LIMITS.pendingPairings}
      and (${waiting} and network = ${row.network}) < ${LIMITS.pendingPairingsPerAddress}
    on conflict do nothing`);
}

export function selectPairing(codeHash: string): Query<PairingRow> {
  return query(orm.select().from(pairings).where(eq(pairings.code_hash, codeHash)));
}

export function selectPairingByKey(keyHash: string): Query<PairingRow> {
  return query(orm.select().from(pairings).where(eq(pairings.key_hash, keyHash)));
}

export function answerPairing({
  code_hash,
  expires_at,
  envelope,
}: Pick<PairingRow, "code_hash" | "expires_at" | "envelope">): Query {
  return query(
    orm.update(pairings).set({ answered: 1, expires_at, envelope }).where(eq(pairings.code_hash, code_hash)),
  );
}

/** It deletes nothing if the pairing has since been answered, or has not been, as `answered` says. */
export function deletePairing({ code_hash, answered }: PairingRow): Query {
  return query(sql`delete from pairings where code_hash = ${code_hash} and answered = ${answered}`);
}

export function deleteExpiredPairings(now: number): Query {
  return query(orm.delete(pairings).where(lte(pairings.expires_at, now)));
}

/** Those of the names' blind indexes that an entry has, even in the trash. */
export function selectTakenNames(nameKeys: readonly string[]): Query<{ name_key: string }> {
  return query(sql<{ name_key: string }>`
    select distinct name_key
    from entries
    where name_key in ${oneOf(nameKeys)}`);
}
