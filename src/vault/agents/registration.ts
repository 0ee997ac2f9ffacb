// A registration key carries its admin's tap forward: whoever holds it can make an agent, with no more than it names.

import { ifSealed, onlySealed, seal } from "../../crypto/seal.ts";
import { newToken, TOKEN_PREFIX } from "../../crypto/tokens.ts";
import { sha256Hex } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES, LIMITS } from "../../protocol/limits.ts";
import { joinScopes, scopeOf, splitScopes } from "../../protocol/scopes.ts";
import type { AgentWithToken } from "../../protocol/wire/agents.ts";
import type { PageQuery } from "../../protocol/wire/common.ts";
import type { MintedKey, NewRegistrationKey, RegistrationKey } from "../../protocol/wire/registration.ts";
import { selectAdmins } from "../../store/queries/agents.ts";
import {
  saveRegistrationKey,
  selectRegistrationKey,
  selectRegistrationKeyByHash,
  selectRegistrationKeys,
} from "../../store/queries/registration-keys.ts";
import { selectReservedScopes } from "../../store/queries/scopes.ts";
import type { AgentRow, RegistrationKeyRow } from "../../store/schema.ts";
import { isActiveAdmin, presentAgent } from "../access/agent-rights.ts";
import type { Gate } from "../access/gate.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { recordRefusal } from "../audit/disclosures.ts";
import { throttleFor } from "../audit/throttle.ts";
import { commit, commitWithoutCaller, type Draft } from "../changes/commit.ts";
import type { Vault } from "../core/context.ts";
import { decryptName, encryptName } from "../core/encrypted-names.ts";
import { cutPage, mapPage, type Page } from "../core/page.ts";
import { addAgent, allocateAgentId } from "./agents.ts";

const ACTION = "agent.register";
const PREFIX_CHARS = TOKEN_PREFIX.registration.length + 6;

const REFUSALS = {
  unknown: [
    "invalid_key",
    "The registration key (the header X-API-Key) is missing or unknown. Check it, or ask for a new one.",
  ],
  expired: ["expired", "The registration key has expired. Ask the vault's owner for a new one."],
  consumed: [
    "already_consumed",
    "The registration key works once, and has been used. Ask the vault's owner for a new one.",
  ],
  revoked: ["revoked", "The registration key was revoked. Ask the vault's owner for a new one."],
} as const;

/** A key counts as revoked while the admin that minted it is not one: whoever leaves may have kept a copy. */
function stateOf(row: RegistrationKeyRow, admins: readonly AgentRow[], now: number): RegistrationKey["state"] {
  if (row.revoked_at !== null) return "revoked";
  if (!row.reusable && row.uses > 0) return "consumed";
  if (now >= row.expires_at) return "expired";
  return admins.some((admin) => admin.id === row.minted_by && isActiveAdmin(admin, now)) ? "active" : "revoked";
}

async function present(vault: Vault, row: RegistrationKeyRow, admins: readonly AgentRow[]): Promise<RegistrationKey> {
  const { id, prefix, scopes, agent_ttl_seconds, minted_by, uses, last_used_at, created_at, expires_at } = row;
  return {
    id,
    name: await decryptName(vault.keys, "registration_key", id, row.name),
    prefix,
    state: stateOf(row, admins, vault.now()),
    reusable: row.reusable === 1,
    ...{ scopes, agent_ttl_seconds, minted_by, uses, last_used_at, created_at, expires_at },
  };
}

export function mintKey(signed: VerifiedTap, input: NewRegistrationKey): Promise<MintedKey> {
  const { scopes = "", reusable = false, agent_ttl_seconds = null, expires_in_days } = input;
  if (splitScopes(scopes).length >= LIMITS.scopesPerList) {
    throw new VaultError(
      "too_large",
      `scopes: must leave room for the agent's own, in a list of ${LIMITS.scopesPerList}.`,
    );
  }
  return commit(signed, [], async (draft) => {
    const key = newToken("registration");
    const row = await seal(draft.keys, "registration_key", {
      id: draft.seq,
      key_hash: await sha256Hex(key),
      prefix: key.slice(0, PREFIX_CHARS),
      name: await encryptName(draft.keys, "registration_key", draft.seq, input.name),
      scopes,
      reusable: Number(reusable),
      agent_ttl_seconds,
      minted_by: signed.caller.id,
      created_at: draft.now,
      expires_at: draft.now + (expires_in_days ? Math.ceil(expires_in_days * 86_400) : LIFETIMES.registrationKey),
      revoked_at: null,
      uses: 0,
      last_used_at: null,
    });
    draft.write(saveRegistrationKey(row));
    const facts = { scopes, reusable, expires_at: row.expires_at };
    draft.log({ action: "registration_key.create", target: `registration_key:${row.id}`, facts });
    return { ...(await present(signed.vault, row, [signed.caller.row])), key };
  });
}

