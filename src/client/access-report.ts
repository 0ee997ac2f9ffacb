// Sums up the audit log of a period: which entries each agent saw or used.

import type { AuditRecord } from "../protocol/wire/audit.ts";
import type { Client } from "./client.ts";
import { lists } from "./lists.ts";

const PAGE_SIZE = 1000;
/** The log is read from its newest record back, and a report gives up after this many pages. */
const MOST_PAGES = 200;

/** In Unix seconds. It includes `from`, and ends just before `until`. */
export interface Period {
  from: number;
  until: number;
}

export interface EntryAccess {
  id: number;
  /** Null once it is erased, or if the caller does not reach it. */
  name: string | null;
  /** Whether it saw a secret. If it neither saw nor used one, it saw only something like a username. */
  seen: boolean;
  used: boolean;
  firstAt: number;
  lastAt: number;
}

export interface AgentAccess {
  id: number;
  name: string | null;
  addresses: Set<string>;
  entries: Map<number, EntryAccess>;
}

export interface AccessReport {
  agents: AgentAccess[];
  /** Set if access before this time may be missing: the log no longer keeps it, or has too many records to read. */
  gap?: { before: number; why: "not_kept" | "too_long" };
}

export async function reportAccess(client: Client, period: Period, signal?: AbortSignal): Promise<AccessReport> {
  const agents = new Map<number, AgentAccess>();
  let next: string | undefined = lists.audit({ since: period.from, outcome: "ok", limit: PAGE_SIZE });
  let oldestRead = period.until;
  for (let pages = 0; next && pages < MOST_PAGES; pages++) {
    signal?.throwIfAborted();
    const page: { items: AuditRecord[]; next: string | undefined } = await client.page(next);
    for (const record of page.items) {
      if (record.at >= period.from && record.at < period.until) add(agents, record);
    }
    oldestRead = page.items.at(-1)?.at ?? oldestRead;
    next = page.next;
  }

  // This is asked last, because the log may have been pruned while it was being read.
  const { complete_since } = await client.auditRetention();
  const report = { agents: [...agents.values()] };
  if (next && oldestRead >= complete_since) return { ...report, gap: { before: oldestRead + 1, why: "too_long" } };
  if (next || period.from < complete_since) return { ...report, gap: { before: complete_since, why: "not_kept" } };
  return report;
}

function add(agents: Map<number, AgentAccess>, record: AuditRecord): void {
  const { agent_id, agent_name, entry_id, entry_name, how, at, ip } = record;
  if (how === null || agent_id === null || entry_id === null) return;

  const agent = agents.get(agent_id) ?? { id: agent_id, name: agent_name, addresses: new Set(), entries: new Map() };
  agents.set(agent_id, agent);
  if (ip) agent.addresses.add(ip);

  const unread = { id: entry_id, name: entry_name, seen: false, used: false, firstAt: at, lastAt: at };
  const entry: EntryAccess = agent.entries.get(entry_id) ?? unread;
  agent.entries.set(entry_id, entry);
  if (!record.only_labels) entry[how] = true;
  entry.firstAt = Math.min(entry.firstAt, at);
  entry.lastAt = Math.max(entry.lastAt, at);
}
