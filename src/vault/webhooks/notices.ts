// Puts events into a notice: a few lines for a person to read, and a link. A notice names agents and entries. It holds no
// value, and nothing of a brokered call but its method.

import { ifSealed } from "../../crypto/seal.ts";
import { LOGIN_METHOD } from "../../protocol/broker/settings.ts";
import { withoutTokens } from "../../protocol/errors.ts";
import type { EventName } from "../../protocol/events.ts";
import type { Rows } from "../../store/database.ts";
import { selectAgent } from "../../store/queries/agents.ts";
import { selectEntryRow, selectSummary } from "../../store/queries/entry-writes.ts";
import { selectRequest } from "../../store/queries/requests.ts";
import type { WebhookEvent } from "../changes/outbox.ts";
import type { Vault } from "../core/context.ts";
import { decryptName } from "../core/encrypted-names.ts";
import { decryptEntry } from "../entries/content.ts";
import { decryptRequest, type RequestDetail } from "../requests/stored.ts";

/** The title and the link are the vault's own words. The lines may quote an agent's. */
export interface Notice {
  title: string;
  lines: string[];
  link: string;
}

const LINES_SHOWN = 5;
const QUOTED_CHARS = 100;

/** The events that have no wording here go by their names. */
const DEEDS: Partial<Record<EventName, string>> = {
  "canary.trip": "asked for a canary, and was locked",
  "agent.lock": "locked an agent",
  "agent.create": "created an agent",
  "agent.register": "registered",
  "request.approve": "approved a request",
  "request.deny": "denied a request, or took back a grant",
  "key.enrol": "enrolled a hardware key",
  "key.delete": "removed a hardware key",
  "recovery.use": "used the recovery code",
  "vault.export": "exported the vault",
  "vault.backup": "took a backup of the vault",
};

/** No agent is behind these events, so each has a whole sentence. */
const REPORTS: Partial<Record<EventName, string>> = {
  "vault.backup_failed": "The daily backup failed. Home says why.",
  "vault.restore": "The vault was restored from a backup. Review its agents, keys and rules.",
};

export async function noticeOf(vault: Vault, events: readonly WebhookEvent[]): Promise<Notice> {
  const isRequest = ({ type }: WebhookEvent): boolean => type === "request.create";
  const requests = events.filter(isRequest);
  const others = events.filter((event) => !isRequest(event));

  // An alarm must not be crowded out by an agent's requests.
  const alarms = others.filter(({ type }) => type === "canary.trip" || type === "recovery.use" || type in REPORTS);
  const shown = [...new Set([...alarms, ...requests, ...others])].slice(0, LINES_SHOWN);
  const lines = await linesOf(vault, shown);
  if (events.length > shown.length) lines.push(`And ${events.length - shown.length} more.`);

  const page = `${vault.config.origin}/#`;
  const [request] = requests;
  if (!request) return { title: "Something happened in your vault", lines, link: `${page}/activity` };
  if (requests.length > 1)
    return { title: `${requests.length} requests wait for you`, lines, link: `${page}/requests` };
  return { title: "A request waits for you", lines, link: `${page}/requests/${requestIdOf(request)}` };
}

export function testNotice({ config }: Vault): Notice {
  return {
    title: "This is a test",
    lines: ["Notices from your vault arrive here."],
    link: `${config.origin}/#/requests`,
  };
}

function requestIdOf({ data }: WebhookEvent): number {
  return Number(data.targets[0]?.replace("request:", "")) || 0;
}

/** All the lookups go in one round trip, since a Worker may make only so many. */
async function linesOf(vault: Vault, events: readonly WebhookEvent[]): Promise<string[]> {
  const lookupsOf = (event: WebhookEvent) => {
    const { agent_id, entry_ids } = event.data;
    const entryId = entry_ids[0] ?? 0;
    return [
      selectAgent(agent_id ?? 0),
      selectRequest(requestIdOf(event)),
      selectEntryRow(entryId),
      selectSummary(entryId),
    ] as const;
  };
  const results = await vault.db.read(...events.flatMap(lookupsOf));

  const { keys } = vault;
  const lines: string[] = [];
  for (const { type } of events) {
    const [[agentRow], [requestRow], [entryRow], [version]] = results.splice(0, 4) as Rows<
      ReturnType<typeof lookupsOf>
    >;
    const agent = await ifSealed(keys, "agent", agentRow);
    const who = agent ? quoted(await decryptName(keys, "agent", agent.id, agent.name)) : "Someone";
    const entry = await ifSealed(keys, "entry", entryRow);
    const summary =
      entry && (await decryptEntry(keys, "summary", entry, entry.content_version, version?.outline ?? ""));

    const request = type === "request.create" ? await decryptRequest(vault, requestRow) : undefined;
    const deed = request ? wishOf(request.detail, summary?.name) : (DEEDS[type] ?? `made the change ${type}`);
    lines.push(REPORTS[type] ?? `${who} ${deed}.`);
  }
  return lines;
}

function wishOf(detail: RequestDetail, entryName = "an entry"): string {
  switch (detail.kind) {
    case "call":
      if (detail.method === LOGIN_METHOD) return `wants to log in with ${quoted(entryName)}`;
      return `wants to make a ${detail.method} call with ${quoted(entryName)}`;
    case "access":
      return `asks for access, saying ${quoted(detail.reason)}`;
    case "change":
      return "asks for a change to the vault";
  }
}

/** Keeps someone's words to one short line inside their quotes, with nothing that an app would make a link of. */
function quoted(text: string): string {
  const oneLine = withoutTokens(text)
    .replace(/[\p{C}\p{Z}“”"]+/gu, " ")
    .trim();
  const unlinked = oneLine.replace(/(?<=\S)[.:。．](?=\S)/g, "[$&]");
  const chars = [...unlinked];
  return `“${chars.slice(0, QUOTED_CHARS).join("")}${chars.length > QUOTED_CHARS ? "…" : ""}”`;
}
