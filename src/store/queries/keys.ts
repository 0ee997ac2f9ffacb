// Hardware keys, the challenges that they sign, and invites to enrol one.

import { and, eq, inArray, lt, lte, sql } from "drizzle-orm";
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
import { adminLimit, type Bearer } from "./access-rule.ts";

const keyOwnerIds = orm.select({ id: hardwareKeys.agent_id }).from(hardwareKeys);

/** Every hardware key, and the agents that own them. A vault has only a handful, so there is no paging. */
export const selectKeysAndOwners: readonly [Query<KeyRow>, Query<AgentRow>] = [
  query(orm.select().from(hardwareKeys).orderBy(hardwareKeys.id)),
  query(orm.select().from(agents).where(inArray(agents.id, keyOwnerIds))),
];

export function insertKey(row: KeyRow): Query {
  return query(orm.insert(hardwareKeys).values(row));
}

/**
 * Stores a key's new sign count. It changes no row if the stored count has caught up in the meantime.
 * Some keys, such as synced passkeys, keep no count and always report 0.
 */
export function advanceKey({ id, sign_count, last_used_at, seal }: KeyRow): Query {
  const storedIsBehind = sign_count === 0 ? eq(hardwareKeys.sign_count, 0) : lt(hardwareKeys.sign_count, sign_count);
  return query(
    orm
      .update(hardwareKeys)
      .set({ sign_count, last_used_at, seal })
      .where(and(eq(hardwareKeys.id, id), storedIsBehind)),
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

type Issued = Pick<ChallengeRow, "challenge" | "created_at" | "expires_at">;

function spentRow(issued: Issued, holder = ""): typeof challenges.$inferInsert {
  return {
    ...issued,
    challenge_id: issued.challenge,
    purpose: "spent",
    holder,
    seal: "",
    // The row outlives the challenge, in case one instance's clock is behind that of the instance that runs upkeep.
    expires_at: issued.expires_at + LIFETIMES.tapChallenge,
  };
}

/** Marks a sign-in challenge as spent. Those are not stored when they are issued. The second time, it changes no row. */
export function insertSpentChallenge(issued: Issued): Query {
  return query(orm.insert(challenges).values(spentRow(issued)).onConflictDoNothing());
}

/** Notes in `holder` the last id that a ticket has been used for. It changes no row if that is already past `after`. */
export function spendTicket(issued: Issued, after: number, last: number): Query {
  const row = spentRow(issued, String(last));
  const isUnused = sql`cast(${challenges.holder} as integer) <= ${after}`;
  const advance = { target: challenges.challenge_id, set: { holder: row.holder }, setWhere: isUnused };
  return query(orm.insert(challenges).values(row).onConflictDoUpdate(advance));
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

export function selectInvites(
  bearer: Bearer,
  { after, limit, offset }: { after: string; limit: number; offset: number },
  now: number,
): Query<InviteRow> {
  return query(sql<InviteRow>`
    select *
    from invites
    where code_hash > ${after}
      and expires_at > ${now}
    order by code_hash
    limit ${adminLimit(bearer, limit)} offset ${offset}`);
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
