// Every entry that the user reaches, without its values, and who else reaches it. Names are encrypted in the database,
// so the vault cannot sort by them. The console therefore fetches the whole list, and sorts and filters it here.
import type { Agent } from "../../../src/protocol/wire/agents.ts";
import type { EntryMeta } from "../../../src/protocol/wire/entries.ts";
import type { Lease } from "../../../src/protocol/wire/requests.ts";
import { agentsToShow } from "../../state/agents.ts";
import { api, reader, session, sessionCell } from "../../state/session.ts";
import { reasonsToReach } from "../../text/readers.ts";
import { type Loading, useKeptLoad } from "../../ui/load.tsx";

export interface Catalogue {
  /** In order of name. */
  entries: EntryMeta[];
  agents: Agent[];
  /** The leases that were live when it was fetched. */
  leases: Lease[];
}

const latest = sessionCell<Catalogue | undefined>(undefined);
const collator = new Intl.Collator(undefined, { numeric: true, sensitivity: "base" });

/** The last list of entries, and the number of the vault's latest change just before it was fetched. */
const lastListed = sessionCell<{ seq: number; entries: Promise<EntryMeta[]> } | undefined>(undefined);

/** Thousands of entries take seconds to list, so the list is used again for as long as the vault has not changed. */
export async function allEntries(): Promise<readonly EntryMeta[]> {
  const client = api();
  // What a scoped caller reaches can shrink with no change, when a lease runs out.
  if (!session.value?.me.all_access) return client.listEntries();

  const { seq } = await client.changeHead();
  if (client !== api()) return client.listEntries();
  if (lastListed.value?.seq === seq) return lastListed.value.entries;
  const entries = client.listEntries();
  lastListed.set({ seq, entries });
  entries.catch(() => lastListed.set(undefined));
  return entries;
}

/** The read-only view does not say who else reaches an entry. */
async function fetchCatalogue(): Promise<Catalogue> {
  const [entries, agents, leases] = await Promise.all([
    allEntries(),
    reader.value ? [] : agentsToShow(),
    reader.value ? [] : api().listLeases(),
  ]);
  return { entries: entries.toSorted((a, b) => collator.compare(a.name, b.name)), agents, leases };
}

export function useCatalogue(): Loading<Catalogue> {
  return useKeptLoad(fetchCatalogue, latest);
}

export function reaches({ leases }: Catalogue, agent: Agent, entry: EntryMeta): boolean {
  return reasonsToReach(agent, entry, leases).length > 0;
}

/** Returns the names of the agents that have a lease on the entry. */
export function lesseesOf({ agents, leases }: Catalogue, entry: EntryMeta): string[] {
  const hasLease = (agent: Agent): boolean => reasonsToReach(agent, entry, leases).some(({ kind }) => kind === "lease");
  return agents.filter(hasLease).map(({ name }) => name);
}
