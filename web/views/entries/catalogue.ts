// Every entry that the user reaches, without its values, and who else reaches it. Names are encrypted in the database,
// so the vault cannot sort by them. The console therefore fetches the whole list, and sorts and filters it here.
import type { Agent } from "../../../src/protocol/wire/agents.ts";
import type { EntryMeta } from "../../../src/protocol/wire/entries.ts";
import type { Lease } from "../../../src/protocol/wire/requests.ts";
import { api, sessionCell } from "../../state/session.ts";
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

async function fetchCatalogue(): Promise<Catalogue> {
  const [entries, agents, leases] = await Promise.all([api().listEntries(), api().listAgents(), api().listLeases()]);
  entries.sort((a, b) => collator.compare(a.name, b.name));
  return { entries, agents, leases };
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
