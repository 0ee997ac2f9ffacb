import type { VNode } from "preact";
import { changes } from "../../../src/client/changes.ts";
import { toldApart } from "../../../src/client/namesakes.ts";
import type { TrashedEntry } from "../../../src/protocol/wire/entries.ts";
import { tap } from "../../approval/dialog.tsx";
import { api } from "../../state/session.ts";
import { countEntries, dateAndTime, relativeTime } from "../../text/format.ts";
import { Button } from "../../ui/controls.tsx";
import { Empty, Page, Row, Section } from "../../ui/layout.tsx";
import { Loaded, Shortened, useLoad } from "../../ui/load.tsx";
import { restore } from "./bulk.tsx";
import { ScopeBadges } from "./scope-badges.tsx";

/** Returns the entries by the time of their deletion, the latest first. Those that one tap deleted have the same time. */
async function loadDeletions(): Promise<[time: number, entries: TrashedEntry[]][]> {
  const deletions = new Map<number, TrashedEntry[]>();
  for (const entry of toldApart("entry", await api().listTrash())) {
    const together = deletions.get(entry.deleted_at) ?? [];
    together.push(entry);
    deletions.set(entry.deleted_at, together);
  }
  return [...deletions].sort(([a], [b]) => b - a);
}

export function Trash(): VNode {
  return (
    <Page title="Trash" intro="No agent reaches what is here. It is erased after 30 days.">
      <Loaded from={useLoad(loadDeletions)}>
        {(deletions) =>
          deletions.length === 0 ? (
            <Empty title="The trash is empty." />
          ) : (
            <Shortened items={deletions}>
              {(shown) => shown.map(([time, entries]) => <Deletion key={time} time={time} entries={entries} />)}
            </Shortened>
          )
        }
      </Loaded>
    </Page>
  );
}

function Deletion({ time, entries }: { time: number; entries: TrashedEntry[] }): VNode {
  const restoreAll = (
    <Button onClick={() => restore(entries)}>Restore all {entries.length.toLocaleString("en")}</Button>
  );
  return (
    <Section
      title={`Deleted ${relativeTime(time)}`}
      intro={`${countEntries(entries.length)}, to be erased ${relativeTime(entries[0]?.erased_at ?? time)}.`}
      actions={entries.length > 1 && restoreAll}
    >
      <Shortened items={entries}>
        {(shown) => (
          <ul class="rows">
            {shown.map((entry) => (
              <TrashedRow key={entry.id} entry={entry} />
            ))}
          </ul>
        )}
      </Shortened>
    </Section>
  );
}

function TrashedRow({ entry }: { entry: TrashedEntry }): VNode {
  const { id, name, field_names, created_at } = entry;
  const detail = [...field_names, `created ${dateAndTime(created_at)}`].join(" · ");
  return (
    <Row title={name} badges={entry.scopes !== "" && <ScopeBadges entry={entry} />} detail={detail}>
      <Button onClick={() => tap(changes.restoreEntry(id))}>Restore</Button>
      <Button tone="danger" onClick={() => tap(changes.purgeEntry(id))}>
        Erase
      </Button>
    </Row>
  );
}
