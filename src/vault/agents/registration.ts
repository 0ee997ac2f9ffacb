// A registration key lets a machine create its own agent, with no tap at that time. An admin taps once to make the key,
// and the agents that it creates get no more than the scopes that the key names.

import { ifSealed, onlySealed, seal } from "../../crypto/seal.ts";
import { newToken, TOKEN_PREFIX } from "../../crypto/tokens.ts";
import { sha256Hex } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { DAY, LIFETIMES, LIMITS } from "../../protocol/limits.ts";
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
import { isActiveAdmin } from "../access/agent-rights.ts";
import type { Gate } from "../access/gate.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { recordRefusal } from "../audit/refusals.ts";
import { throttleFor } from "../audit/throttle.ts";
import { commit, commitWithoutCaller } from "../changes/commit.ts";
import type { Vault } from "../core/context.ts";
import type { Draft } from "../core/draft.ts";
import { decryptName, encryptName } from "../core/encrypted-names.ts";
import { cutPage, mapPage, type Page } from "../core/page.ts";
import { addAgent, allocateAgentId } from "./agents.ts";
import { presentAgent } from "./rows.ts";

const ACTION = "agent.register";
const PREFIX_CHARS = TOKEN_PREFIX.registration.length + 6;

/** The error for each state in which a key does not work. */
const REFUSALS = {
  unknown: {
    reason: "invalid_key",
    message: "The registration key (the header X-API-Key) is missing or unknown. Check it, or ask for a new one.",
  },
  expired: { reason: "expired", message: "The registration key has expired. Ask the vault's owner for a new one." },
  consumed: {
    reason: "already_consumed",
    message: "The registration key works once, and has been used. Ask the vault's owner for a new one.",
  },
  revoked: { reason: "revoked", message: "The registration key was revoked. Ask the vault's owner for a new one." },
} as const;

/** A key counts as revoked while the admin that made it is not active, because someone who leaves may have kept a copy. */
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
    scopes,
    agent_ttl_seconds,
    minted_by,
    uses,
    last_used_at,
    created_at,
    expires_at,
  };
}

export function createRegistrationKey(tap: VerifiedTap, input: NewRegistrationKey): Promise<MintedKey> {
  const { scopes = "", reusable = false, agent_ttl_seconds = null, expires_in_days } = input;
  if (splitScopes(scopes).length >= LIMITS.scopesPerList) {
    throw new VaultError(
      "too_large",
      `scopes: must leave room for the agent's own, in a list of ${LIMITS.scopesPerList}.`,
    );
  }
  return commit(tap, [], async (draft) => {
    const key = newToken("registration");
    const row = await seal(draft.keys, "registration_key", {
      id: draft.seq,
      key_hash: await sha256Hex(key),
      prefix: key.slice(0, PREFIX_CHARS),
      name: await encryptName(draft.keys, "registration_key", draft.seq, input.name),
      scopes,
      reusable: Number(reusable),
      agent_ttl_seconds,
      minted_by: tap.caller.id,
      created_at: draft.now,
      expires_at: draft.now + (expires_in_days ? Math.ceil(expires_in_days * DAY) : LIFETIMES.registrationKey),
      revoked_at: null,
      uses: 0,
      last_used_at: null,
    });
    draft.write(saveRegistrationKey(row));
    const facts = { scopes, reusable, expires_at: row.expires_at };
    draft.log({ action: "registration_key.create", target: `registration_key:${row.id}`, facts });
    return { ...(await present(tap.vault, row, [tap.caller.row])), key };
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

export function revokeRegistrationKey(tap: VerifiedTap, id: number): Promise<void> {
  return commit(tap, [selectRegistrationKey(id)], (draft, rows) => revokeRegistrationKeys(draft, rows));
}

export async function revokeRegistrationKeys(draft: Draft, rows: readonly RegistrationKeyRow[]): Promise<void> {
  for (const row of await onlySealed(draft.keys, "registration_key", rows)) {
    if (row.revoked_at !== null) continue;
    draft.write(saveRegistrationKey(await seal(draft.keys, "registration_key", { ...row, revoked_at: draft.now })));
    draft.log({ action: "registration_key.revoke", target: `registration_key:${row.id}` });
  }
}

/** Creates an agent. Only unknown keys count against the rate limit, so a stranger cannot block a valid one. */
export async function register(vault: Vault, key: string, name: string): Promise<AgentWithToken> {
  const hash = await sha256Hex(key);
  const queries = [selectRegistrationKeyByHash(hash), selectAdmins, selectReservedScopes] as const;
  const outcome = await commitWithoutCaller(
    vault,
    "registration_key",
    queries,
    async (draft, [found], admins, [reserved]) => {
      const row = await ifSealed(draft.keys, "registration_key", found);
      if (row?.key_hash !== hash) return { state: "unknown" as const };
      const state = stateOf(row, await onlySealed(draft.keys, "agent", admins), draft.now);
      if (state !== "active") return { state, id: row.id };
      return useKey(draft, row, allocateAgentId(draft, reserved?.scopes), name);
    },
  );
  if (!("state" in outcome)) return outcome;

  const { reason, message } = REFUSALS[outcome.state];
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
