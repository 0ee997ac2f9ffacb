// Searches a list of entries. Names are matched here, at once. The vault then adds what it finds in their fields.
import { useEffect, useMemo, useState } from "preact/hooks";
import { withQuery } from "../../../src/client/client.ts";
import { ApiError } from "../../../src/client/connection.ts";
import type { EntryMeta } from "../../../src/protocol/wire/entries.ts";
import { useCell } from "../../state/cell.ts";
import { api, revision } from "../../state/session.ts";
import { sessionCell } from "../../state/session-cell.ts";
import { useDebounced } from "../../ui/load.tsx";

export interface Matches {
  entries: EntryMeta[];
  /** Whether the vault may yet add more. */
  isSearching: boolean;
  error?: unknown;
}

/** The vault's last answer. It outlives the list, so that going back finds the same rows in the same places. */
const lastFound = sessionCell({ q: "", ids: new Set<number>() });

export function useMatches(candidates: EntryMeta[], typed: string): Matches {
  const q = typed.trim();
  const settled = useDebounced(q);
  const found = useCell(lastFound);
  const [failure, setFailure] = useState<{ q: string; error: unknown }>();

  useEffect(() => {
    if (!settled) return;
    const search = new AbortController();
    setFailure(undefined);
    findIds(settled, search.signal).then(
      (ids) => search.signal.aborted || lastFound.set({ q: settled, ids }),
      (error) => search.signal.aborted || setFailure({ q: settled, error }),
    );
    return () => search.abort();
  }, [settled, useCell(revision)]);

  const entries = useMemo(() => {
    const words = q.toLowerCase().split(/\s+/);
    const isNamed = ({ name }: EntryMeta): boolean => words.every((word) => name.toLowerCase().includes(word));
    return candidates.filter((entry) => isNamed(entry) || (found.q === q && found.ids.has(entry.id)));
  }, [candidates, q, found]);
  const error = failure?.q === q ? failure.error : undefined;
  return { entries, error, isSearching: q !== "" && found.q !== q && !error };
}

async function findIds(q: string, signal: AbortSignal): Promise<Set<number>> {
  const ids = new Set<number>();
  let next: string | undefined = withQuery("/api/search", { view: "meta", q });
  while (next && !signal.aborted) {
    try {
      const page: { items: EntryMeta[]; next: string | undefined } = await api().page<EntryMeta>(next);
      for (const { id } of page.items) ids.add(id);
      next = page.next;
    } catch (error) {
      // After an upgrade, each search rebuilds a part of the index, so asking again gets there.
      const isReindexing = error instanceof ApiError && error.reason === "reindexing";
      if (!isReindexing) throw error;
    }
  }
  return ids;
}
