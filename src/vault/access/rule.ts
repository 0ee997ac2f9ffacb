// The access rule: who may read or use which entry. It is decided here and nowhere else.
//
// An agent and an entry each have a list of scopes. An agent can reach an entry in three ways:
//   1. Their lists share a scope. An empty list shares nothing.
//   2. The agent has a lease on the entry, which the owner granted for a limited time.
//   3. The agent has all-access.
//
// Being an admin is not among them. An admin can change any entry, but reads only those that it reaches.
//
// store/queries/access-rule.ts applies `mayRead` in SQL, so that a query fetches only likely rows. The database is not
// trusted, though, so each row that comes back has its seal checked and is then put to the functions below.

import { isSealed } from "../../crypto/seal.ts";
import { sharesScope, splitScopes } from "../../protocol/scopes.ts";
import type { EntryRow, LeaseRow } from "../../store/schema.ts";
import type { Vault } from "../core/context.ts";
import type { AgentRights } from "./agent-rights.ts";

type Reader = Pick<AgentRights, "scopes" | "all_access">;
type Scoped = Pick<EntryRow, "scopes">;

/** Whether a token may get, list, search or resolve an entry, or ask for its one-time code. */
export function mayRead(caller: Reader, entry: Scoped, hasLease: boolean): boolean {
  return caller.all_access || sharesScope(caller, entry) || hasLease;
}

/** A brokered call acts in the owner's name, so all-access alone is not enough. */
export function mayBroker(caller: Reader, entry: Scoped, hasLease: boolean): boolean {
  return sharesScope(caller, entry) || hasLease;
}

/**
 * Whether an admin route may show an admin more of an entry than its id: its history, its use-only values after a tap,
 * its values in the answer to an edit, or its name in a report. A lease does not count, because it lends the current
 * readable values and no more.
 */
export function mayAdminRead(caller: Reader, entry: Scoped): boolean {
  return caller.all_access || sharesScope(caller, entry);
}

/** Whether an admin may be shown what spans entries that cannot be checked one by one: a backup, or an erased entry's calls. */
export function mayAdminReadAll(caller: Reader): boolean {
  return caller.all_access;
}

/**
 * Whether an admin may be shown the values in a parked change to these entries. Its maker sent them. Anyone else must reach
 * every one of the entries, and must have no hourly cap, which cannot count entries that do not exist yet.
 */
export function mayViewParkedValues(caller: AgentRights, makerId: number, entries: readonly Scoped[]): boolean {
  if (caller.id === makerId) return true;
  return caller.max_entries_per_hour === null && entries.every((entry) => mayAdminRead(caller, entry));
}

/**
 * Whether an agent still has an entry that it made in a sandbox. The owner takes one away by changing its scopes. A lease
 * does not count, because it never allows a write.
 */
export function mayChangeOwnEntry(caller: Reader, entry: Scoped): boolean {
  return caller.all_access || sharesScope(caller, entry);
}

/**
 * Whether an agent's pairing may propose new values for an entry, which still takes a tap. It may for one that was withheld
 * from it, since that is its project's. A lease does not count.
 */
export function mayProposeUpdate(
  caller: Reader & { id: number },
  entry: Scoped,
  { withheld_from }: { withheld_from?: number },
): boolean {
  return caller.all_access || sharesScope(caller, entry) || withheld_from === caller.id;
}

/** Whether a sandbox write may give an entry these scopes. An agent can share only with scopes that it holds itself. */
export function mayAssignScopes(caller: Reader, scopes: string): boolean {
  const held = splitScopes(caller.scopes);
  return splitScopes(scopes).every((scope) => held.includes(scope));
}

/** Whether the vault granted this lease, and it has not ended. */
export async function isLiveLease(vault: Vault, lease: LeaseRow): Promise<boolean> {
  return vault.now() < lease.expires_at && (await isSealed(vault.keys, "lease", lease));
}
