// What an agent's row allows it, and the guards that limit it.

import type { Capability } from "../../protocol/wire/agents.ts";
import type { AgentRow } from "../../store/schema.ts";

export interface AgentRights {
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

/** The caller must have checked the row's seal. */
export function rightsOf(row: AgentRow): AgentRights {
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

/** Whether this is an admin that no guard can shut out, now or later. */
export function isUnrestrictedAdmin(row: AgentRow): boolean {
  return row.admin === 1 && !row.locked && row.expires_at === null && row.allowed_ips === null;
}

/** Rises with each change to the agent. */
export function versionOf(row: AgentRow): number {
  return row.version ?? 1;
}
