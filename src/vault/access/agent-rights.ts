// An agent in its three forms: as stored, as the rules see it, and on the wire.
import type { Keyring } from "../../crypto/keyring.ts";
import { seal } from "../../crypto/seal.ts";
import { scopeOf } from "../../protocol/scopes.ts";
import type { Agent, Capability } from "../../protocol/wire/agents.ts";
import type { AgentRow } from "../../store/schema.ts";
import { decryptName, encryptName } from "../core/encrypted-names.ts";

export interface Rights {
  id: number;
  scopes: string;
  all_access: boolean;
  admin: boolean;
  capabilities: Capability[];
  expires_at: number | null;
  allowed_ips: string[];
  max_entries_per_hour: number | null;
  locked: boolean;
}

/** A right or guard that is left out is off. */
export type AgentFacts = Pick<AgentRow, "id" | "name" | "scopes" | "token_hash" | "created_at"> &
  Partial<Rights & Pick<AgentRow, "registration_key_id" | "minted_by">>;

/** The row must have passed its seal. */
export function rightsOf(row: AgentRow): Rights {
  return {
    id: row.id,
    scopes: row.scopes,
    all_access: row.all_access === 1,
    admin: row.admin === 1,
    capabilities: (row.capabilities?.split(",") ?? []) as Capability[],
    expires_at: row.expires_at,
    allowed_ips: row.allowed_ips?.split(",") ?? [],
    max_entries_per_hour: row.max_entries_per_hour,
    locked: row.locked === 1,
  };
}

export function hasExpired(row: AgentRow, now: number): boolean {
  return row.expires_at !== null && now >= row.expires_at;
}

/** Whether the agent's hardware keys, sessions and invites work. */
export function isActiveAdmin(row: AgentRow, now: number): boolean {
  return row.admin === 1 && !row.locked && !hasExpired(row, now);
}

/** An admin that no guard can ever shut out. */
export function isUnrestrictedAdmin(row: AgentRow): boolean {
  return row.admin === 1 && !row.locked && row.expires_at === null && row.allowed_ips === null;
}

export async function agentRow(keys: Keyring, agent: AgentFacts): Promise<AgentRow> {
  return seal(keys, "agent", {
    id: agent.id,
    token_hash: agent.token_hash,
    name: await encryptName(keys, "agent", agent.id, agent.name),
    scopes: agent.scopes,
    all_access: agent.all_access ? 1 : 0,
    admin: agent.admin ? 1 : 0,
    created_at: agent.created_at,
    expires_at: agent.expires_at ?? null,
    allowed_ips: agent.allowed_ips?.join(",") || null,
    max_entries_per_hour: agent.max_entries_per_hour ?? null,
    locked: agent.locked ? 1 : null,
    capabilities: [...new Set(agent.capabilities)].join(",") || null,
    registration_key_id: agent.registration_key_id ?? null,
    minted_by: agent.minted_by ?? null,
  });
}

export async function presentAgent(keys: Keyring, row: AgentRow): Promise<Agent> {
  const { id, ...rights } = rightsOf(row);
  return {
    id,
    scope: scopeOf(id),
    name: await decryptName(keys, "agent", id, row.name),
    kind: rights.admin ? (rights.all_access ? "owner" : "admin") : rights.all_access ? "technician" : "agent",
    ...rights,
    registration_key_id: row.registration_key_id,
    minted_by: row.minted_by,
    created_at: row.created_at,
  };
}
