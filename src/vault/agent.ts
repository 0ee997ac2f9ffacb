// An agent in its three forms: as stored, as the rules see it, and on the wire.
import type { Keyring } from "../crypto/keyring.ts";
import { seal } from "../crypto/seal.ts";
import { scopeOf } from "../protocol/scopes.ts";
import type { Agent } from "../protocol/wire/agents.ts";
import type { AgentRow } from "../store/schema.ts";
import { decryptName, encryptName } from "./names.ts";

export interface Rights {
  id: number;
  scopes: string;
  all_access: boolean;
  admin: boolean;
}

export interface AgentFacts extends Rights {
  name: string;
  token_hash: string;
  created_at: number;
}

/** The row must have passed its seal. */
export function rightsOf(row: AgentRow): Rights {
  return { id: row.id, scopes: row.scopes, all_access: row.all_access === 1, admin: row.admin === 1 };
}

/** Whether the agent's hardware keys, sessions and invites work. */
export function isActiveAdmin(row: AgentRow | undefined): row is AgentRow {
  return row?.admin === 1;
}

export async function agentRow(keys: Keyring, agent: AgentFacts): Promise<AgentRow> {
  return seal(keys, "agent", {
    id: agent.id,
    token_hash: agent.token_hash,
    name: await encryptName(keys, "agent", agent.id, agent.name),
    scopes: agent.scopes,
    all_access: Number(agent.all_access),
    admin: Number(agent.admin),
    created_at: agent.created_at,
  });
}

export async function presentAgent(keys: Keyring, row: AgentRow): Promise<Agent> {
  const { id, scopes, all_access, admin } = rightsOf(row);
  return {
    id,
    scope: scopeOf(id),
    name: await decryptName(keys, "agent", id, row.name),
    scopes,
    all_access,
    admin,
    kind: admin ? (all_access ? "owner" : "admin") : all_access ? "technician" : "agent",
    created_at: row.created_at,
  };
}
