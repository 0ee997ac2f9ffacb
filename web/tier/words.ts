// The words for a hosted tier's caps, which the console and the account page share.
import { count } from "../text/format.ts";

export const NOUNS = { agents: "agent", keys: "hardware key", vaults: "vault" };

/** What a tier caps inside a vault. */
export type Resource = "agents" | "keys";

/** A cap of null is unlimited. */
export function isFull(used: number, cap: number | null): boolean {
  return cap !== null && used >= cap;
}

/** Returns "4 of 5 agents", or "4 agents" if there is no cap. */
export function usedOfCap(used: number, cap: number | null, what: keyof typeof NOUNS): string {
  return cap === null ? count(used, NOUNS[what]) : `${used} of ${count(cap, NOUNS[what])}`;
}
