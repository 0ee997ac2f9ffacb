// The recovery code, which gets the owner back in when every hardware key is lost.
//
// The browser makes the code and derives two things from it. One is a proof, of which the vault keeps a digest. The other
// encrypts ("wraps") the key of the hardware-only fields, which the API calls the L3 key. The vault sees neither the code
// nor the L3 key.

import { ifSealed, onlySealed, seal } from "../../crypto/seal.ts";
import { sha256Hex } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { NewRecovery, Recovery, RecoveryUpdate, Revocable } from "../../protocol/wire/keys.ts";
import { selectAllAgents } from "../../store/queries/agents.ts";
import { deleteWraps, saveRecovery, saveWraps, selectRecovery } from "../../store/queries/recovery.ts";
import { selectUnrevokedRegistrationKeys } from "../../store/queries/registration-keys.ts";
import type { RecoveryRow } from "../../store/schema.ts";
import type { EnrolledKey } from "../access/enrolled-keys.ts";
import type { Gate } from "../access/gate.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { replaceToken } from "../agents/agents.ts";
import { revokeRegistrationKeys } from "../agents/registration.ts";
import { commit } from "../changes/commit.ts";
import { removeHardwareKey } from "../changes/revocation.ts";
import type { Vault } from "../core/context.ts";
import type { Draft } from "../core/draft.ts";

function present(row: RecoveryRow | undefined): Recovery {
  if (!row) return { set: false };
  const { l3_key_id, l3_wrap, set_by, created_at } = row;
  return { set: true, l3_key_id, l3_wrap, set_by, created_at };
}

export async function getRecovery(gate: Gate<"admin">): Promise<Recovery> {
  const [, [row]] = await gate.read(selectRecovery);
  return present(await ifSealed(gate.vault.keys, "recovery", row));
}

export function setRecovery(tap: VerifiedTap, input: RecoveryUpdate): Promise<Recovery> {
  return commit(tap, [selectRecovery], async (draft, [found]) => {
    const before = await ifSealed(draft.keys, "recovery", found);
    if (before && before.l3_key_id !== input.l3_key_id && !input.abandon_l3_key) throw otherL3Key();
    if (before?.l3_key_id !== input.l3_key_id) draft.write(deleteWraps);
    for (const { key_id, wrap } of input.key_wraps ?? []) {
      if (tap.enrolledKeys.some(({ key }) => key.id === key_id)) draft.write(saveWraps(key_id, [wrap]));
    }
    return present(await storeRecovery(draft, input, tap.caller.id));
  });
}

export async function storeRecovery(draft: Draft, input: NewRecovery, agentId: number): Promise<RecoveryRow> {
  const { proof, l3_key_id, l3_wrap } = input;
  const verifier = await sha256Hex(proof);
  const facts = { id: 1, verifier, l3_key_id, l3_wrap, set_by: agentId, created_at: draft.now };
  const row = await seal(draft.keys, "recovery", facts);
  draft.write(saveRecovery(row));
  draft.log({ action: "recovery.set", facts: { l3_key_id } });
  return row;
}

/** Two browsers that each made an L3 key must not both think that theirs is the vault's. */
export function otherL3Key(): VaultError {
  const message =
    "The key that was sent for hardware-only fields is not the vault's. Sign in again, and redo the change.";
  return new VaultError("conflict", message, { reason: "other_l3_key" });
}

/**
 * Revokes what the owner says was lost, during a recovery. `spared` is the id of the owner that is recovering. An agent
 * whose token is revoked keeps its row and its scopes, so giving it a new token puts it back to work.
 */
export async function revokeLost(
  vault: Vault,
  draft: Draft,
  lost: readonly Revocable[],
  { enrolledKeys, spared }: { enrolledKeys: readonly EnrolledKey[]; spared: number },
): Promise<void> {
  if (lost.includes("keys")) {
    for (const { key } of enrolledKeys) removeHardwareKey(draft, key.id);
  }
  if (!lost.includes("admin_tokens") && !lost.includes("agent_tokens")) return;

  const [agents, registrationKeys] = await vault.db.read(selectAllAgents, selectUnrevokedRegistrationKeys);
  if (lost.includes("agent_tokens")) await revokeRegistrationKeys(draft, registrationKeys);
  for (const agent of await onlySealed(draft.keys, "agent", agents)) {
    const isLost = lost.includes(agent.admin ? "admin_tokens" : "agent_tokens");
    if (isLost && agent.id !== spared) await replaceToken(draft, agent);
  }
}
