import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import { toldApart } from "../../../src/client/namesakes.ts";
import type { EntryMeta } from "../../../src/protocol/wire/entries.ts";
import { Problem } from "../../ui/controls.tsx";
import { Empty, SearchBox } from "../../ui/layout.tsx";
import { Loaded, Shortened } from "../../ui/load.tsx";
import { useCatalogue } from "./catalogue.ts";
import { useMatches } from "./matches.ts";

export function NoEntries(): VNode {
  return <Empty title="No entries yet.">An entry holds the fields of one login, API key or .env file.</Empty>;
}

export function NoMatches(): VNode {
  return <Empty title="No entry matches.">Search looks at names, URLs, usernames, folders and notes.</Empty>;
}

interface EntrySearchProps {
  children(entries: EntryMeta[]): ComponentChildren;
}

/** A search box over entries that are laid out in some other way than as the usual rows. Its entries are for display. */
export function EntrySearch({ children }: EntrySearchProps): VNode {
  return <Loaded from={useCatalogue()}>{({ entries }) => <Search entries={entries}>{children}</Search>}</Loaded>;
}

function Search({ entries, children }: EntrySearchProps & { entries: EntryMeta[] }): VNode {
  const [typed, setTyped] = useState("");
  const matches = useMatches(entries, typed);
  if (entries.length === 0) return <NoEntries />;
  return (
    <>
      <SearchBox label="Search entries" value={typed} onChange={setTyped} />
      <Problem error={matches.error} />
      {matches.entries.length > 0 ? (
        <Shortened items={toldApart("entry", matches.entries)}>{children}</Shortened>
      ) : (
        !matches.isSearching && <NoMatches />
      )}
    </>
  );
}
