// Works out what is left to rotate, for the CLI and the console alike.
import type { DeletedAgent } from "../protocol/wire/agents.ts";
import type { AuditRecord, Exposure } from "../protocol/wire/audit.ts";
import type { Client } from "./client.ts";
import { lists } from "./lists.ts";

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

export type Verdict = "leaked" | "rotate" | "used" | "no_secret" | "done" | "erased" | "rotated";

/** What a row of a report comes to. A leak counts in every agent's report, whether or not that agent saw the value. */
export function verdictOf(exposure: Exposure): Verdict {
  const { how, leaked_fields, only_labels, done, deleted, name } = exposure;
  // A vault of an earlier release does not send this list.
  if (leaked_fields?.length > 0) return "leaked";
  if (isToRotate(exposure)) return "rotate";
  if (how === "used") return "used";
  if (only_labels) return "no_secret";
  if (done) return "done";
  return deleted && name === null ? "erased" : "rotated";
}

/** Whether the row is only there because `covault init` moved its values out of the agent's files. */
export function isOnlyMoved(exposure: Exposure): boolean {
  return exposure.moved === true && verdictOf(exposure) !== "leaked";
}

/** Puts leaks first, then what is left to rotate, and what was only moved last. */
export function byUrgency(exposures: readonly Exposure[]): Exposure[] {
  function rank(exposure: Exposure): number {
    if (verdictOf(exposure) === "leaked") return 0;
    return (isOnlyMoved(exposure) ? 3 : 1) + (isToRotate(exposure) ? 0 : 1);
  }
  return exposures.toSorted((a, b) => rank(a) - rank(b));
}

/** Returns the record of the canary that locked each agent, by the agent's id, unless it has been unlocked since. */
export async function trippedCanaries(client: Client): Promise<Map<number, AuditRecord>> {
  const records = await client.all(lists.audit({ action: "canary.trip,agent.unlock", outcome: "ok" }));
  const tripped = new Map<number, AuditRecord>();
  for (const record of records.toReversed()) {
    const agentId = Number(record.target?.replace("agent:", ""));
    if (record.action === "canary.trip") tripped.set(agentId, record);
    else tripped.delete(agentId);
  }
  return tripped;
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
