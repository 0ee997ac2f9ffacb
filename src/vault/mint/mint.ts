// Gets a short-lived credential for an entry: the one that is stored, or else a new one from the provider. The entry's own
// key never leaves the vault for anyone else.
//
// Minting is no change to the entry, and takes no tap. A credential is stored encrypted, and bound to the entry's version,
// so that it is of no use after any edit. The same row says who is minting, and how often that was retried.

import { decrypt, encrypt } from "../../crypto/envelope.ts";
import { PLACES } from "../../crypto/labels.ts";
import type { BrokerAuth } from "../../protocol/broker/settings.ts";
import { VaultError } from "../../protocol/errors.ts";
import { MINUTE } from "../../protocol/limits.ts";
import { deleteExpiredMinted, replaceMinted, selectMinted } from "../../store/queries/minted.ts";
import type { EntryRow } from "../../store/schema.ts";
import { CLAIM_SECONDS, polls, withRetry } from "../core/retries.ts";
import { aws } from "./aws.ts";
import { githubApp } from "./github-app.ts";
import { type Minted, type Minter, type Minting, mintFailed } from "./minter.ts";
import { oauth2 } from "./oauth2.ts";

export const MINTERS: Partial<Record<BrokerAuth, Minter>> = { oauth2, github_app: githubApp, aws };

/** AWS's SDKs ask again for credentials that have less than five minutes left, so a stored one must have more. */
const RENEW_AHEAD_SECONDS = 360;
const LONGEST_KEPT_SECONDS = 86_400;
const SHARED = 0;

/** All that is kept for an entry. Until a mint has succeeded, `value` is empty and both of its times are 0. */
interface Stored extends Minted {
  renewAt: number;
  /** Until this time, some request is asking the provider. */
  claimedUntil?: number;
  /** Why the last mint gave nothing, if it did not. */
  failure?: string;
  /** The times of the latest mints that followed a failure or a rejection. */
  retries?: number[];
}

const NOTHING_YET: Stored = { value: "", expiresAt: 0, renewAt: 0 };
const UNFINISHED = "The provider has not answered.";

/**
 * `rejected` is a credential that the service has just refused. It is returned again only if too many have been, since an
 * agent can provoke a refusal at will. `isStored` says that there was no wait.
 */
export async function currentCredential(
  minter: Minter,
  minting: Minting,
  entry: EntryRow,
  rejected?: string,
): Promise<{ credential: Minted; isStored: boolean }> {
  const { db, keys, now } = minting.vault;
  const agent_id = minter.isPerAgent ? minting.agent.id : SHARED;
  const place = PLACES.minted(entry.id, entry.stamp, entry.version, agent_id);

  /** Returns the new envelope, or undefined if another request or an edit has replaced the previous one. */
  async function replace(previous: string | undefined, stored: Stored): Promise<string | undefined> {
    const envelope = await encrypt(keys, place, stored);
    const expires_at = Math.max(Math.min(stored.expiresAt, now() + LONGEST_KEPT_SECONDS), now() + MINUTE);
    const row = { entry_id: entry.id, agent_id, expires_at, envelope };
    const [replaced] = await db.write([replaceMinted(previous, row), deleteExpiredMinted(now())]);
    return replaced === 1 ? envelope : undefined;
  }

  let isStored = true;
  for await (const _ of polls()) {
    const [[row]] = await db.read(selectMinted(entry.id, agent_id));
    const stored = (row && (await decrypt<Stored>(keys, place, row.envelope))) ?? NOTHING_YET;
    const isFresh = now() < stored.renewAt;
    if (isFresh && stored.value !== rejected) return { credential: stored, isStored };
    isStored = false;
    if (now() < (stored.claimedUntil ?? 0)) continue;

    const isRetry = isFresh || stored.failure !== undefined;
    const retries = isRetry ? withRetry(stored.retries ?? [], now()) : (stored.retries ?? []);
    if (!retries && now() < stored.expiresAt) return { credential: stored, isStored };
    if (!retries) throw failedBefore(stored.failure);

    const claimed = { ...stored, retries, claimedUntil: now() + CLAIM_SECONDS, failure: UNFINISHED };
    const claim = await replace(row?.envelope, claimed);
    if (!claim) continue;

    const minted = await mint(minter, minting).catch(async (error) => {
      await replace(claim, {
        ...claimed,
        claimedUntil: 0,
        failure: error instanceof VaultError ? error.message : UNFINISHED,
      });
      throw error;
    });
    await replace(claim, { ...minted, retries });
    return { credential: minted, isStored };
  }
  throw failedBefore();
}

async function mint(minter: Minter, minting: Minting): Promise<Stored> {
  const minted = await minter.mint(minting);
  const now = minting.vault.now();
  const lifetime = Math.min(minted.expiresAt - now, LONGEST_KEPT_SECONDS);
  if (!(lifetime > 0)) {
    throw mintFailed("The provider's credential has no expiry, or has already expired. Check the clocks");
  }
  return { ...minted, renewAt: now + lifetime - Math.min(RENEW_AHEAD_SECONDS, Math.ceil(lifetime / 2)) };
}

function failedBefore(failure: string = UNFINISHED): VaultError {
  return new VaultError("upstream_error", `${failure} (The provider can be asked again within a minute.)`, {
    reason: "mint_failed",
  });
}
