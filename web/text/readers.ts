// Says who reaches an entry, and why. It follows the access rule in src/vault/access/rule.ts, which is what decides.
import { splitScopes } from "../../src/protocol/scopes.ts";
import type { Agent } from "../../src/protocol/wire/agents.ts";
import type { EntryMeta } from "../../src/protocol/wire/entries.ts";
import type { Lease } from "../../src/protocol/wire/requests.ts";
import { nowInSeconds, quote, relativeTime } from "./format.ts";
import { scopesOfEntry } from "./scopes.ts";

export interface Reason {
  kind: "scope" | "group" | "all-access" | "lease";
  text: string;
}

/** Returns every way in which the agent reaches the entry. It is empty if there is none. */
export function reasonsToReach(agent: Agent, entry: EntryMeta, leases: readonly Lease[]): Reason[] {
  const held = splitScopes(agent.scopes);
  const reasons = scopesOfEntry(entry)
    .filter(({ scope }) => held.includes(scope))
    .map(
      ({ scope, label }): Reason =>
        scope === agent.scope
          ? { kind: "scope", text: "shared with it" }
          : { kind: "group", text: `through ${quote(label)}` },
    );
  if (agent.all_access) reasons.push({ kind: "all-access", text: "has all-access" });

  const own = leases.filter(({ agent_id, entry_ids }) => agent_id === agent.id && entry_ids.includes(entry.id));
  const end = Math.max(...own.map(({ expires_at }) => expires_at));
  if (end > nowInSeconds()) reasons.push({ kind: "lease", text: `by a lease that ends ${relativeTime(end)}` });
  return reasons;
}
