// What a minter is. It trades an entry's long-lived key for a short-lived credential, at the key's provider.
//
// To add one: name its `auth` and settings in src/protocol/broker/settings.ts, write a file like oauth2.ts, and
// list it in mint.ts.

import { fromUtf8, toUtf8 } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { maskAll, Patterns } from "../../protocol/mask/masker.ts";
import type { Broker } from "../../protocol/wire/entries.ts";
import type { Vault } from "../core/context.ts";

export interface Minting {
  vault: Vault;
  /** It has passed `problemWithAuth`, so it has the keys that its `auth` requires. */
  broker: Broker;
  secret: string;
  /** The value of the broker's `key_id_field`, if it has one. */
  keyId: string | undefined;
  agent: { id: number; name: string };
}

export interface Minted {
  value: string;
  expiresAt: number;
}

export interface Minter {
  /** Whether each agent gets a credential of its own. Otherwise they share one. */
  isPerAgent?: true;
  mint(minting: Minting): Promise<Minted>;
}

const REASON_CHARS = 300;

/** `reason` may be the provider's own words. `sent` is whatever went to it that it must not be able to echo. */
export function mintFailed(problem: string, reason = "", sent: readonly string[] = []): VaultError {
  const masked = fromUtf8(maskAll(new Patterns(sent, 2), toUtf8(reason)));
  const oneLine = masked
    .replace(/[\p{C}\s]+/gu, " ")
    .trim()
    .slice(0, REASON_CHARS);
  const message = oneLine ? `${problem}: ${oneLine}` : `${problem}.`;
  return new VaultError("upstream_error", message, { reason: "mint_failed" });
}

/** Returns an empty object for anything that is not a JSON object. */
export function objectIn(text: string): Record<string, unknown> {
  try {
    return { ...JSON.parse(text) };
  } catch {
    return {};
  }
}
