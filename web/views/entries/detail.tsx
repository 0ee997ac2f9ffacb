import type { VNode } from "preact";
import { changes } from "../../../src/client/changes.ts";
import type { EntryMeta } from "../../../src/protocol/wire/entries.ts";
import { tap } from "../../approval/dialog.tsx";
import { go } from "../../state/router.ts";
import { api } from "../../state/session.ts";
import { Button } from "../../ui/controls.tsx";
import { Empty, type Fact, Facts, Page, When } from "../../ui/layout.tsx";
import { Loaded, lazy, useLoad } from "../../ui/load.tsx";
import { toast } from "../../ui/toast.tsx";
import { PresetNotice } from "../broker/preset-notice.tsx";
import { Readers } from "./readers.tsx";
import { ScopeBadges } from "./scope-badges.tsx";
import { FieldRow, readValue } from "./values.tsx";

const BrokerDetail = lazy(async () => (await import("../broker/detail.tsx")).BrokerDetail);

export function EntryDetail({ id }: { id: number }): VNode {
  const loading = useLoad(() => api().describeEntry(id));
  async function trash(): Promise<void> {
    const trashed = await tap(changes.trashEntry(id));
    if (!trashed) return;
    toast("Moved to the trash.");
    go("/entries");
  }
  const actions = loading.value && (
    <>
      <a class="button primary" href={`#/entries/${id}/edit`}>
        Edit
      </a>
      <a class="button" href={`#/entries/${id}/history`}>
        History
      </a>
      <Button tone="danger" onClick={trash}>
        Delete
      </Button>
    </>
  );
  return (
    <Page title={loading.value?.name ?? "Entry"} tabTitle="Entry" back={["/entries", "Entries"]} actions={actions}>
      <Loaded from={loading}>{(entry) => <Body key={entry.version} entry={entry} />}</Loaded>
    </Page>
  );
}

function Body({ entry }: { entry: EntryMeta }): VNode {
  const scopes = entry.scopes === "" ? "No agent or group" : <ScopeBadges entry={entry} />;
  const facts: Fact[] = [
    ["Shared with", scopes],
    ["Changed", <When key="when" time={entry.updated_at} />],
    [
      "Activity",
      <a key="log" href={`#/activity?entry_id=${entry.id}`}>
        Who has read it
      </a>,
    ],
  ];
  return (
    <>
      <PresetNotice entry={entry} />
      {entry.field_names.length === 0 ? (
        <Empty title="This entry has no fields." />
      ) : (
        <ul class="rows fields">
          {entry.field_names.map((name, i) => {
            const kind = entry.field_kinds[i] ?? "plain";
            return (
              <FieldRow key={name} entry={entry} name={name} kind={kind} read={() => readValue(entry.id, name, kind)} />
            );
          })}
        </ul>
      )}
      {entry.canary && (
        <p class="notice warn">This is a canary: any token but an admin's that singles it out is locked.</p>
      )}
      <Facts facts={facts} />
      <Readers entry={entry} />
      {entry.broker && <BrokerDetail entry={entry} broker={entry.broker} />}
    </>
  );
}
