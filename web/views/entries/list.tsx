// The list of entries, with its search, its filters and the actions on a selection.
import type { VNode } from "preact";
import { useLayoutEffect, useMemo, useRef } from "preact/hooks";
import type { Agent } from "../../../src/protocol/wire/agents.ts";
import type { EntryMeta } from "../../../src/protocol/wire/entries.ts";
import { useCell } from "../../state/cell.ts";
import { go } from "../../state/router.ts";
import { sessionCell } from "../../state/session.ts";
import { isPast } from "../../text/format.ts";
import { Button, type Options, Problem, Select } from "../../ui/controls.tsx";
import { SearchBox } from "../../ui/layout.tsx";
import { askToShare, askToUnshare, SelectAll, trash } from "./bulk.tsx";
import type { Catalogue } from "./catalogue.ts";
import { type Filters, filterAndSort, KINDS, listFilters, listScroll, ORDERS } from "./filters.ts";
import { useMatches } from "./matches.ts";
import { EntryRows, focusActiveRow, type Selection } from "./rows.tsx";
import { NoEntries, NoMatches } from "./search.tsx";
import { useSearchFocus } from "./search-shortcut.ts";

const NAMES_SHOWN = 4;

/** It lasts from one search to the next, so that entries can be gathered from several. */
const listSelection = sessionCell<Selection>(new Set());

interface EntryListProps {
  catalogue: Catalogue;
  openId?: number;
  /** Leaves out the selection, and who reaches each entry. */
  readOnly?: boolean;
  /** Is shown when there is no entry, or none matches. */
  empty?: VNode;
}

export function EntryList({ catalogue, openId, readOnly, empty }: EntryListProps): VNode {
  const element = useRef<HTMLDivElement>(null);
  const filters = useCell(listFilters);
  const { search, agentId, kind, order } = filters;
  const candidates = useMemo(() => filterAndSort(catalogue, filters), [catalogue, agentId, kind, order]);
  const matches = useMatches(candidates, search);
  const selection = useCell(listSelection);
  const selected = useMemo(() => catalogue.entries.filter(({ id }) => selection.has(id)), [catalogue, selection]);
  const selecting = { selection, onSelect: (changed: Selection) => listSelection.set(changed) };
  useKeptScroll();
  useSearchFocus();

  function setFilters(changed: Partial<Filters>): void {
    listFilters.set({ ...filters, ...changed });
    scrollTo(0, 0);
  }

  function handleSearchKey(event: KeyboardEvent): void {
    if (event.isComposing || (event.key !== "ArrowDown" && event.key !== "Enter")) return;
    event.preventDefault();
    const [first] = matches.entries;
    if (event.key === "ArrowDown") focusActiveRow(element.current);
    else if (first) go(`/entries/${first.id}`);
  }

  if (catalogue.entries.length === 0) return empty ?? <NoEntries />;
  const agents: Options<string> = [
    ["", "Any agent"],
    ...catalogue.agents.map(({ id, name }) => [`${id}`, name] as const),
  ];
  // Only an admin is told which entries are canaries.
  const kinds = optionsOf(KINDS).filter(([key]) => !readOnly || key !== "canary");
  const chosenAgent = agents.some(([id]) => id === agentId) ? agentId : "";
  return (
    <div class="entry-list" ref={element}>
      {!readOnly && <AllAccessAgents agents={catalogue.agents} />}
      <div class="entry-tools">
        <search onKeyDown={handleSearchKey}>
          <SearchBox label="Search entries" value={search} onChange={(search) => setFilters({ search })} />
        </search>
        <div class="entry-filters">
          {!readOnly && (
            <Select
              label="Reached by"
              options={agents}
              value={chosenAgent}
              onChange={(agentId) => setFilters({ agentId })}
            />
          )}
          <Select label="Kind" options={kinds} value={kind} onChange={(kind) => setFilters({ kind })} />
          <Select label="Order" options={optionsOf(ORDERS)} value={order} onChange={(order) => setFilters({ order })} />
        </div>
        {!readOnly && <SelectAll matches={matches} total={catalogue.entries.length} {...selecting} />}
      </div>
      <Problem error={matches.error} />
      {matches.entries.length > 0 ? (
        <EntryRows
          key={[search, agentId, kind, order].join()}
          catalogue={catalogue}
          entries={matches.entries}
          openId={openId}
          {...(readOnly ? { badgesOf: () => false } : selecting)}
        />
      ) : (
        !matches.isSearching && (empty ?? <NoMatches />)
      )}
      {selected.length > 0 && <SelectionBar selected={selected} openId={openId} />}
    </div>
  );
}

/** They are the same for every entry, so they are named once and not on each row. Locked and expired ones are left out. */
function AllAccessAgents({ agents }: { agents: Agent[] }): VNode {
  const names = agents
    .filter((agent) => agent.all_access && !agent.locked && !isPast(agent.expires_at))
    .map(({ name }) => name);
  const more = names.length - NAMES_SHOWN;
  return (
    <small class="all-access">
      All-access agents reach every entry: {names.slice(0, NAMES_SHOWN).join(", ") || "none"}{" "}
      {more > 0 && <a href="#/agents">and {more} more</a>}
    </small>
  );
}

function optionsOf<Key extends string>(table: Record<Key, { label: string }>): Options<Key> {
  return (Object.keys(table) as Key[]).map((key) => [key, table[key].label]);
}

function useKeptScroll(): void {
  useLayoutEffect(() => {
    scrollTo(0, listScroll.value);
    const remember = (): void => listScroll.set(scrollY);
    addEventListener("scroll", remember, { passive: true });
    return () => removeEventListener("scroll", remember);
  }, []);
}

function SelectionBar({ selected, openId }: { selected: EntryMeta[]; openId?: number }): VNode {
  const clear = (): void => listSelection.set(new Set());
  async function clearIfDone(action: Promise<boolean | undefined>): Promise<void> {
    if (await action) clear();
  }
  async function trashSelected(): Promise<void> {
    if (!(await trash(selected))) return;
    clear();
    if (selected.some(({ id }) => id === openId)) go("/entries");
  }
  return (
    <div class="selection-bar">
      <strong>{selected.length.toLocaleString("en")} selected</strong>
      <Button tone="primary" onClick={() => clearIfDone(askToShare(selected))}>
        Share
      </Button>
      <Button
        disabled={selected.every(({ scopes }) => scopes === "")}
        onClick={() => clearIfDone(askToUnshare(selected))}
      >
        Unshare
      </Button>
      <Button tone="danger" label="Delete selected" onClick={trashSelected}>
        Delete
      </Button>
      <Button tone="quiet" icon="close" label="Clear selection" onClick={clear} />
    </div>
  );
}
