import { ifSealed, seal } from "../../crypto/seal.ts";
import { newToken } from "../../crypto/tokens.ts";
import { sha256Hex } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES } from "../../protocol/limits.ts";
import type { HardwareKey, Invite, InviteRequest, KeyPageQuery, KeyUpdate } from "../../protocol/wire/keys.ts";
import { selectAgent } from "../../store/queries/agents.ts";
import { deleteKey, insertInvite, renameKey, selectKeysAndOwners } from "../../store/queries/keys.ts";
import { saveWrap, selectRecovery, selectWraps } from "../../store/queries/recovery.ts";
import { isActiveAdmin } from "../access/agent-rights.ts";
import { presentKey, requireLastAdmin, verifyEnrolledKeys } from "../access/enrolled-keys.ts";
import type { Gate } from "../access/gate.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { existingAgent } from "../agents/agents.ts";
import { commit } from "../changes/commit.ts";
import { encryptName } from "../core/encrypted-names.ts";
import { cutPage, mapPage, type Page } from "../core/page.ts";
import { otherL3Key } from "./recovery.ts";

export async function listKeys(
  gate: Gate<"admin">,
  { after = "", offset, limit }: KeyPageQuery,
): Promise<Page<HardwareKey>> {
  const { keys } = gate.vault;
  const [, wraps, ...rows] = await gate.read(selectWraps, ...selectKeysAndOwners);
  const holders = (await verifyEnrolledKeys(gate.vault, ...rows)).filter(({ key }) => key.id > after).slice(offset);
  return mapPage(
    cutPage(holders, limit, ({ key }) => key.id),
    (holder) => presentKey(keys, holder, wraps.find(({ key_id }) => key_id === holder.key.id)?.wrap),
  );
}

export function changeKey(signed: VerifiedTap, id: string, { name, l3 }: KeyUpdate): Promise<HardwareKey> {
  return commit(signed, [selectRecovery, selectWraps], async (draft, [recovery], wraps) => {
    const holder = signed.holders.find(({ key }) => key.id === id);
    if (!holder) throw new VaultError("not_found", "There is no such hardware key.");
    const key = { ...holder.key, name: name ? await encryptName(draft.keys, "key", id, name) : holder.key.name };
    draft.write(renameKey(id, key.name));
    if (l3) {
      if (l3.key_id !== (await ifSealed(draft.keys, "recovery", recovery))?.l3_key_id) throw otherL3Key();
      draft.write(saveWrap({ key_id: id, wrap: l3.wrap }));
    }
    draft.log({ action: "key.update", target: `key:${id}` });
    return presentKey(draft.keys, { ...holder, key }, l3?.wrap ?? wraps.find(({ key_id }) => key_id === id)?.wrap);
  });
}

export function removeKey(signed: VerifiedTap, id: string): Promise<void> {
  return commit(signed, [], (draft) => {
    const remaining = signed.holders.filter(({ key }) => key.id !== id);
    if (remaining.length === signed.holders.length) return;
    requireLastAdmin(remaining);
    draft.write(deleteKey(id));
    draft.log({ action: "key.delete", target: `key:${id}` });
  });
}

export function createInvite(signed: VerifiedTap, { agent_id: chosen, l3_wrap }: InviteRequest): Promise<Invite> {
  return commit(signed, [], async (draft) => {
    const agent_id = chosen ?? signed.caller.id;
    const [[found]] = await signed.vault.db.read(selectAgent(agent_id));
    if (!isActiveAdmin(await existingAgent(signed.vault, agent_id, found), draft.now)) {
      throw new VaultError(
        "bad_request",
        `agent_id: agent ${agent_id} is not an active admin, and only those have keys.`,
      );
    }
    const code = newToken("invite");
    const invite = await seal(draft.keys, "invite", {
      code_hash: await sha256Hex(code),
      agent_id,
      invited_by: signed.caller.id,
      signed_with: signed.evidence.credential_id,
      l3_wrap: l3_wrap ?? null,
      expires_at: draft.now + LIFETIMES.invite,
    });
    draft.write(insertInvite(invite));
    draft.log({ action: "key.invite", target: `agent:${agent_id}`, facts: { code_hash: invite.code_hash } });
    return { code, expires_at: invite.expires_at };
  });
}
