// Creates, lists, changes and deletes agents. An agent is whatever holds a token: a program or a person, admins included.

import { ifSealed, isSealed } from "../../crypto/seal.ts";
import { newToken } from "../../crypto/tokens.ts";
import { sha256Hex } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { scopeOf, splitScopes } from "../../protocol/scopes.ts";
import type { Agent, AgentUpdate, AgentWithToken, DeletedAgent, NewAgent } from "../../protocol/wire/agents.ts";
import type { PageQuery } from "../../protocol/wire/common.ts";
import type { KeyRemoval } from "../../protocol/wire/keys.ts";
import {
  deleteAgent,
  insertAgents,
  selectAgent,
  selectAgents,
  selectFormerAgents,
} from "../../store/queries/agents.ts";
import { selectReservedScopes } from "../../store/queries/scopes.ts";
import type { AgentRow } from "../../store/schema.ts";
import { hasExpired, rightsOf, versionOf } from "../access/agent-rights.ts";
import { requireLastAdmin } from "../access/enrolled-keys.ts";
import type { Gate } from "../access/gate.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { commit, requireVersion } from "../changes/commit.ts";
import { keepApprovals, reviseAgent } from "../changes/revocation.ts";
import type { Vault } from "../core/context.ts";
import type { Draft } from "../core/draft.ts";
import { decryptName } from "../core/encrypted-names.ts";
import { cutPage, mapPage, type Page } from "../core/page.ts";
import { type AgentFacts, agentRow, presentAgent } from "./rows.ts";

export async function whoami(gate: Gate): Promise<Agent> {
  const { row } = await gate.caller();
  return presentAgent(gate.vault.keys, row);
}

export async function listAgents(gate: Gate<"admin">, page: PageQuery): Promise<Page<Agent>> {
  const { keys } = gate.vault;
  const [, rows] = await gate.read(selectAgents(gate.bearer, { ...page, limit: page.limit + 1 }));
  const agents = cutPage(rows, page.limit, (row) => row.id);
  return mapPage(agents, async (row) => {
    if (!(await isSealed(keys, "agent", row))) return undefined;
    return presentAgent(keys, row);
  });
}

export async function listDeletedAgents(gate: Gate<"admin">, page: PageQuery): Promise<Page<DeletedAgent>> {
  const [, rows] = await gate.read(selectFormerAgents(gate.bearer, { ...page, limit: page.limit + 1 }));
  const agents = cutPage(rows, page.limit, (row) => row.id);
  return mapPage(agents, async ({ id, name, deleted_at, has_seen }) => ({
    id,
    scope: scopeOf(id),
    name: await decryptName(gate.vault.keys, "agent", id, name),
    deleted_at,
    has_seen_values: has_seen === 1,
  }));
}

export async function getAgent(gate: Gate<"admin">, id: number): Promise<Agent> {
  const [, [row]] = await gate.read(selectAgent(id));
  return presentAgent(gate.vault.keys, await existingAgent(gate.vault, id, row));
}

export function createAgent(tap: VerifiedTap, input: NewAgent): Promise<AgentWithToken> {
  return commit(tap, [selectReservedScopes], async (draft, [reserved]) => {
    const id = allocateAgentId(draft, reserved?.scopes, input.scopes);
    const scopes = input.scopes ?? scopeOf(id);
    if (scopes === null) {
      throw new VaultError(
        "bad_request",
        "scopes: this vault's ids have passed ffff, so give the agent explicit scopes.",
      );
    }
    const { row, token } = await addAgent(draft, { ...writableKeysIn(input), id, name: input.name, scopes });
    return { ...(await presentAgent(draft.keys, row)), token };
  });
}

export function changeAgent(tap: VerifiedTap, id: number, input: AgentUpdate): Promise<Agent> {
  return commit(tap, [selectAgent(id)], async (draft, [found]) => {
    const before = await existingAgent(tap.vault, id, found);
    requireVersion(`Agent ${id}`, versionOf(before), input.version);
    const current = await presentAgent(draft.keys, before);
    const changes = await agentRow(draft.keys, { ...current, token_hash: before.token_hash, ...writableKeysIn(input) });
    const row = await reviseAgent(draft, before, changes);
    const keysAfterChange = tap.enrolledKeys.map((key) => (key.owner.id === id ? { ...key, owner: row } : key));
    requireLastAdmin(keysAfterChange);
    // An expired agent does not count against a tier's cap, and nor do its keys. So one that comes back must fit.
    if (hasExpired(before, draft.now) && !hasExpired(row, draft.now)) {
      draft.adds.add("agents");
      if (tap.enrolledKeys.some(({ owner }) => owner.id === id)) draft.adds.add("keys");
    }
    draft.log({ action: "agent.update", target: `agent:${id}`, facts: { ...rightsOf(row) } });
    if (row.locked !== before.locked) {
      draft.log({ action: row.locked ? "agent.lock" : "agent.unlock", target: `agent:${id}` });
    }
    return presentAgent(draft.keys, row);
  });
}

