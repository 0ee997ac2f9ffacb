// Works out what is left to rotate, for the CLI and the console alike.
import type { DeletedAgent } from "../protocol/wire/agents.ts";
import type { Exposure } from "../protocol/wire/audit.ts";
import type { Client } from "./client.ts";

/** Each deleted agent that has seen a value takes a request of its own. This many are made at a time. */
const REQUESTS_AT_ONCE = 4;

export interface DeletedAgentReport extends DeletedAgent {
  /** How many entries still hold a secret that it saw. */
  to_rotate: number;
}

/** Whether the agent has seen a secret of this entry that has not been changed since. */
export function isToRotate({ rotate_fields }: Exposure): boolean {
  return rotate_fields.length > 0;
}

/** Returns every deleted agent, the most recently deleted first. */
export async function reportDeletedAgents(client: Client): Promise<DeletedAgentReport[]> {
  async function reportOn(agent: DeletedAgent): Promise<DeletedAgentReport> {
    const exposures = agent.has_seen_values ? await client.exposure(agent.id) : [];
    return { ...agent, to_rotate: exposures.filter(isToRotate).length };
  }

  const agents = await client.listDeletedAgents();
  const reports: DeletedAgentReport[] = [];
  for (let start = 0; start < agents.length; start += REQUESTS_AT_ONCE) {
    const batch = agents.slice(start, start + REQUESTS_AT_ONCE);
    reports.push(...(await Promise.all(batch.map(reportOn))));
  }
  return reports.sort((a, b) => b.deleted_at - a.deleted_at);
}
