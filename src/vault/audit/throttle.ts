// Slows down the guessing of codes and registration keys, by callers that have no token.
//
// Failures are counted by subject, such as the caller's address. Each subject is hashed, under the vault's key, to one of
// a fixed number of rows. So a flood can neither grow the table nor aim at someone else's row.

import { blindTerm } from "../../crypto/blind-index.ts";
import { networkOf } from "../../protocol/addresses.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES, LIMITS } from "../../protocol/limits.ts";
import { countFailure, selectFailures } from "../../store/queries/throttles.ts";
import type { Vault } from "../core/context.ts";
import { refusalQuery } from "./refusals.ts";

const SLOTS = 2 ** 16;

export interface Throttle {
  /** Throws a 429 once the address or a subject has used up its failures. */
  check(): Promise<void>;
  /** Counts a failure, and puts it in the audit log. */
  fail(reason: string): Promise<void>;
}

/** Failures of `action` are counted for the caller's address, and for each of `subjects`. */
export async function throttleFor(vault: Vault, action: string, ...subjects: string[]): Promise<Throttle> {
  const names = [networkOf(vault.ip), ...subjects].map((subject) => `throttle\n${action}\n${subject}`);
  const hashes = await Promise.all(names.map((name) => blindTerm(vault.keys, name)));
  const slots = hashes.map((hash) => hash % SLOTS);
  const now = vault.now();
  const windowStart = now - (now % LIFETIMES.failureWindow);
  return {
    async check() {
      const [[row]] = await vault.db.read(selectFailures(slots, windowStart));
      if ((row?.failures ?? 0) < LIMITS.failuresPerWindow) return;
      const retryAfter = windowStart + LIFETIMES.failureWindow - now;
      const message = `Too many failed attempts. Try again in ${Math.ceil(retryAfter / 60)} min.`;
      throw new VaultError("rate_limited", message, { reason: "too_many_failures", retryAfter });
    },
    async fail(reason) {
      const refusal = refusalQuery(vault, { agentId: null, action, entryId: null, target: null, reason });
      await vault.db.write([...slots.map((slot) => countFailure(slot, windowStart)), refusal]);
    },
  };
}
