// Rate limits: on wrong codes and registration keys, on pairings, on scans, on jobs' tokens, and on webhooks' tests.
//
// A caller with no token is counted by subject, such as its address. Each subject is hashed, under the vault's key, to one
// of a fixed number of slots. So a flood can neither grow the table nor aim at someone else's slot. An agent and an
// identity rule each have a slot of their own, outside that range.

import { blindTerm } from "../../crypto/blind-index.ts";
import { networkOf } from "../../protocol/addresses.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES, LIMITS } from "../../protocol/limits.ts";
import { addToCount, selectFailures } from "../../store/queries/throttles.ts";
import type { Vault } from "../core/context.ts";
import { type RefusalDetail, refusalQuery } from "./refusals.ts";

const SLOTS = 2 ** 16;

interface Counter {
  /** Slots are stored, so their numbers must not change. */
  slot: number;
  limit: number;
  windowSeconds: number;
}

export function scansOfAgent(agentId: number): Counter {
  return { slot: -agentId, limit: LIMITS.scanDigestsPerHour, windowSeconds: LIFETIMES.scanWindow };
}

export function tokensOfRule(ruleId: number): Counter {
  return { slot: SLOTS + ruleId, limit: LIMITS.jobTokensPerWindow, windowSeconds: LIFETIMES.failureWindow };
}

export async function pairingsOfCaller(vault: Vault): Promise<Counter> {
  const slot = await slotOf(vault, "pairing.begin", networkOf(vault.ip));
  return { slot, limit: LIMITS.failuresPerWindow, windowSeconds: LIFETIMES.failureWindow };
}

export async function testsOfWebhook(vault: Vault, webhookId: number): Promise<Counter> {
  const slot = await slotOf(vault, "webhook.test", String(webhookId));
  return { slot, limit: LIMITS.failuresPerWindow, windowSeconds: LIFETIMES.failureWindow };
}

export interface Throttle {
  /** Throws a 429 once the address or a subject has used up its failures. */
  check(): Promise<void>;
  /** Counts a failure, and puts it in the audit log. */
  fail(reason: string, detail?: RefusalDetail): Promise<void>;
}

/** Failures of `action` are counted for the caller's address, and for each of `subjects`. */
export async function throttleFor(vault: Vault, action: string, ...subjects: string[]): Promise<Throttle> {
  const slots = await Promise.all([networkOf(vault.ip), ...subjects].map((subject) => slotOf(vault, action, subject)));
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
    async fail(reason, detail) {
      const refusal = refusalQuery(vault, { agentId: null, action, entryId: null, target: null, reason, ...detail });
      await vault.db.write([...slots.map((slot) => addToCount(slot, windowStart)), refusal]);
    },
  };
}

async function slotOf({ keys }: Vault, action: string, subject: string): Promise<number> {
  return (await blindTerm(keys, `throttle\n${action}\n${subject}`)) % SLOTS;
}

/** Adds to a counter. Returns undefined if there was room, and otherwise the seconds until there is more. */
export async function spend(
  vault: Vault,
  { slot, limit, windowSeconds }: Counter,
  amount: number,
): Promise<number | undefined> {
  const now = vault.now();
  const windowStart = now - (now % windowSeconds);
  const retryAfter = windowStart + windowSeconds - now;

  // The read lets a flood be refused without a write. The count after the write is the one that holds under a race.
  const [[before]] = await vault.db.read(selectFailures([slot], windowStart));
  if ((before?.failures ?? 0) + amount > limit) return retryAfter;
  const [, [after]] = await vault.db.transact(
    addToCount(slot, windowStart, amount),
    selectFailures([slot], windowStart),
  );
  return (after?.failures ?? Infinity) > limit ? retryAfter : undefined;
}
