// An invite is a one-time code that enrols another hardware key for an admin. Its id is the hash of that code.

import { isSealed, seal } from "../../crypto/seal.ts";
import { newToken } from "../../crypto/tokens.ts";
import { sha256Hex } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES } from "../../protocol/limits.ts";
import type { Invite, InviteRequest, KeyPageQuery, PendingInvite } from "../../protocol/wire/keys.ts";
import { selectAgent } from "../../store/queries/agents.ts";
import { deleteInvite, insertInvite, selectInvite, selectInvites } from "../../store/queries/keys.ts";
import { isActiveAdmin } from "../access/agent-rights.ts";
import type { Gate } from "../access/gate.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { existingAgent } from "../agents/agents.ts";
import { commit } from "../changes/commit.ts";
import type { Page } from "../core/page.ts";
import { cutPage, mapPage } from "../core/page.ts";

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
    return { id: invite.code_hash, code, expires_at: invite.expires_at };
  });
}

/** Lists the invites that have not been used, revoked or left to expire. */
export async function listInvites(
  gate: Gate<"admin">,
  { after = "", offset, limit }: KeyPageQuery,
): Promise<Page<PendingInvite>> {
  const { keys, now } = gate.vault;
  const [, rows] = await gate.read(selectInvites(gate.bearer, { after, offset, limit: limit + 1 }, now()));
  const page = cutPage(rows, limit, ({ code_hash }) => code_hash);
  return mapPage(page, async (row) => {
    if (!(await isSealed(keys, "invite", row))) return undefined;
    const { code_hash, agent_id, invited_by, signed_with, expires_at } = row;
    return { id: code_hash, agent_id, invited_by, signed_with, expires_at };
  });
}

export function revokeInvite(tap: VerifiedTap, id: string): Promise<void> {
  return commit(tap, [selectInvite(id)], (draft, [row]) => {
    if (!row) return;
    draft.write(deleteInvite(id));
    draft.log({ action: "invite.revoke", target: `invite:${id}` });
  });
}
