// When trust in an agent or a hardware key ends, whatever derives from it is revoked, for good.
//
// An agent's trust ends when it is locked, expires, stops being an admin, is given a new token, or is deleted. A key's ends
// when it is removed, or when its agent's does. What derives from them is sessions, jobs' tokens, challenges, invites,
// registration keys, pending requests, grants for brokered calls, and results that have not been collected.
//
// Each of those is also checked when it is used. But that check passes again once the agent is unlocked, so they are revoked
// here as well. A change only says whose trust it ends (`draft.ends`), and `commit` calls `revokeDerived` for the rest.

import { onlySealed, seal } from "../../crypto/seal.ts";
import { updateAgent } from "../../store/queries/agents.ts";
import { deleteKey } from "../../store/queries/keys.ts";
import { saveRegistrationKey } from "../../store/queries/registration-keys.ts";
import { saveRequest } from "../../store/queries/requests.ts";
import { deleteDerived, selectDerivedRegistrationKeys, selectDerivedRequests } from "../../store/queries/revocation.ts";
import type { AgentRow } from "../../store/schema.ts";
import { hasExpired, versionOf } from "../access/agent-rights.ts";
import type { Vault } from "../core/context.ts";
import type { Draft } from "../core/draft.ts";

/** Saves a change to an agent's row. Every such change comes through here. The caller must have checked the seal of `before`. */
export async function reviseAgent(draft: Draft, before: AgentRow, changes: Partial<AgentRow>): Promise<AgentRow> {
  const after = await seal(draft.keys, "agent", { ...before, ...changes, version: versionOf(before) + 1 });
  draft.write(updateAgent(after));

  // An expiry passes without any change being made. So the change that brings an agent back revokes too.
  const isShutOut = (row: AgentRow): boolean => row.locked === 1 || hasExpired(row, draft.now);
  const trustEnds =
    isShutOut(before) || isShutOut(after) || after.admin !== before.admin || after.token_hash !== before.token_hash;
  if (trustEnds) draft.ends.agents.add(after.id);
  return after;
}

export function removeHardwareKey(draft: Draft, id: string): void {
  draft.write(deleteKey(id));
  draft.ends.keys.add(id);
  draft.log({ action: "key.delete", target: `key:${id}` });
}

export async function revokeDerived({ db }: Vault, draft: Draft): Promise<void> {
  const ended = { agentIds: [...draft.ends.agents], keyIds: [...draft.ends.keys] };
  if (ended.agentIds.length + ended.keyIds.length === 0) return;
  const [keyRows, requestRows] = await db.read(
    selectDerivedRegistrationKeys(ended, draft.now),
    selectDerivedRequests(ended, draft.now),
  );

  // The session that makes the change is kept, so that an owner who replaces their own token can be shown the new one.
  const writes = deleteDerived(ended, draft.madeWith);
  const registrationKeys = await onlySealed(draft.keys, "registration_key", keyRows);
  for (const row of registrationKeys) {
    writes.push(saveRegistrationKey(await seal(draft.keys, "registration_key", { ...row, revoked_at: draft.now })));
  }
  for (const row of await onlySealed(draft.keys, "request", requestRows)) {
    writes.push(saveRequest(await seal(draft.keys, "request", { ...row, revoked: 1 })));
  }
  draft.writeFirst(...writes);

  const [cause] = draft.events;
  if (cause && registrationKeys.length > 0) {
    cause.facts = { ...cause.facts, revoked_registration_keys: registrationKeys.map(({ id }) => id) };
  }
}
