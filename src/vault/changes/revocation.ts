// When the grounds for something end, it is revoked, for good. A change only says which grounds it ends (`draft.ends`), and
// `commit` calls `revokeDerived` for the rest:
//
// - An agent is locked, expires, stops being an admin, is given a new token, or is deleted. That ends its sessions, jobs'
//   tokens, challenges, invites, registration keys, pending requests, grants for brokered calls, and uncollected results.
// - A hardware key is removed. That ends what its sessions asked for, and what it approved: invites, grants, leases,
//   identity rules and registration keys. The tap that removes it may keep any but the invites, and then answers for them.
// - An identity rule is deleted. That ends its jobs' tokens, and what they asked for.
// - An entry changes in any way. That ends the pending calls and the grants for it.
// - An agent gains or loses a scope or a lease. That ends its pending calls and grants for the entries concerned.
// - A backup is restored. That ends every pending request, grant, invite, one-time registration key and uncollected result,
//   since each may have been used after the backup. The recovery code stays, because it may be the owner's only way in.
// - Any of those also deletes the kept replies that it concerns (see replies.ts), and so does any change to an agent.
//
// Most of those are also checked when they are used. But such a check passes again once the agent is unlocked, or the
// entry is shared again, and it cannot tell whoever is waiting. So they are revoked here as well.

import { onlySealed, seal } from "../../crypto/seal.ts";
import { VaultError } from "../../protocol/errors.ts";
import { splitScopes } from "../../protocol/scopes.ts";
import { updateAgent } from "../../store/queries/agents.ts";
import { deleteIdentity, keyIdOfRule } from "../../store/queries/identities.ts";
import { deleteKey } from "../../store/queries/keys.ts";
import { saveRegistrationKey } from "../../store/queries/registration-keys.ts";
import { deleteAllReplies, deleteRepliesOf } from "../../store/queries/replies.ts";
import { deleteLease, deleteParts, saveRequest } from "../../store/queries/requests.ts";
import {
  deleteDerived,
  deleteResultsApprovedWith,
  selectApprovals,
  selectDerivedRegistrationKeys,
  selectDerivedRequests,
} from "../../store/queries/revocation.ts";
import type { AgentRow, LeaseRow } from "../../store/schema.ts";
import { hasExpired, versionOf } from "../access/agent-rights.ts";
import type { VerifiedTap } from "../access/tap.ts";
import type { Vault } from "../core/context.ts";
import type { Draft } from "../core/draft.ts";

/** Saves a change to an agent's row. Every such change comes through here. The caller must have checked the seal of `before`. */
export async function reviseAgent(draft: Draft, before: AgentRow, changes: Partial<AgentRow>): Promise<AgentRow> {
  const after = await seal(draft.keys, "agent", { ...before, ...changes, version: versionOf(before) + 1 });
  draft.write(updateAgent(after));
  draft.writeFirst(deleteRepliesOf([after.id]));

  // An expiry passes without any change being made. So the change that brings an agent back revokes too.
  const isShutOut = (row: AgentRow): boolean => row.locked === 1 || hasExpired(row, draft.now);
  const trustEnds =
    isShutOut(before) || isShutOut(after) || after.admin !== before.admin || after.token_hash !== before.token_hash;
  if (trustEnds) draft.ends.agents.add(after.id);

  const held = splitScopes(before.scopes);
  const holds = splitScopes(after.scopes);
  for (const scope of [...held, ...holds]) {
    if (held.includes(scope) !== holds.includes(scope)) draft.ends.reaches.push({ agentId: after.id, scope });
  }
  return after;
}

/** Call this for the rows of a lease that ends, and of one that begins, since an earlier one may have run out unnoticed. */
export function noteLeaseChange(draft: Draft, rows: readonly LeaseRow[]): void {
  for (const { agent_id, entry_id } of rows) draft.ends.reaches.push({ agentId: agent_id, entryId: entry_id });
}

export function removeHardwareKey(draft: Draft, id: string): void {
  draft.write(deleteKey(id));
  draft.ends.keys.add(id);
  draft.log({ action: "key.delete", target: `key:${id}` });
}

