// The Activity page: the audit log in words, with filters and exports.

import type { VNode } from "preact";
import { useMemo } from "preact/hooks";
import { auditCsv, callInWords, changeLines, jobInWords } from "../../../src/client/audit-export.ts";
import { lists } from "../../../src/client/lists.ts";
import { toldApart, withNamesToldApart } from "../../../src/client/namesakes.ts";
import type { AuditRecord } from "../../../src/protocol/wire/audit.ts";
import { api } from "../../state/session.ts";
import { ACTION_CHOICES, inWords, whyRefused } from "../../text/activity.ts";
import { nowInSeconds, replaceControlChars } from "../../text/format.ts";
import { markDeleted } from "../../text/scopes.ts";
import { Button, Select, useDraft } from "../../ui/controls.tsx";
import { download } from "../../ui/copy.tsx";
import { Badge, Empty, Page, Row, When } from "../../ui/layout.tsx";
import { Paged, useLoad } from "../../ui/load.tsx";

const PAGE_SIZE = 50;

const PERIODS = [
  ["", "Any time"],
  ["3600", "Last hour"],
  ["86400", "Last 24 hours"],
  ["604800", "Last 7 days"],
  ["2592000", "Last 30 days"],
] as const;

const OUTCOMES = [
  ["", "Any"],
  ["ok", "Allowed"],
  ["denied", "Refused"],
] as const;

export function Activity({ query }: { query: URLSearchParams }): VNode {
  const agents = useLoad(() => api().listAgents()).value ?? [];
  const deletedAgents = useLoad(() => api().listDeletedAgents()).value ?? [];
  const entry_id = query.get("entry_id") ?? "";
  const { draft, bind } = useDraft({ agent_id: query.get("agent_id") ?? "", action: "", outcome: "", period: "" });
  const { period, ...filters } = draft;
  const since = useMemo(() => (period ? nowInSeconds() - Number(period) : ""), [period]);
  const parameters = Object.entries({ ...filters, entry_id, since });
  const chosen = Object.fromEntries(parameters.filter(([, value]) => value !== ""));

  const agentChoices = new Map([["", "Anyone"]]);
  const everyone = [...agents, ...deletedAgents.map(({ id, name }) => ({ id, name: markDeleted(name) }))];
  for (const { id, name } of toldApart("agent", everyone)) agentChoices.set(String(id), name);
  // A link may filter by an agent whose name has not loaded yet.
  if (!agentChoices.has(draft.agent_id)) agentChoices.set(draft.agent_id, `Agent ${draft.agent_id}`);

  const intro = entry_id ? (
    <>
      For one entry. <a href="#/activity">Show all</a>
    </>
  ) : (
    "Every disclosure, change and refusal. The log holds no values."
  );
  return (
    <Page
      title="Activity"
      intro={intro}
      actions={
        <>
          <Button onClick={() => downloadAll("covault-audit.csv", auditCsv(api(), chosen))}>Export CSV</Button>
          <Button onClick={() => downloadAll("covault-changes.jsonl", changeLines(api()))}>Export proof</Button>
        </>
      }
    >
      <div class="filters">
        <Select label="Who" options={[...agentChoices]} {...bind("agent_id")} />
        <Select label="What" options={[["", "Anything"], ...ACTION_CHOICES]} {...bind("action")} />
        <Select<string> label="Outcome" options={OUTCOMES} {...bind("outcome")} />
        <Select<string> label="When" options={PERIODS} {...bind("period")} />
      </div>
      <Paged path={lists.audit({ ...chosen, limit: PAGE_SIZE })} empty={<Empty title="Nothing matches." />}>
        {(records) => (
          <ul class="rows log">
            {withNamesToldApart(records, agents).map((record) => (
              <Row
                key={record.id}
                title={inWords(record)}
                detail={detailOf(record)}
                to={linkOf(record)}
                badges={<ReasonBadge record={record} />}
              >
                <small class="mono">{record.ip}</small>
                <small>
                  <When time={record.at} />
                </small>
              </Row>
            ))}
          </ul>
        )}
      </Paged>
    </Page>
  );
}

function detailOf(record: AuditRecord): VNode | undefined {
  const text = callInWords(record) || jobInWords(record);
  return text ? <code>{replaceControlChars(text)}</code> : undefined;
}

function ReasonBadge({ record }: { record: AuditRecord }): VNode | null {
  // A call that asks for a tap is the rules at work, and no cause for alarm.
  const tone = record.reason === "approval_required" ? "warn" : "bad";
  if (record.outcome === "denied") return <Badge tone={tone}>{whyRefused(record)}</Badge>;
  return record.reason ? <Badge tone="warn">{record.reason}</Badge> : null;
}

/** A record links to its agent or request. */
function linkOf({ target }: AuditRecord): string | undefined {
  const [kind, id] = target?.split(":") ?? [];
  if (kind === "agent") return `/agents/${id}`;
  if (kind === "request") return `/requests/${id}`;
  return undefined;
}

async function downloadAll(name: string, pieces: AsyncIterable<string>): Promise<void> {
  const all: string[] = [];
  for await (const piece of pieces) all.push(piece);
  download(name, new Blob(all));
}
