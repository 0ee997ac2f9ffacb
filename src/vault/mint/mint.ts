// Gets a short-lived credential for an entry: the one that is stored, or else a new one from the provider. The entry's own
// key never leaves the vault for anyone else.
//
// Minting is no change to the entry, and takes no tap. A credential is stored encrypted, and bound to the entry's version,
// so that it is of no use after any edit.

import { decrypt, encrypt } from "../../crypto/envelope.ts";
import { PLACES } from "../../crypto/labels.ts";
import type { BrokerAuth } from "../../protocol/broker/settings.ts";
import { deleteExpiredMinted, saveMinted, selectMinted } from "../../store/queries/minted.ts";
import type { EntryRow } from "../../store/schema.ts";
import { aws } from "./aws.ts";
import { githubApp } from "./github-app.ts";
import { type Minted, type Minter, type Minting, mintFailed } from "./minter.ts";
import { oauth2 } from "./oauth2.ts";

export const MINTERS: Partial<Record<BrokerAuth, Minter>> = { oauth2, github_app: githubApp, aws };

/** AWS's SDKs ask again for credentials that have less than five minutes left, so a stored one must have more. */
const RENEW_AHEAD_SECONDS = 360;
const LONGEST_KEPT_SECONDS = 86_400;
const SHARED = 0;

interface Stored extends Minted {
  renewAt: number;
}

/** `rejected` is a credential that the service has just refused, and that is not to be used again. */
export async function currentCredential(
  minter: Minter,
  minting: Minting,
  entry: EntryRow,
  rejected?: string,
): Promise<{ credential: Minted; isStored: boolean }> {
  const { db, keys, now } = minting.vault;
  const agent_id = minter.isPerAgent ? minting.agent.id : SHARED;
  const place = PLACES.minted(entry.id, entry.stamp, entry.version, agent_id);

  const [[row]] = await db.read(selectMinted(entry.id, agent_id));
  const stored = row && (await decrypt<Stored>(keys, place, row.envelope));
  if (stored && now() < stored.renewAt && stored.value !== rejected) return { credential: stored, isStored: true };

  const minted = await minter.mint(minting);
  const lifetime = Math.min(minted.expiresAt - now(), LONGEST_KEPT_SECONDS);
  if (!(lifetime > 0))
    throw mintFailed("The provider's credential has no expiry, or has already expired. Check the clocks");

  const renewAt = now() + lifetime - Math.min(RENEW_AHEAD_SECONDS, Math.ceil(lifetime / 2));
  const envelope = await encrypt(keys, place, { ...minted, renewAt } satisfies Stored);
  const expires_at = now() + lifetime;
  await db.write([deleteExpiredMinted(now()), saveMinted({ entry_id: entry.id, agent_id, expires_at, envelope })]);
  return { credential: minted, isStored: false };
}
