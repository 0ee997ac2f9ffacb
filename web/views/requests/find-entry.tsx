// Finds an entry to lend, for a request that does not give its exact name.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { EntryMeta } from "../../../src/protocol/wire/entries.ts";
import { Problem, TextInput } from "../../ui/controls.tsx";
import { Loaded } from "../../ui/load.tsx";
import { useCatalogue } from "../entries/catalogue.ts";
import { useMatches } from "../entries/matches.ts";

const MATCHES_SHOWN = 8;

interface Listing {
  /** The ids of the entries that the form already lists. */
  listed: readonly number[];
  children(entry: EntryMeta): VNode;
}

export function FindEntry({ initial, ...listing }: Listing & { initial: string }): VNode {
  const [typed, setTyped] = useState(initial);
  return (
    <>
      <TextInput label="Find another entry" type="search" value={typed} onChange={setTyped} />
      {typed.trim() !== "" && <Found typed={typed} {...listing} />}
    </>
  );
}

/** This takes the list of every entry, so it is drawn only once there is something to look for. */
function Found({ typed, listed, children }: Listing & { typed: string }): VNode {
  const catalogue = useCatalogue();
  const { entries, isSearching, error } = useMatches(catalogue.value?.entries ?? [], typed);
  const others = entries.filter(({ id }) => !listed.includes(id));
  return (
    <Loaded from={catalogue}>
      {() => (
        <>
          {others.slice(0, MATCHES_SHOWN).map(children)}
          {others.length > MATCHES_SHOWN && <small>More entries match. Type more of the name.</small>}
          {entries.length === 0 && !isSearching && !error && <small>No entry matches.</small>}
          <Problem error={error} />
        </>
      )}
    </Loaded>
  );
}