/** Returns the keys that a body sets, without those that are read-only or left out. */
function writableKeysIn(input: Omit<AgentUpdate, "version">): Partial<AgentFacts> {
  const { name, scopes, all_access, admin, capabilities, expires_at, max_entries_per_hour, locked } = input;
  const allowed_ips = input.allowed_ips === null ? [] : input.allowed_ips;
  const chosen = {
    name,
    scopes,
    all_access,
    admin,
    capabilities,
    expires_at,
    allowed_ips,
    max_entries_per_hour,
    locked,
  };
  return Object.fromEntries(Object.entries(chosen).filter(([, value]) => value !== undefined));
}

export function rotateToken(tap: VerifiedTap, id: number): Promise<AgentWithToken> {
  return commit(tap, [selectAgent(id)], async (draft, [found]) => {
    const { row, token } = await replaceToken(draft, await existingAgent(tap.vault, id, found));
    return { ...(await presentAgent(draft.keys, row)), token };
  });
}

/** Deletes the agent's hardware keys too. It does not check the seal, so it is also the way to remove a forged row. */
export function removeAgent(tap: VerifiedTap, id: number, { keep }: KeyRemoval): Promise<void> {
  return commit(tap, [selectAgent(id)], (draft, [row]) => {
    if (!row) return;
    if (id === tap.caller.id) {
      throw new VaultError("conflict", "An admin cannot delete itself. Ask another admin.", { reason: "self" });
    }
    requireLastAdmin(tap.enrolledKeys.filter(({ owner }) => owner.id !== id));
    draft.write(...deleteAgent(row, draft.now));
    draft.ends.agents.add(id);
    for (const { key, owner } of tap.enrolledKeys) {
      if (owner.id === id) draft.ends.keys.add(key.id);
    }
    keepApprovals(tap, draft, keep);
    draft.log({ action: "agent.delete", target: `agent:${id}` });
  });
}

/**
 * Returns the next id for an agent or group. An id is also a scope, and an entry may already list a scope that nobody holds.
 * So each id in `reservedLists` is skipped, and a new agent inherits no access by accident.
 */
export function allocateAgentId(draft: Draft, ...reservedLists: (string | null | undefined)[]): number {
  const reserved = new Set<string | null>(reservedLists.flatMap((list) => splitScopes(list ?? "")));
  while (reserved.has(scopeOf(draft.state.next_agent_id))) draft.state.next_agent_id++;
  return draft.state.next_agent_id++;
}

export interface IssuedToken {
  row: AgentRow;
  token: string;
}

export async function addAgent(
  draft: Draft,
  agent: Omit<AgentFacts, "token_hash" | "created_at">,
): Promise<IssuedToken> {
  const token = newToken("agent");
  const row = await agentRow(draft.keys, { ...agent, token_hash: await sha256Hex(token), created_at: draft.now });
  draft.write(...insertAgents([row]));
  draft.adds.add("agents");
  draft.log({ action: "agent.create", target: `agent:${row.id}`, facts: { ...rightsOf(row) } });
  return { row, token };
}

export async function replaceToken(draft: Draft, before: AgentRow): Promise<IssuedToken> {
  const token = newToken("agent");
  const row = await reviseAgent(draft, before, { token_hash: await sha256Hex(token) });
  draft.log({ action: "agent.rotate", target: `agent:${row.id}` });
  return { row, token };
}

/** Returns the row, and throws a 404 if there is none or its seal is not valid. */
export async function existingAgent({ keys }: Vault, id: number, found: AgentRow | undefined): Promise<AgentRow> {
  const row = await ifSealed(keys, "agent", found);
  if (row?.id !== id) throw new VaultError("not_found", `There is no agent ${id}.`);
  return row;
}
