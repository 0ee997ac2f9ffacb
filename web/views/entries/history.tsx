import type { VNode } from "preact";
import { changes } from "../../../src/client/changes.ts";
import type { EntryMeta, EntryVersion } from "../../../src/protocol/wire/entries.ts";
import { tap } from "../../approval/dialog.tsx";
import { api } from "../../state/session.ts";
import { kindOf } from "../../text/field-kinds.ts";
import { quote } from "../../text/format.ts";
import { Button, Form } from "../../ui/controls.tsx";
import { Dialog, openDialog } from "../../ui/dialog.tsx";
import { Badge, Page, Row, When } from "../../ui/layout.tsx";
import { Loaded, useLoad } from "../../ui/load.tsx";
import { FieldRow, valueIn } from "./values.tsx";

export function History({ id }: { id: number }): VNode {
  const loading = useLoad(() => Promise.all([api().describeEntry(id), api().listHistory(id), api().listAgents()]));
  return (
    <Page
      title="History"
      intro="Rolling back makes a new version. It leaves who reaches the entry as it is."
      back={[`/entries/${id}`, loading.value?.[0].name ?? "Entry"]}
    >
      <Loaded from={loading}>
        {([entry, versions, agents]) => (
          <ul class="rows">
            {versions
              .map((one, i) => {
                const author = agents.find((agent) => agent.id === one.agent_id)?.name;
                return (
                  <Version
                    key={one.version}
                    entry={entry}
                    one={one}
                    what={whatChanged(one, versions[i - 1])}
                    author={author}
                  />
                );
              })
              .reverse()}
          </ul>
        )}
      </Loaded>
    </Page>
  );
}

function whatChanged(one: EntryVersion, before: EntryVersion | undefined): string {
  if (!before) return "Created";
  const renamed = one.name === before.name ? [] : [`the name to ${quote(one.name)}`];
  return `Changed ${[...one.changed, ...renamed].join(", ") || "its settings"}`;
}

function Version({
  entry,
  one,
  what,
  author,
}: {
  entry: EntryMeta;
  one: EntryVersion;
  what: string;
  author?: string;
}): VNode {
  async function view(): Promise<void> {
    const old = (await tap(changes.revealEntry(entry.id, one.version)))?.result;
    if (!old) return;
    await openDialog((close) => (
      <Dialog title={`Version ${one.version}`} wide onCancel={close}>
        <Form submit="Done" onSubmit={close}>
          <ul class="rows fields">
            {Object.entries(old.fields).map(([name, value]) => (
              <FieldRow key={name} name={name} kind={kindOf(name, value)} read={() => valueIn(old, name)} />
            ))}
          </ul>
        </Form>
      </Dialog>
    ));
  }
  const detail = (
    <>
      {what} · {author && `${author} · `}
      <When time={one.created_at} />
    </>
  );
  return (
    <Row title={`Version ${one.version}`} badges={one.current && <Badge tone="good">Current</Badge>} detail={detail}>
      <Button onClick={view}>View</Button>
      {!one.current && (
        <Button onClick={() => tap(changes.rollBack(entry.id, { to_version: one.version, version: entry.version }))}>
          Roll back
        </Button>
      )}
    </Row>
  );
}
