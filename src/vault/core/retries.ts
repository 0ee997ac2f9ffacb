// Limits how often callers can make the vault ask another service for something that they all share: a minted credential,
// or an issuer's keys. One request asks while the others wait, and asking again is rationed.

import { LIMITS, MINUTE } from "../../protocol/limits.ts";

/** How long others leave the asking to the request that began it. It matters only if that request dies. */
export const CLAIM_SECONDS = 12;

/** These add up to more than a claim lasts, and are few, since a Worker may make only so many calls to its database. */
const PAUSES_MS = [50, 100, 200, 400, 800, 1600, 3200, 3200, 3500];

/** Yields at once, and then after each pause. A Worker's requests cannot share a promise, so one that waits must poll. */
export async function* polls(): AsyncGenerator<void> {
  yield;
  for (const ms of PAUSES_MS) {
    await new Promise((resolve) => setTimeout(resolve, ms));
    yield;
  }
}

/** Adds a retry to the times of those in the last minute. Returns undefined if there have been too many. */
export function withRetry(times: readonly number[], now: number): number[] | undefined {
  const recent = times.filter((at) => at > now - MINUTE);
  return recent.length < LIMITS.retriesPerMinute ? [...recent, now] : undefined;
}
