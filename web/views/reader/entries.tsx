// Finding and opening an entry. Both pages fetch names only, so a value is recorded as seen only once it is asked for.

import type { VNode } from "preact";
import { isLogin } from "../../../src/protocol/broker/settings.ts";
import { formatReference } from "../../../src/protocol/references.ts";
import { splitScopes } from "../../../src/protocol/scopes.ts";
import type { Broker, EntryMeta, FieldKind } from "../../../src/protocol/wire/entries.ts";
import { useCell } from "../../state/cell.ts";
import { api, reader, vaultName } from "../../state/session.ts";
import { KIND_NAMES } from "../../text/field-kinds.ts";
import { dateAndTime } from "../../text/format.ts";
import { loginFacts } from "../../text/logins.ts";
import { Button } from "../../ui/controls.tsx";
import { Copyable } from "../../ui/copy.tsx";
import { Badge, Empty, Facts, Page, Section } from "../../ui/layout.tsx";
import { Loaded, useLoad } from "../../ui/load.tsx";
import { HowToLogIn } from "../broker/detail.tsx";
import { useCatalogue } from "../entries/catalogue.ts";
import { EntryList } from "../entries/list.tsx";
import { FieldRow } from "../entries/values.tsx";
import { openAskFor } from "./ask.tsx";
import { hasLiveLease, ownRequests } from "./requests.ts";

export function ReaderEntries(): VNode {
  return (
    <Page title="Entries" tabTitle={vaultName.value} intro="The owner can see which values you show or copy.">
      <Loaded from={useCatalogue()}>
        {(catalogue) => <EntryList readOnly catalogue={catalogue} empty={<NothingFound among={catalogue.entries} />} />}
      </Loaded>
    </Page>
  );
}

function NothingFound({ among }: { among: readonly EntryMeta[] }): VNode {
  return (
    <Empty title={among.length > 0 ? "No entry that you can read matches." : "Nothing is shared with you yet."}>
      <a href="#/ask">Ask the owner</a> for what you need.
    </Empty>
  );
}

export function ReaderEntry({ id }: { id: number }): VNode {
  const loading = useLoad(() => api().describeEntry(id));
  return (
    <Page title={loading.value?.name ?? "Entry"} tabTitle={vaultName.value} back={["/entries", "Entries"]}>
      <Loaded from={loading}>
        {(entry) => (
          <>
            <Fields key={entry.version} entry={entry} />
            {entry.broker && isLogin(entry.broker) && <LoggingIn entry={entry} broker={entry.broker} />}
          </>
        )}
      </Loaded>
    </Page>
  );
}

function LoggingIn({ entry, broker }: { entry: EntryMeta; broker: Broker }): VNode {
  const leaseEnds = useCell(ownRequests)
    .filter(hasLiveLease)
    .flatMap(({ lease }) => (lease?.entry_ids.includes(entry.id) ? [lease.expires_at] : []));
  const hasLease = leaseEnds.length > 0;
  const held = splitScopes(reader.value?.me.scopes ?? "");
  const needsLease = !hasLease && !splitScopes(entry.scopes).some((scope) => held.includes(scope));
  return (
    <Section
      title="Logging in"
      actions={needsLease && <Button onClick={() => openAskFor(entry)}>Ask for a lease</Button>}
    >
      {hasLease && <p class="notice good">You have a lease until {dateAndTime(Math.max(...leaseEnds))}.</p>}
      <Facts facts={loginFacts(broker)} />
      <p class="muted">
        You log in from a terminal, so you need the covault command installed. Run this once, and paste your token when
        it asks:
      </p>
      <Copyable what="command that connects" text={`covault login --url ${location.origin}`} />
      <HowToLogIn entry={entry} broker={broker} />
    </Section>
  );
}

function Fields({ entry }: { entry: EntryMeta }): VNode {
  if (entry.field_names.length === 0) return <Empty title="This entry has no fields." />;
  return (
    <ul class="rows fields">
      {entry.field_names.map((name, i) => {
        const kind = entry.field_kinds[i] ?? "plain";
        const givesCode = name === "totp" && kind !== "l3";
        if (kind !== "plain" && !givesCode) return <WithheldField key={name} name={name} kind={kind} />;
        const read = (): Promise<string> => api().read(formatReference({ entry: entry.id, field: name }));
        return <FieldRow key={name} entry={entry} name={name} kind={kind} read={read} />;
      })}
    </ul>
  );
}

function WithheldField({ name, kind }: { name: string; kind: FieldKind }): VNode {
  return (
    <li>
      <div class="field-name row-title">
        <span>{name}</span>
        <Badge tone={kind === "l3" ? "good" : "warn"}>{KIND_NAMES[kind]}</Badge>
      </div>
      <small class="field-value">Showing this takes an admin's hardware key.</small>
    </li>
  );
}
