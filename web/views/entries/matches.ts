// Searches a list of entries. Names are matched here, at once. The vault then adds what it finds in their fields.

import { useEffect, useMemo, useState } from "preact/hooks";
import { ApiError } from "../../../src/client/errors.ts";
import { lists } from "../../../src/client/lists.ts";
import { comparableName } from "../../../src/protocol/names.ts";
import type { EntryMeta } from "../../../src/protocol/wire/entries.ts";
import { useCell } from "../../state/cell.ts";
import { api, revision, sessionCell } from "../../state/session.ts";
import { useDebounced } from "../../ui/load.tsx";

export interface Matches {
  entries: EntryMeta[];
  /** Whether the vault may yet add more. */
  isSearching: boolean;
  error?: unknown;
}

/** The vault's last answer. It outlives the list, so that going back finds the same rows in the same places. */
const lastFound = sessionCell({ q: "", ids: new Set<number>(), isWhole: true });

export function useMatches(candidates: EntryMeta[], typed: string): Matches {
  const q = typed.trim();
  const settled = useDebounced(q);
  const found = useCell(lastFound);
  const [failure, setFailure] = useState<{ q: string; error: unknown }>();

  const named = useMemo(() => new Set(matchingByName(candidates, q)), [candidates, q]);
  // If every name matches, the vault has nothing to add.
  const needsVault = named.size < candidates.length;
  const asked = needsVault && settled === q ? q : "";

  useEffect(() => {
    if (!asked) return;
    const search = new AbortController();
    setFailure(undefined);
    searchVault(asked, search.signal).catch((error) => search.signal.aborted || setFailure({ q: asked, error }));
    return () => search.abort();
  }, [asked, useCell(revision)]);

  const entries = useMemo(() => {
    const matching = candidates.filter((entry) => named.has(entry) || (found.q === q && found.ids.has(entry.id)));
    return closestFirst(matching, named, q);
  }, [candidates, named, q, found]);
  const error = failure?.q === q ? failure.error : undefined;
  const isAnswered = found.q === q && found.isWhole;
  return { entries, error, isSearching: needsVault && !isAnswered && !error };
}

function matchingByName(entries: EntryMeta[], q: string): EntryMeta[] {
  const words = comparableName(q).split(/\s+/);
  return entries.filter(({ name }) => words.every((word) => comparableName(name).includes(word)));
}

/** The very name comes first, then the other matches by name, and then those in fields. Each keeps the list's order. */
function closestFirst(entries: EntryMeta[], named: ReadonlySet<EntryMeta>, q: string): EntryMeta[] {
  const wanted = comparableName(q);
  const isExact = (entry: EntryMeta): boolean => comparableName(entry.name) === wanted;
  return [
    ...entries.filter(isExact),
    ...entries.filter((entry) => named.has(entry) && !isExact(entry)),
    ...entries.filter((entry) => !named.has(entry)),
  ];
}

/** Puts the vault's matches in `lastFound`, page by page, so that the first rows need not wait for the last. */
async function searchVault(q: string, signal: AbortSignal): Promise<void> {
  // A search that is only being refreshed keeps its rows until the new answer is whole, so that the list does not jump.
  const isRefresh = lastFound.value.q === q && lastFound.value.isWhole;
  const ids = new Set<number>();
  let next: string | undefined = lists.entries({ q });
  while (next && !signal.aborted) {
    try {
      const page: { items: EntryMeta[]; next: string | undefined } = await api().page<EntryMeta>(next);
      if (signal.aborted) return;
      for (const { id } of page.items) ids.add(id);
      next = page.next;
      if (!next || !isRefresh) lastFound.set({ q, ids: new Set(ids), isWhole: !next });
    } catch (error) {
      // After an upgrade, each search rebuilds a part of the index, so asking again gets there.
      const isReindexing = error instanceof ApiError && error.reason === "reindexing";
      if (!isReindexing) throw error;
    }
  }
}
