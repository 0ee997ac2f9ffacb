// The challenges that hardware keys sign. Each is random, short-lived, and works once.

import { ifSealed, seal } from "../../crypto/seal.ts";
import { randomId } from "../../crypto/tokens.ts";
import { type Binding, boundChallenge } from "../../protocol/binding.ts";
import { randomBytes, toBase64Url } from "../../protocol/bytes.ts";
import { LIFETIMES } from "../../protocol/limits.ts";
import { advanceKey, deleteExpiredChallenges, insertChallenge } from "../../store/queries/keys.ts";
import type { Query } from "../../store/query.ts";
import type { ChallengeRow, KeyRow } from "../../store/schema.ts";
import type { Vault } from "../core/context.ts";
import { keyFailure } from "./webauthn.ts";

export const CHALLENGE_BYTES = 32;

const LIFETIME = { tap: LIFETIMES.tapChallenge, enrolment: LIFETIMES.enrolmentChallenge };

/** A challenge has one purpose, and works only for whoever asked for it. */
export interface ChallengeUse {
  purpose: keyof typeof LIFETIME;
  /** Who asked: an admin's id for a tap, and the keyed hash of a code for an enrolment. */
  holder: string;
}

export async function issueChallenge(vault: Vault, use: ChallengeUse, binding?: Binding): Promise<ChallengeRow> {
  const now = vault.now();
  const random = randomBytes(CHALLENGE_BYTES);
  const row = await seal(vault.keys, "challenge", {
    ...use,
    challenge_id: randomId(),
    challenge: binding ? await boundChallenge(random, binding) : toBase64Url(random),
    nonce: binding ? toBase64Url(random) : null,
    created_at: now,
    expires_at: now + LIFETIME[use.purpose],
  });
  await vault.db.write([deleteExpiredChallenges(now), insertChallenge(row)]);
  return row;
}

/** Returns the challenge if the vault issued it for this use and it has not expired. */
export async function liveChallenge(
  vault: Vault,
  found: ChallengeRow | undefined,
  { purpose, holder }: ChallengeUse,
): Promise<ChallengeRow | undefined> {
  const row = await ifSealed(vault.keys, "challenge", found);
  if (row?.purpose !== purpose || row.holder !== holder) return undefined;
  return vault.now() < row.expires_at ? row : undefined;
}

/**
 * Uses up a challenge and advances the key's signature counter. This is a separate transaction, so the challenge is
 * gone whatever becomes of the request. When requests race, `useUp` must change a row for exactly one of them.
 */
export async function spendChallenge(vault: Vault, useUp: Query, key: KeyRow, signCount: number): Promise<void> {
  const advanced = await seal(vault.keys, "key", { ...key, sign_count: signCount, last_used_at: vault.now() });
  const [challengesSpent, keysAdvanced] = await vault.db.write([useUp, advanceKey(advanced)]);
  if (challengesSpent !== 1) throw keyFailure("bad_challenge");
  if (keysAdvanced !== 1) throw keyFailure("sign_count");
}