export function removeIdentityRule(draft: Draft, id: number): void {
  draft.write(...deleteIdentity(id));
  draft.ends.rules.add(id);
}

/** Spares these approvals of the keys that the draft removes. They are named one by one, so that none is kept unseen. */
export function keepApprovals(tap: VerifiedTap, draft: Draft, ids: readonly number[] = []): void {
  if (ids.length > 0 && draft.ends.keys.has(tap.evidence.credential_id)) {
    const message = "A key that is being removed cannot keep what it approved. Tap with another key.";
    throw new VaultError("conflict", message, { reason: "keeper_removed" });
  }
  for (const id of ids) draft.keeps.add(id);
}

export async function revokeDerived(vault: Vault, draft: Draft): Promise<void> {
  const approvalIds = await revokeApprovals(vault, draft);
  const { agents, keys, rules, entries, reaches, restored } = draft.ends;
  const keyIds = [...keys, ...[...rules].map(keyIdOfRule)];
  if (agents.size + keyIds.length + entries.size + reaches.length === 0 && !restored) return;

  const ended = { agentIds: [...agents], keyIds, entryIds: [...entries], reaches, approvalIds, restored };
  const [keyRows, requestRows] = await vault.db.read(
    selectDerivedRegistrationKeys(ended, draft.now),
    selectDerivedRequests(ended, draft.now),
  );

  // The session that makes the change is kept, so that an owner who replaces their own token can be shown the new one.
  const writes = deleteDerived(ended, draft.madeWith);
  const affectedAgents = [...agents, ...reaches.map(({ agentId }) => agentId)];
  writes.push(keyIds.length > 0 ? deleteAllReplies : deleteRepliesOf(affectedAgents, ended.entryIds));
  const registrationKeys = await onlySealed(draft.keys, "registration_key", keyRows);
  for (const row of registrationKeys) {
    writes.push(saveRegistrationKey(await seal(draft.keys, "registration_key", { ...row, revoked_at: draft.now })));
  }
  for (const { cause, ...row } of await onlySealed(draft.keys, "request", requestRows)) {
    const revoked = await seal(draft.keys, "request", { ...row, revoked: cause, expires_at: draft.now });
    writes.push(saveRequest(revoked), deleteParts(row.id));
  }
  draft.writeFirst(...writes);
  recordIds(draft, "revoked_registration_keys", registrationKeys);
}

/** Ends the leases and identity rules that the removed keys approved. Returns the ids of their other approvals that end. */
async function revokeApprovals({ db }: Vault, draft: Draft): Promise<number[]> {
  const keyIds = [...draft.ends.keys];
  if (keyIds.length === 0) return [];
  const [grants, leases, rules, registrationKeys] = await db.read(...selectApprovals(keyIds, draft.now));
  const ends = ({ id }: { id: number }): boolean => !draft.keeps.has(id);

  const endedLeases = leases.filter(ends);
  for (const id of idsOf(endedLeases)) draft.write(deleteLease(id));
  noteLeaseChange(draft, endedLeases);
  const endedRules = rules.filter(ends);
  for (const { id } of endedRules) removeIdentityRule(draft, id);
  draft.writeFirst(deleteResultsApprovedWith(keyIds));

  // The record of what is kept is what ties those things to the key that taps for this change.
  const kept = [...grants, ...leases, ...rules, ...registrationKeys].filter((row) => !ends(row));
  recordIds(draft, "kept", kept);
  recordIds(draft, "revoked_leases", endedLeases);
  recordIds(draft, "revoked_identities", endedRules);
  return idsOf([...grants, ...registrationKeys].filter(ends));
}

function idsOf(rows: readonly { id: number }[]): number[] {
  return [...new Set(rows.map(({ id }) => id))];
}

/** Adds a list to the facts of the change's first event. Its name is storage format. */
function recordIds(draft: Draft, name: string, rows: readonly { id: number }[]): void {
  const [cause] = draft.events;
  if (cause && rows.length > 0) cause.facts = { ...cause.facts, [name]: idsOf(rows) };
}
