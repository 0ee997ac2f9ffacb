import { and, eq, inArray, lt, lte } from "drizzle-orm";
import { LIFETIMES } from "../../protocol/limits.ts";
import { orm, type Query, query } from "../query.ts";
import {
  type AgentRow,
  agents,
  type ChallengeRow,
  challenges,
  hardwareKeys,
  type InviteRow,
  invites,
  type KeyRow,
} from "../schema.ts";

/** Every hardware key, and the agents that own them. A vault has a handful. */
export const selectKeysAndOwners: readonly [Query<KeyRow>, Query<AgentRow>] = [
  query(orm.select().from(hardwareKeys).orderBy(hardwareKeys.id)),
  query(
    orm
      .select()
      .from(agents)
      .where(inArray(agents.id, orm.select({ id: hardwareKeys.agent_id }).from(hardwareKeys))),
  ),
];

export function insertKey(row: KeyRow): Query {
  return query(orm.insert(hardwareKeys).values(row));
}

/** Changes no row if the stored count has caught up in the meantime. A passkey stays at 0. */
export function advanceKey({ id, sign_count, last_used_at, seal }: KeyRow): Query {
  const behind = sign_count === 0 ? eq(hardwareKeys.sign_count, 0) : lt(hardwareKeys.sign_count, sign_count);
  return query(
    orm
      .update(hardwareKeys)
      .set({ sign_count, last_used_at, seal })
      .where(and(eq(hardwareKeys.id, id), behind)),
  );
}

export function renameKey(id: string, name: string): Query {
  return query(orm.update(hardwareKeys).set({ name }).where(eq(hardwareKeys.id, id)));
}

export function deleteKey(id: string): Query {
  return query(orm.delete(hardwareKeys).where(eq(hardwareKeys.id, id)));
}

export function selectChallenge(id: string): Query<ChallengeRow> {
  return query(orm.select().from(challenges).where(eq(challenges.challenge_id, id)));
}

export function insertChallenge(row: ChallengeRow): Query {
  return query(orm.insert(challenges).values(row));
}

/** Spends a challenge that was never stored. Changes no row the second time. */
export function insertSpentChallenge(issued: Pick<ChallengeRow, "challenge" | "created_at" | "expires_at">): Query {
  const row = { ...issued, challenge_id: issued.challenge, purpose: "spent", holder: "", seal: "" };
  // Kept past its end, for an instance whose clock is behind that of the one that sweeps.
  return query(
    orm
      .insert(challenges)
      .values({ ...row, expires_at: issued.expires_at + LIFETIMES.tapChallenge })
      .onConflictDoNothing(),
  );
}

export function deleteChallenge(id: string): Query {
  return query(orm.delete(challenges).where(eq(challenges.challenge_id, id)));
}

export function deleteExpiredChallenges(now: number): Query {
  return query(orm.delete(challenges).where(lte(challenges.expires_at, now)));
}

export function selectInvite(codeHash: string): Query<InviteRow> {
  return query(orm.select().from(invites).where(eq(invites.code_hash, codeHash)));
}

export function insertInvite(row: InviteRow): Query {
  return query(orm.insert(invites).values(row));
}

export function deleteInvite(codeHash: string): Query {
  return query(orm.delete(invites).where(eq(invites.code_hash, codeHash)));
}

export function deleteExpiredInvites(now: number): Query {
  return query(orm.delete(invites).where(lte(invites.expires_at, now)));
}
