// The three codes that let someone without a token enrol a hardware key:
//   - The setup code, which the host is given, claims a new vault.
//   - An invite, which an admin makes with a tap, adds one key to an admin.
//   - The recovery code gets the owner back in when every key is lost.

import { ifSealed, onlySealed } from "../../crypto/seal.ts";
import { isToken, sameSecret } from "../../crypto/tokens.ts";
import { sha256Hex } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { Rows } from "../../store/database.ts";
import { selectAdmins } from "../../store/queries/agents.ts";
import { selectInvite, selectKeysAndOwners } from "../../store/queries/keys.ts";
import { selectRecovery } from "../../store/queries/recovery.ts";
import { selectIsUsed, selectState } from "../../store/queries/vault-state.ts";
import type { Query } from "../../store/query.ts";
import type { AgentRow, InviteRow, KeyRow, RecoveryRow, StateRow } from "../../store/schema.ts";
import { isActiveAdmin, isUnrestrictedAdmin } from "../access/agent-rights.ts";
import { activeKeys, type EnrolledKey, verifyEnrolledKeys } from "../access/enrolled-keys.ts";
import { throttleFor } from "../audit/throttle.ts";
import { badSetting } from "../core/config.ts";
import type { Vault } from "../core/context.ts";
import { verifyState } from "../core/state.ts";
import { currentSetupCode, dropSetupCodeIfUsed } from "./setup-code.ts";

/** A code that has been checked. `owner` is the admin that gets the key. If it is unset, a new owner is created. */
export type EnrolmentCode = { enrolledKeys: EnrolledKey[]; recovery: RecoveryRow | undefined } & (
  | { kind: "setup" | "recovery"; owner: AgentRow | undefined }
  | { kind: "invite"; owner: AgentRow; invite: InviteRow }
);

type CodeQueries = readonly [
  typeof selectIsUsed,
  Query<InviteRow>,
  Query<RecoveryRow>,
  Query<AgentRow>,
  Query<KeyRow>,
  Query<AgentRow>,
];

/** Returns the queries whose rows `verifyEnrolmentCode` needs. */
export async function enrolmentCodeQueries(code: string): Promise<CodeQueries> {
  return [selectIsUsed, selectInvite(await sha256Hex(code)), selectRecovery, selectAdmins, ...selectKeysAndOwners];
}

/**
 * Reads and checks a code, and limits how many wrong ones an address may try.
 *
 * A right invite or recovery code always passes. Neither can be guessed, and a stranger behind the same address must not
 * be able to block a recovery. A person may have chosen the setup code, so a limited address is not told if it has that right.
 */
export async function checkCode(vault: Vault, code: string): Promise<EnrolmentCode> {
  const throttle = await throttleFor(vault, "key.enrol");
  const [[stateRow], ...rows] = await vault.db.read(selectState, ...(await enrolmentCodeQueries(code)));
  const state = await verifyState(vault.keys, stateRow);
  await dropSetupCodeIfUsed(vault, state);
  try {
    const verified = await verifyEnrolmentCode(vault, code, state, rows);
    if (verified.kind === "setup") await throttle.check();
    return verified;
  } catch (error) {
    if (error instanceof VaultError && error.details.reason === "bad_code") {
      await throttle.check();
      await throttle.fail("bad_code");
    }
    throw error;
  }
}

/** Works out which kind of code this is, and throws if it is none that works now. */
export async function verifyEnrolmentCode(
  vault: Vault,
  code: string,
  state: StateRow,
  [[usage], [inviteRow], [recoveryRow], adminRows, keyRows, ownerRows]: Rows<CodeQueries>,
): Promise<EnrolmentCode> {
  const enrolledKeys = await verifyEnrolledKeys(vault, keyRows, ownerRows);
  const recovery = await ifSealed(vault.keys, "recovery", recoveryRow);
  const admins = await onlySealed(vault.keys, "agent", adminRows);
  const activeAdmins = admins.filter((row) => isActiveAdmin(row, vault.now()));
  const digest = await sha256Hex(code);

  if (recovery?.verifier === digest) {
    const owner = activeAdmins.find((row) => row.all_access && isUnrestrictedAdmin(row));
    return { kind: "recovery", owner, enrolledKeys, recovery };
  }

  if (isToken("invite", code)) {
    const invite = await ifSealed(vault.keys, "invite", inviteRow);
    if (invite?.code_hash !== digest || vault.now() >= invite.expires_at) throw badCode();
    const owner = activeAdmins.find(({ id }) => id === invite.agent_id);
    const inviterIsActive = activeAdmins.some(({ id }) => id === invite.invited_by);
    const signerIsActive = activeKeys(enrolledKeys).some(({ id }) => id === invite.signed_with);
    if (!owner || !inviterIsActive || !signerIsActive) throw badCode();
    return { kind: "invite", owner, invite, enrolledKeys, recovery };
  }

  if (state.setup_done || usage?.used !== 0) throw badCode();
  const setupCode = await currentSetupCode(vault);
  if (setupCode === null) throw badCode();
  if (setupCode === undefined) throw badSetting("COVAULT_SETUP_CODE", "is not set, so nobody can claim this vault.");
  if (!(await sameSecret(code, setupCode))) throw badCode();
  // A vault that was adopted from before scopes already has admins, and the first of them gets the key.
  return { kind: "setup", owner: activeAdmins[0], enrolledKeys, recovery };
}

function badCode(): VaultError {
  const message = "The code is wrong, used or expired. Check it, or ask for a new one.";
  return new VaultError("forbidden", message, { reason: "bad_code" });
}
