// Every entry that the user reaches, without its values, and who else reaches it. Names are encrypted in the database,
// so the vault cannot sort by them. The console therefore fetches the whole list, and sorts and filters it here.
import { useEffect } from "preact/hooks";
import { sharesScope } from "../../../src/protocol/scopes.ts";
import type { Agent } from "../../../src/protocol/wire/agents.ts";
import type { EntryMeta } from "../../../src/protocol/wire/entries.ts";
import type { Lease } from "../../../src/protocol/wire/requests.ts";
import { api } from "../../state/session.ts";
import { sessionCell } from "../../state/session-cell.ts";
import { type Loading, useLoad } from "../../ui/load.tsx";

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

/** While it loads, it returns the catalogue that was last shown, so that going back to a list takes no time. */
export function useCatalogue(): Loading<Catalogue> {
  const loading = useLoad(fetchCatalogue);
  useEffect(() => {
    if (loading.value) latest.set(loading.value);
  }, [loading.value]);
  return loading.error ? loading : { ...loading, value: loading.value ?? latest.value };
}

export function hasLease({ leases }: Catalogue, agent: Agent, entry: EntryMeta): boolean {
  return leases.some((lease) => lease.agent_id === agent.id && lease.entry_ids.includes(entry.id));
}

export function reaches(catalogue: Catalogue, agent: Agent, entry: EntryMeta): boolean {
  return agent.all_access || sharesScope(agent, entry) || hasLease(catalogue, agent, entry);
}

export function lesseesOf(catalogue: Catalogue, entry: EntryMeta): string[] {
  return catalogue.agents.filter((agent) => hasLease(catalogue, agent, entry)).map(({ name }) => name);
}
