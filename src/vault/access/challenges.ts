import { ifSealed, seal } from "../../crypto/seal.ts";
import { randomId } from "../../crypto/tokens.ts";
import { type Binding, boundChallenge } from "../../protocol/binding.ts";
import { randomBytes, toBase64Url } from "../../protocol/bytes.ts";
import { LIFETIMES } from "../../protocol/limits.ts";
import { deleteExpiredChallenges, insertChallenge } from "../../store/queries/keys.ts";
import type { ChallengeRow } from "../../store/schema.ts";
import type { Vault } from "../core/context.ts";

export const CHALLENGE_BYTES = 32;

const LIFETIME = { tap: LIFETIMES.tapChallenge, enrolment: LIFETIMES.enrolmentChallenge };

/** A challenge has one purpose, and works only for whoever asked for it: an agent's id, or a code's hash. */
export interface ChallengeUse {
  purpose: keyof typeof LIFETIME;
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

/** The challenge, if the vault issued it for this use and it has not run out. */
export async function liveChallenge(
  vault: Vault,
  found: ChallengeRow | undefined,
  { purpose, holder }: ChallengeUse,
): Promise<ChallengeRow | undefined> {
  const row = await ifSealed(vault.keys, "challenge", found);
  return row?.purpose === purpose && row.holder === holder && vault.now() < row.expires_at ? row : undefined;
}
