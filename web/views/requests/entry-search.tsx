// Finds an entry to lend, for a request that does not give its exact name.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { lists } from "../../../src/client/lists.ts";
import type { EntryMeta } from "../../../src/protocol/wire/entries.ts";
import { api } from "../../state/session.ts";
import { TextInput } from "../../ui/controls.tsx";
import { Loaded, useDebounced, useLoad } from "../../ui/load.tsx";

const MATCHES_SHOWN = 8;

async function search(q: string): Promise<EntryMeta[]> {
  if (!q) return [];
  const { items } = await api().page(lists.entries({ q }));
  return items;
}

interface EntrySearchProps {
  initial: string;
  /** The ids of the entries that the form already lists. */
  listed: readonly number[];
  children(entry: EntryMeta): VNode;
}

export function EntrySearch({ initial, listed, children }: EntrySearchProps): VNode {
  const [typed, setTyped] = useState(initial);
  const words = useDebounced(typed.trim());
  const loading = useLoad(() => search(words), [words]);
  return (
    <>
      <TextInput label="Find another entry" type="search" value={typed} onChange={setTyped} />
      <Loaded from={loading}>
        {(found) => {
          const others = found.filter(({ id }) => !listed.includes(id));
          return (
            <>
              {others.slice(0, MATCHES_SHOWN).map(children)}
              {others.length > MATCHES_SHOWN && <small>More entries match. Type more of the name.</small>}
              {words && found.length === 0 && <small>No entry matches.</small>}
            </>
          );
        }}
      </Loaded>
    </>
  );
}
