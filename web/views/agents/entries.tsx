// The entries that an agent reaches, on its page, where more can be shared with it.
import type { VNode } from "preact";
import { useMemo, useState } from "preact/hooks";
import { sharesScope, splitScopes } from "../../../src/protocol/scopes.ts";
import type { Agent } from "../../../src/protocol/wire/agents.ts";
import type { EntryMeta } from "../../../src/protocol/wire/entries.ts";
import { signedIn } from "../../state/session.ts";
import { countEntries } from "../../text/format.ts";
import { reasonsToReach } from "../../text/readers.ts";
import { Button, Problem } from "../../ui/controls.tsx";
import { FormDialog, openDialog } from "../../ui/dialog.tsx";
import { Badge, Empty, SearchBox, Section } from "../../ui/layout.tsx";
import { Loaded } from "../../ui/load.tsx";
import { SelectAll, share, unshare } from "../entries/bulk.tsx";
import { type Catalogue, reaches, useCatalogue } from "../entries/catalogue.ts";
import { useMatches } from "../entries/matches.ts";
import { EntryRows, type Selection } from "../entries/rows.tsx";
import { NoMatches } from "../entries/search.tsx";

interface Props {
  agent: Agent;
  catalogue: Catalogue;
}

export function AgentEntries({ agent }: { agent: Agent }): VNode {
  return <Loaded from={useCatalogue()}>{(catalogue) => <Reached agent={agent} catalogue={catalogue} />}</Loaded>;
}

function Reached({ agent, catalogue }: Props): VNode {
  const entries = useMemo(
    () => catalogue.entries.filter((entry) => reaches(catalogue, agent, entry)),
    [catalogue, agent],
  );
  const [selection, setSelection] = useState<Selection>(new Set());
  // Sharing with an agent's own scope does nothing unless the agent still holds that scope.
  const own = splitScopes(agent.scopes).find((scope) => scope === agent.scope);
  const removable = entries.filter((entry) => selection.has(entry.id) && sharesScope({ scopes: own ?? "" }, entry));

  const actions = own && (
    <>
      <Button
        icon="plus"
        onClick={() =>
          openDialog((close) => <AddEntries agent={agent} catalogue={catalogue} scope={own} close={close} />)
        }
      >
        Add entries
      </Button>
      <Button
        disabled={removable.length === 0}
        onClick={async () => {
          if (await unshare(removable, own)) setSelection(new Set());
        }}
      >
        Unshare
      </Button>
    </>
  );
  const among = signedIn().me.all_access ? "" : ", among those that you reach";
  return (
    <Section title="Its entries" intro={`It reaches ${countEntries(entries.length)}${among}.`} actions={actions}>
      {entries.length > 0 && (
        <EntryRows
          catalogue={catalogue}
          entries={entries}
          selection={selection}
          onSelect={setSelection}
          badgesOf={(entry) => <Reasons agent={agent} catalogue={catalogue} entry={entry} />}
        />
      )}
    </Section>
  );
}

const REASON_TONES = { scope: "good", group: "good", lease: "warn", "all-access": undefined } as const;

function Reasons({ agent, catalogue, entry }: Props & { entry: EntryMeta }): VNode {
  return (
    <span class="badges">
      {reasonsToReach(agent, entry, catalogue.leases).map(({ kind, text }, i) => (
        <Badge key={i} tone={REASON_TONES[kind]}>
          {text}
        </Badge>
      ))}
    </span>
  );
}

function AddEntries({ agent, catalogue, scope, close }: Props & { scope: string; close(): void }): VNode {
  const [search, setSearch] = useState("");
  const [selection, setSelection] = useState<Selection>(new Set());
  const offered = useMemo(() => catalogue.entries.filter((entry) => !sharesScope(agent, entry)), [catalogue, agent]);
  const matches = useMatches(offered, search);

  async function submit(): Promise<void> {
    const selected = offered.filter(({ id }) => selection.has(id));
    if (selected.length === 0) throw new Error("Tick an entry first.");
    if (await share(selected, scope)) close();
  }
  const label = selection.size > 0 ? `Share ${countEntries(selection.size)}` : "Share";
  return (
    <FormDialog title={`Add entries to ${agent.name}`} wide submit={label} onSubmit={submit} onCancel={close}>
      <SearchBox label="Search entries" value={search} onChange={setSearch} />
      <SelectAll matches={matches} total={offered.length} selection={selection} onSelect={setSelection} />
      <Problem error={matches.error} />
      {offered.length === 0 && <Empty title="There is no other entry to share." />}
      {offered.length > 0 && matches.entries.length === 0 && !matches.isSearching && <NoMatches />}
      {matches.entries.length > 0 && (
        <EntryRows
          key={search}
          picksOnly
          catalogue={catalogue}
          entries={matches.entries}
          selection={selection}
          onSelect={setSelection}
        />
      )}
    </FormDialog>
  );
}
