import type { VNode } from "preact";
import { changes } from "../../../src/client/changes.ts";
import { lists } from "../../../src/client/lists.ts";
import type { EntryMeta, EntryVersion } from "../../../src/protocol/wire/entries.ts";
import { tap } from "../../approval/dialog.tsx";
import { agentsToShow } from "../../state/agents.ts";
import { api } from "../../state/session.ts";
import { kindOf } from "../../text/field-kinds.ts";
import { quote } from "../../text/format.ts";
import { Button } from "../../ui/controls.tsx";
import { showDialog } from "../../ui/dialog.tsx";
import { Badge, Page, Row, When } from "../../ui/layout.tsx";
import { Loaded, useLoad } from "../../ui/load.tsx";
import { FieldRow, valueIn } from "./values.tsx";

export function History({ id }: { id: number }): VNode {
  const loading = useLoad(() =>
    Promise.all([api().describeEntry(id), api().listHistory(id), agentsToShow(), rollbacksOf(id)]),
  );
  return (
    <Page
      title="History"
      intro="Rolling back makes a new version. It leaves who reaches the entry as it is."
      back={[`/entries/${id}`, loading.value?.[0].name ?? "Entry"]}
    >
      <Loaded from={loading}>
        {([entry, versions, agents, rollbacks]) => (
          <ul class="rows">
            {versions
              .map((revision, i) => (
                <VersionRow
                  key={revision.version}
                  entry={entry}
                  revision={revision}
                  summary={whatChanged(revision, versions[i - 1], rollbacks.includes(revision.version))}
                  author={agents.find((agent) => agent.id === revision.agent_id)?.name}
                />
              ))
              .reverse()}
          </ul>
        )}
      </Loaded>
    </Page>
  );
}

/** The versions that a rollback made. Only the log tells them from edits. */
async function rollbacksOf(entry_id: number): Promise<(number | null)[]> {
  const path = lists.audit({ entry_id, action: "entry.rollback", outcome: "ok" });
  const records = await api().all(path);
  return records.map(({ entry_version }) => entry_version);
}

function whatChanged(revision: EntryVersion, before: EntryVersion | undefined, isRollback: boolean): string {
  if (!before) return "Created";
  const renamed = revision.name === before.name ? [] : [`the name to ${quote(revision.name)}`];
  return `${isRollback ? "Rolled back" : "Changed"} ${[...revision.changed, ...renamed].join(", ") || "its settings"}`;
}

interface VersionProps {
  entry: EntryMeta;
  revision: EntryVersion;
  summary: string;
  author?: string;
}

function VersionRow({ entry, revision, summary, author }: VersionProps): VNode {
  async function view(): Promise<void> {
    const revealed = await tap(changes.revealEntry(entry.id, revision.version));
    if (!revealed) return;
    const old = revealed.result;
    const fields = (
      <ul class="rows fields">
        {Object.entries(old.fields).map(([name, value]) => (
          <FieldRow key={name} name={name} kind={kindOf(name, value)} read={() => valueIn(old, name)} />
        ))}
      </ul>
    );
    await showDialog(`Version ${revision.version}`, fields);
  }
  const detail = (
    <>
      {summary} · {author && `${author} · `}
      <When time={revision.created_at} />
    </>
  );
  return (
    <Row
      title={`Version ${revision.version}`}
      badges={revision.current && <Badge tone="good">Current</Badge>}
      detail={detail}
    >
      <Button onClick={view}>View</Button>
      {!revision.current && (
        <Button
          onClick={() => tap(changes.rollBack(entry.id, { to_version: revision.version, version: entry.version }))}
        >
          Roll back
        </Button>
      )}
    </Row>
  );
}
