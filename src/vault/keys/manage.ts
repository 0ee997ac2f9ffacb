import { seal } from "../../crypto/seal.ts";
import { newToken } from "../../crypto/tokens.ts";
import { sha256Hex } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES } from "../../protocol/limits.ts";
import type { HardwareKey, Invite, InviteRequest, KeyPageQuery } from "../../protocol/wire/keys.ts";
import { selectAgent } from "../../store/agents.ts";
import { deleteKey, insertInvite, selectKeysAndOwners } from "../../store/keys.ts";
import { isActiveAdmin } from "../agent.ts";
import { existingAgent } from "../agents.ts";
import { commit } from "../change.ts";
import type { Gate } from "../gate.ts";
import { cutPage, mapPage, type Page } from "../page.ts";
import { confirmHolders, presentKey, requireLastAdmin } from "./holders.ts";
import type { Signed } from "./tap.ts";

export async function listKeys(
  gate: Gate<"admin">,
  { after = "", offset, limit }: KeyPageQuery,
): Promise<Page<HardwareKey>> {
  const { keys } = gate.vault;
  const [, ...rows] = await gate.read(...selectKeysAndOwners);
  const holders = (await confirmHolders(keys, ...rows)).filter(({ key }) => key.id > after).slice(offset);
  return mapPage(
    cutPage(holders, limit, ({ key }) => key.id),
    (holder) => presentKey(keys, holder),
  );
}

export function removeKey(signed: Signed, id: string): Promise<void> {
  return commit(signed, [], (draft) => {
    const remaining = signed.holders.filter(({ key }) => key.id !== id);
    if (remaining.length === signed.holders.length) return;
    requireLastAdmin(remaining);
    draft.write(deleteKey(id));
    draft.log({ action: "key.delete", target: `key:${id}` });
  });
}

export function createInvite(signed: Signed, { agent_id = signed.caller.id }: InviteRequest): Promise<Invite> {
  return commit(signed, [selectAgent(agent_id)], async (draft, [found]) => {
    if (!isActiveAdmin(await existingAgent(signed.vault, agent_id, found))) {
      throw new VaultError("bad_request", `agent_id: agent ${agent_id} is not an admin, and only admins have keys.`);
    }
    const code = newToken("invite");
    const invite = await seal(draft.keys, "invite", {
      code_hash: await sha256Hex(code),
      agent_id,
      invited_by: signed.caller.id,
      signed_with: signed.evidence.credential_id,
      expires_at: draft.now + LIFETIMES.invite,
    });
    draft.write(insertInvite(invite));
    draft.log({ action: "key.invite", target: `agent:${agent_id}`, facts: { code_hash: invite.code_hash } });
    return { code, expires_at: invite.expires_at };
  });
}