export async function listRegistrationKeys(gate: Gate<"admin">, page: PageQuery): Promise<Page<RegistrationKey>> {
  const { vault } = gate;
  const wanted = selectRegistrationKeys(gate.bearer, { ...page, limit: page.limit + 1 });
  const [, rows, adminRows] = await gate.read(wanted, selectAdmins);
  const admins = await onlySealed(vault.keys, "agent", adminRows);
  return mapPage(
    cutPage(rows, page.limit, ({ id }) => id),
    async (row) => (await ifSealed(vault.keys, "registration_key", row)) && present(vault, row, admins),
  );
}

export function revokeKey(signed: VerifiedTap, id: number): Promise<void> {
  return commit(signed, [selectRegistrationKey(id)], (draft, rows) => revokeKeys(draft, rows));
}

export async function revokeKeys(draft: Draft, rows: readonly RegistrationKeyRow[]): Promise<void> {
  for (const row of await onlySealed(draft.keys, "registration_key", rows)) {
    if (row.revoked_at !== null) continue;
    draft.write(saveRegistrationKey(await seal(draft.keys, "registration_key", { ...row, revoked_at: draft.now })));
    draft.log({ action: "registration_key.revoke", target: `registration_key:${row.id}` });
  }
}

/** Only failures meet the rate limit, so no stranger can lock out a key that is valid. */
export async function register(vault: Vault, key: string, name: string): Promise<AgentWithToken> {
  const hash = await sha256Hex(key);
  const queries = [selectRegistrationKeyByHash(hash), selectAdmins, selectReservedScopes] as const;
  const outcome = await commitWithoutCaller(
    vault,
    "registration_key",
    queries,
    async (draft, [found], admins, [ahead]) => {
      const row = await ifSealed(draft.keys, "registration_key", found);
      if (row?.key_hash !== hash) return { state: "unknown" as const };
      const state = stateOf(row, await onlySealed(draft.keys, "agent", admins), draft.now);
      return state === "active"
        ? useKey(draft, row, allocateAgentId(draft, ahead?.scopes), name)
        : { state, id: row.id };
    },
  );
  if (!("state" in outcome)) return outcome;

  const [reason, message] = REFUSALS[outcome.state];
  if (outcome.id === undefined) {
    const throttle = await throttleFor(vault, ACTION, key.slice(0, PREFIX_CHARS));
    await throttle.check();
    await throttle.fail(reason);
  } else {
    // Whoever holds a real key is guessing nothing, and is always told what is wrong with it.
    await recordRefusal(vault, {
      agentId: null,
      action: ACTION,
      entryId: null,
      target: `registration_key:${outcome.id}`,
      reason,
    });
  }
  throw new VaultError("unauthorized", message, { reason });
}

async function useKey(draft: Draft, key: RegistrationKeyRow, id: number, name: string): Promise<AgentWithToken> {
  draft.actor = id;
  const { row, token } = await addAgent(draft, {
    id,
    name,
    scopes: joinScopes([...splitScopes(scopeOf(id) ?? ""), ...splitScopes(key.scopes)]),
    expires_at: key.agent_ttl_seconds === null ? null : draft.now + key.agent_ttl_seconds,
    registration_key_id: key.id,
    minted_by: key.minted_by,
  });
  const used = { ...key, uses: key.uses + 1, last_used_at: draft.now };
  draft.write(saveRegistrationKey(await seal(draft.keys, "registration_key", used)));
  draft.log({ action: ACTION, target: `registration_key:${key.id}` });
  return { ...(await presentAgent(draft.keys, row)), token };
}
