import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import { lists } from "../../../src/client/lists.ts";
import type { EntryMeta } from "../../../src/protocol/wire/entries.ts";
import { Empty, SearchBox } from "../../ui/layout.tsx";
import { Paged, useDebounced } from "../../ui/load.tsx";

const PAGE_SIZE = 50;

export function NoEntries(): VNode {
  return <Empty title="No entries yet.">An entry holds the fields of one login, API key or .env file.</Empty>;
}

export function NoMatches(): VNode {
  return <Empty title="No entry matches.">Search looks at names, URLs, usernames, folders and notes.</Empty>;
}

/** A search box over a list of entries. The vault does the searching and paging, and sends no values. */
export function EntrySearch({ children }: { children(entries: EntryMeta[]): ComponentChildren }): VNode {
  const [typed, setTyped] = useState("");
  const q = useDebounced(typed.trim()) || undefined;
  return (
    <>
      <SearchBox label="Search entries" value={typed} onChange={setTyped} />
      <Paged path={lists.entries({ q, limit: PAGE_SIZE })} empty={q ? <NoMatches /> : <NoEntries />}>
        {children}
      </Paged>
    </>
  );
}
