// The codes that let someone without a token enrol a hardware key.
import { ifSealed, onlySealed } from "../../crypto/seal.ts";
import { isToken, sameSecret } from "../../crypto/tokens.ts";
import { sha256Hex } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { Rows } from "../../store/database.ts";
import { selectAdmins } from "../../store/queries/agents.ts";
import { selectInvite, selectKeysAndOwners } from "../../store/queries/keys.ts";
import { selectRecovery } from "../../store/queries/recovery.ts";
import { selectState } from "../../store/queries/vault-state.ts";
import type { AgentRow, InviteRow, RecoveryRow, StateRow } from "../../store/schema.ts";
import { isActiveAdmin, isUnrestrictedAdmin } from "../access/agent-rights.ts";
import { activeKeys, type EnrolledKey, verifyEnrolledKeys } from "../access/enrolled-keys.ts";
import { throttleFor } from "../audit/throttle.ts";
import { badSetting } from "../core/config.ts";
import type { Vault } from "../core/context.ts";
import { verifyState } from "../core/state.ts";

/** What a code allows, and for whom. Where there is no owner to give the key to, one is created. */
export type EnrolmentCode = { holders: EnrolledKey[]; recovery: RecoveryRow | undefined } & (
  | { kind: "setup" | "recovery"; owner: AgentRow | undefined }
  | { kind: "invite"; owner: AgentRow; invite: InviteRow }
);

export async function enrolmentCodeQueries(code: string) {
  return [selectInvite(await sha256Hex(code)), selectRecovery, selectAdmins, ...selectKeysAndOwners] as const;
}

/**
 * Wrong codes are rate-limited by address. A right invite or recovery code always passes: neither can be guessed, and a
 * stranger behind the same address must not be able to block a recovery. A person may have chosen the setup code,
 * so a limited address is not told whether it has that right.
 */
export async function checkCode(vault: Vault, code: string): Promise<EnrolmentCode> {
  const throttle = await throttleFor(vault, "key.enrol");
  const [[state], ...rows] = await vault.db.read(selectState, ...(await enrolmentCodeQueries(code)));
  try {
    const grant = await verifyEnrolmentCode(vault, code, await verifyState(vault.keys, state), rows);
    if (grant.kind === "setup") await throttle.check();
    return grant;
  } catch (error) {
    if (error instanceof VaultError && error.details.reason === "bad_code") {
      await throttle.check();
      await throttle.fail("bad_code");
    }
    throw error;
  }
}

export async function verifyEnrolmentCode(
  vault: Vault,
  code: string,
  state: StateRow,
  [[foundInvite], [foundRecovery], adminRows, ...keyRows]: Rows<Awaited<ReturnType<typeof enrolmentCodeQueries>>>,
): Promise<EnrolmentCode> {
  const holders = await verifyEnrolledKeys(vault, ...keyRows);
  const recovery = await ifSealed(vault.keys, "recovery", foundRecovery);
  const admins = (await onlySealed(vault.keys, "agent", adminRows)).filter((row) => isActiveAdmin(row, vault.now()));
  const digest = await sha256Hex(code);

  if (recovery?.verifier === digest) {
    const owner = admins.find((row) => row.all_access && isUnrestrictedAdmin(row));
    return { kind: "recovery", owner, holders, recovery };
  }
  if (isToken("invite", code)) {
    const invite = await ifSealed(vault.keys, "invite", foundInvite);
    const owner = admins.find(({ id }) => id === invite?.agent_id);
    const live =
      invite?.code_hash === digest &&
      vault.now() < invite.expires_at &&
      admins.some(({ id }) => id === invite.invited_by) &&
      activeKeys(holders).some(({ id }) => id === invite.signed_with);
    if (live && owner) return { kind: "invite", owner, invite, holders, recovery };
  } else if (!state.setup_done && holders.length === 0) {
    const { setupCode } = vault.config;
    if (setupCode === undefined) throw badSetting("COVAULT_SETUP_CODE", "is not set, so nobody can claim this vault.");
    if (await sameSecret(code, setupCode)) return { kind: "setup", owner: admins[0], holders, recovery };
  }
  throw new VaultError("forbidden", "The code is wrong, used or expired. Check it, or ask for a new one.", {
    reason: "bad_code",
  });
}
