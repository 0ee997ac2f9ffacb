// The rows of a list of entries. Only those near the screen are drawn, so a long list costs no more than a short one.
import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import type { EntryMeta } from "../../../src/protocol/wire/entries.ts";
import { Badge } from "../../ui/layout.tsx";
import { useVisibleRows } from "../../ui/visible-rows.ts";
import { type Catalogue, lesseesOf } from "./catalogue.ts";
import { useNamesakeHints } from "./namesakes.ts";
import { ScopeBadges } from "./scope-badges.tsx";

/** How many rows are drawn beyond each edge of the screen, so that fast scrolling shows no gap. */
const SPARE_ROWS = 10;
const BADGES_SHOWN = 2;

export type Selection = ReadonlySet<number>;

export function withSelected(selection: Selection, entries: readonly EntryMeta[], on: boolean): Selection {
  const changed = new Set(selection);
  for (const { id } of entries) {
    if (on) changed.add(id);
    else changed.delete(id);
  }
  return changed;
}

interface EntryRowsProps {
  catalogue: Catalogue;
  entries: EntryMeta[];
  /** Without these two, the rows cannot be selected. */
  selection?: Selection;
  onSelect?(selection: Selection): void;
  openId?: number;
  /** Makes a click on a row select it, in place of opening it. */
  picksOnly?: boolean;
  /** Replaces the badges that say who reaches an entry. */
  badgesOf?(entry: EntryMeta): ComponentChildren;
}

export function EntryRows(props: EntryRowsProps): VNode {
  const { catalogue, entries, selection, onSelect, openId, picksOnly, badgesOf } = props;
  const list = useRef<HTMLUListElement>(null);
  const { first, end } = useVisibleRows(list, entries.length);
  const hintOf = useNamesakeHints(entries, entries.slice(first, end));

  // One row is the list's stop for the Tab key. It is always drawn, so that scrolling never takes the focus away.
  const [activeId, setActiveId] = useState(openId);
  const active = useMemo(() => Math.max(indexOf(entries, activeId), 0), [entries, activeId]);
  const wantsFocus = useRef(false);
  useLayoutEffect(() => {
    if (wantsFocus.current) focusActiveRow(list.current);
    wantsFocus.current = false;
  });

  const lastTickedId = useRef<number>(undefined);
  function tick(index: number, { id }: EntryMeta, extendsRange: boolean): void {
    if (!selection || !onSelect) return;
    const anchor = extendsRange ? indexOf(entries, lastTickedId.current) : -1;
    const from = anchor < 0 ? index : anchor;
    const range = entries.slice(Math.min(from, index), Math.max(from, index) + 1);
    lastTickedId.current = id;
    onSelect(withSelected(selection, range, !selection.has(id)));
  }

  function handleKey(event: KeyboardEvent, index: number, entry: EntryMeta): void {
    const targets: Record<string, number> = {
      ArrowDown: index + 1,
      ArrowUp: index - 1,
      Home: 0,
      End: entries.length - 1,
    };
    const target = targets[event.key];
    if (target !== undefined) {
      event.preventDefault();
      const next = entries[target];
      if (!next || next === entry) return;
      wantsFocus.current = true;
      setActiveId(next.id);
    } else if (selection && event.key === " " && !(event.target instanceof HTMLInputElement)) {
      event.preventDefault();
      tick(index, entry, event.shiftKey);
    }
  }

  function row(index: number): VNode | undefined {
    const entry = entries[index];
    if (!entry) return undefined;
    const tabIndex = index === active ? 0 : -1;
    const handleClick = (event: MouseEvent): void => {
      if (!selection || (!picksOnly && !event.shiftKey)) return;
      event.preventDefault();
      tick(index, entry, event.shiftKey);
    };
    const target = { class: "entry-name", tabIndex, onClick: handleClick };
    return (
      <li
        key={entry.id}
        style={{ "--index": index }}
        aria-posinset={index + 1}
        aria-setsize={entries.length}
        onKeyDown={(event) => handleKey(event, index, entry)}
        onFocusIn={() => setActiveId(entry.id)}
      >
        {selection && (
          <label class="check">
            <input
              type="checkbox"
              aria-label={`Select ${entry.name}`}
              tabIndex={tabIndex}
              checked={selection.has(entry.id)}
              onClick={(event) => tick(index, entry, event.shiftKey)}
            />
          </label>
        )}
        <div class="entry-title">
          {picksOnly ? (
            <button type="button" {...target}>
              {entry.name}
            </button>
          ) : (
            <a href={`#/entries/${entry.id}`} aria-current={entry.id === openId || undefined} {...target}>
              {entry.name}
            </a>
          )}
          {entry.broker && <Badge>Broker</Badge>}
          {entry.canary && <Badge tone="warn">Canary</Badge>}
          {badgesOf?.(entry) ?? (
            <ScopeBadges entry={entry} lessees={lesseesOf(catalogue, entry)} limit={BADGES_SHOWN} />
          )}
        </div>
        <small>{hintOf(entry) || entry.field_names.join(" · ")}</small>
      </li>
    );
  }

  const drawn = new Set([active]);
  for (let index = first - SPARE_ROWS; index < end + SPARE_ROWS; index++) drawn.add(index);
  const rows = [...drawn].sort((a, b) => a - b).flatMap((index) => row(index) ?? []);
  return (
    <div class={selection ? "entry-rows" : "entry-rows read-only"}>
      <ul ref={list} aria-label="Entries" style={{ "--count": entries.length }}>
        {rows}
      </ul>
    </div>
  );
}

function indexOf(entries: readonly EntryMeta[], id: number | undefined): number {
  return entries.findIndex((entry) => entry.id === id);
}

/** Moves the focus to the row that is the Tab stop of the list inside `container`. */
export function focusActiveRow(container: Element | null): void {
  const name = container?.querySelector<HTMLElement>(".entry-name[tabindex='0']");
  name?.focus({ preventScroll: true });
  name?.closest("li")?.scrollIntoView({ block: "nearest" });
}
