// Converts an agent to the row that is stored, and a row to what the API shows.

import type { Keyring } from "../../crypto/keyring.ts";
import { seal } from "../../crypto/seal.ts";
import { scopeOf } from "../../protocol/scopes.ts";
import type { Agent } from "../../protocol/wire/agents.ts";
import type { AgentRow } from "../../store/schema.ts";
import { type AgentRights, rightsOf, versionOf } from "../access/agent-rights.ts";
import { decryptName, encryptName } from "../core/encrypted-names.ts";

/** All that is known of an agent, in the clear. A right or guard that is left out is off. */
export type AgentFacts = Pick<AgentRow, "id" | "name" | "scopes" | "token_hash" | "created_at"> &
  Partial<AgentRights & Pick<AgentRow, "registration_key_id" | "minted_by">>;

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
    version: null,
  });
}

export async function presentAgent(keys: Keyring, row: AgentRow): Promise<Agent> {
  const { id, ...rights } = rightsOf(row);
  return {
    id,
    scope: scopeOf(id),
    name: await decryptName(keys, "agent", id, row.name),
    kind: kindOf(rights),
    ...rights,
    registration_key_id: row.registration_key_id,
    minted_by: row.minted_by,
    version: versionOf(row),
    created_at: row.created_at,
  };
}

function kindOf({ admin, all_access }: Pick<AgentRights, "admin" | "all_access">): Agent["kind"] {
  if (admin) return all_access ? "owner" : "admin";
  return all_access ? "technician" : "agent";
}
