// An agent's `max_entries_per_hour` limits how many different entries it may see or use in any hour. It slows down a
// leaked token that tries to read everything.

import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES } from "../../protocol/limits.ts";
import { type HourlyCap, selectAllowed, selectOldest } from "../../store/queries/exposures.ts";
import type { Caller } from "../access/gate.ts";
import type { Vault } from "../core/context.ts";

/** Describes the check for a read of these entries. Returns undefined if the caller has no cap. */
export function hourlyCapOf(caller: Caller, at: number, entryIds: number[]): HourlyCap | undefined {
  const cap = caller.max_entries_per_hour;
  return cap === null ? undefined : { agentId: caller.id, cap, at, entryIds };
}

/** Throws a 429 if showing this entry would take the caller past its cap. It is for a disclosure that a change records. */
export async function requireUnderHourlyCap(vault: Vault, caller: Caller, entryId: number): Promise<void> {
  const cap = hourlyCapOf(caller, vault.now(), [entryId]);
  if (!cap) return;

  const [[verdict]] = await vault.db.read(selectAllowed(cap));
  if (!verdict?.allowed) throw await overCap(vault, cap);
}

/** Makes the 429. Its `Retry-After` is when the oldest entry drops out of the hour. */
export async function overCap({ db }: Vault, hourlyCap: HourlyCap): Promise<VaultError> {
  const { cap, at } = hourlyCap;
  const [[oldest]] = await db.read(selectOldest(hourlyCap));
  const retryAfter = (oldest?.at ?? at) + LIFETIMES.hourlyCapWindow - at;
  const message = `This would take the agent past its cap of ${cap} entries an hour. Ask for fewer, or list with view=meta.`;
  return new VaultError("rate_limited", message, { reason: "hourly_cap", retryAfter });
}

/** For an answer that is still of use without its values. Returns undefined if the cap refused the disclosure. */
export async function unlessOverCap<Result>(disclosure: Promise<Result>): Promise<Result | undefined> {
  try {
    return await disclosure;
  } catch (error) {
    if (isOverCap(error)) return undefined;
    throw error;
  }
}

export function isOverCap(error: unknown): boolean {
  return error instanceof VaultError && error.details.reason === "hourly_cap";
}
