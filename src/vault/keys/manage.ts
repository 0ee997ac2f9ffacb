// Lists, renames and removes hardware keys, and makes the invites that add them.

import { ifSealed, seal } from "../../crypto/seal.ts";
import { newToken } from "../../crypto/tokens.ts";
import { sha256Hex } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES } from "../../protocol/limits.ts";
import type { HardwareKey, Invite, InviteRequest, KeyPageQuery, KeyUpdate } from "../../protocol/wire/keys.ts";
import { selectAgent } from "../../store/queries/agents.ts";
import { deleteKey, insertInvite, renameKey, selectKeysAndOwners } from "../../store/queries/keys.ts";
import { saveWrap, selectRecovery, selectWraps } from "../../store/queries/recovery.ts";
import type { WrapRow } from "../../store/schema.ts";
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
  const enrolledKeys = await verifyEnrolledKeys(gate.vault, ...rows);
  const remaining = enrolledKeys.filter(({ key }) => key.id > after).slice(offset);
  const page = cutPage(remaining, limit, ({ key }) => key.id);
  return mapPage(page, (enrolled) => presentKey(keys, enrolled, wrapOf(enrolled.key.id, wraps)));
}

/** Returns the hardware-only key as it is wrapped for this hardware key, if it is. */
function wrapOf(keyId: string, wraps: readonly WrapRow[]): string | undefined {
  return wraps.find(({ key_id }) => key_id === keyId)?.wrap;
}

export function changeKey(tap: VerifiedTap, id: string, { name, l3 }: KeyUpdate): Promise<HardwareKey> {
  return commit(tap, [selectRecovery, selectWraps], async (draft, [recoveryRow], wraps) => {
    const enrolled = tap.enrolledKeys.find(({ key }) => key.id === id);
    if (!enrolled) throw new VaultError("not_found", "There is no such hardware key.");
    const key = { ...enrolled.key, name: name ? await encryptName(draft.keys, "key", id, name) : enrolled.key.name };
    draft.write(renameKey(id, key.name));
    if (l3) {
      const recovery = await ifSealed(draft.keys, "recovery", recoveryRow);
      if (l3.key_id !== recovery?.l3_key_id) throw otherL3Key();
      draft.write(saveWrap({ key_id: id, wrap: l3.wrap }));
    }
    draft.log({ action: "key.update", target: `key:${id}` });
    return presentKey(draft.keys, { ...enrolled, key }, l3?.wrap ?? wrapOf(id, wraps));
  });
}

export function removeKey(tap: VerifiedTap, id: string): Promise<void> {
  return commit(tap, [], (draft) => {
    const remaining = tap.enrolledKeys.filter(({ key }) => key.id !== id);
    if (remaining.length === tap.enrolledKeys.length) return;
    requireLastAdmin(remaining);
    draft.write(deleteKey(id));
    draft.log({ action: "key.delete", target: `key:${id}` });
  });
}

export function createInvite(tap: VerifiedTap, { agent_id: chosen, l3_wrap }: InviteRequest): Promise<Invite> {
  return commit(tap, [], async (draft) => {
    const agent_id = chosen ?? tap.caller.id;
    const [[found]] = await tap.vault.db.read(selectAgent(agent_id));
    const invitee = await existingAgent(tap.vault, agent_id, found);
    if (!isActiveAdmin(invitee, draft.now)) {
      throw new VaultError(
        "bad_request",
        `agent_id: agent ${agent_id} is not an active admin, and only those have keys.`,
      );
    }
    const code = newToken("invite");
    const invite = await seal(draft.keys, "invite", {
      code_hash: await sha256Hex(code),
      agent_id,
      invited_by: tap.caller.id,
      signed_with: tap.evidence.credential_id,
      l3_wrap: l3_wrap ?? null,
      expires_at: draft.now + LIFETIMES.invite,
    });
    draft.write(insertInvite(invite));
    draft.log({ action: "key.invite", target: `agent:${agent_id}`, facts: { code_hash: invite.code_hash } });
    return { code, expires_at: invite.expires_at };
  });
}
