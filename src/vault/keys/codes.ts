// The codes that let someone without a token enrol a hardware key.
import { ifSealed, onlySealed } from "../../crypto/seal.ts";
import { isToken, sameSecret } from "../../crypto/tokens.ts";
import { sha256Hex } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { selectAdmins } from "../../store/agents.ts";
import type { Rows } from "../../store/database.ts";
import { selectInvite, selectKeysAndOwners } from "../../store/keys.ts";
import type { AgentRow, InviteRow, StateRow } from "../../store/schema.ts";
import { isActiveAdmin } from "../agent.ts";
import { badSetting } from "../config.ts";
import type { Vault } from "../open.ts";
import { activeKeys, confirmHolders, type Holder } from "./holders.ts";

/** What a code allows, and for whom. At setup there is an owner only in a vault from before scopes. */
export type Grant = { holders: Holder[] } & (
  | { kind: "setup"; owner: AgentRow | undefined }
  | { kind: "invite"; owner: AgentRow; invite: InviteRow }
);

export async function grantQueries(code: string) {
  return [selectInvite(await sha256Hex(code)), selectAdmins, ...selectKeysAndOwners] as const;
}

export async function confirmGrant(
  vault: Vault,
  code: string,
  state: StateRow,
  [[foundInvite], adminRows, ...keyRows]: Rows<Awaited<ReturnType<typeof grantQueries>>>,
): Promise<Grant> {
  const holders = await confirmHolders(vault.keys, ...keyRows);
  const admins = (await onlySealed(vault.keys, "agent", adminRows)).filter(isActiveAdmin);

  if (isToken("invite", code)) {
    const invite = await ifSealed(vault.keys, "invite", foundInvite);
    const owner = admins.find(({ id }) => id === invite?.agent_id);
    const live =
      invite?.code_hash === (await sha256Hex(code)) &&
      vault.now() < invite.expires_at &&
      admins.some(({ id }) => id === invite.invited_by) &&
      activeKeys(holders).some(({ id }) => id === invite.signed_with);
    if (live && owner) return { kind: "invite", owner, invite, holders };
  } else if (!state.setup_done && holders.length === 0) {
    const { setupCode } = vault.config;
    if (setupCode === undefined) throw badSetting("COVAULT_SETUP_CODE", "is not set, so nobody can claim this vault.");
    if (await sameSecret(code, setupCode)) return { kind: "setup", owner: admins[0], holders };
  }
  throw new VaultError("forbidden", "The code is wrong, used or expired. Check the link, or ask for a new one.", {
    reason: "bad_code",
  });
}
