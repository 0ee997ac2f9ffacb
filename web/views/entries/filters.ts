// Sorts and filters the list of entries.
import type { EntryMeta } from "../../../src/protocol/wire/entries.ts";
import { sessionCell } from "../../state/session.ts";
import { type Catalogue, reaches } from "./catalogue.ts";

function hasField(pattern: RegExp): (entry: EntryMeta) => boolean {
  return (entry) => entry.field_names.some((name) => pattern.test(name));
}

/** An entry has no stored kind. It is told by its fields and settings, and one entry can be of several kinds. */
export const KINDS = {
  any: { label: "Any kind", test: () => true },
  login: { label: "Logins", test: hasField(/^password$/i) },
  key: { label: "Keys and tokens", test: hasField(/key|token|secret/i) },
  totp: { label: "One-time codes", test: hasField(/^totp$/) },
  broker: { label: "Brokered", test: (entry) => entry.broker !== undefined },
  l3: { label: "Hardware-only", test: (entry) => entry.field_kinds.includes("l3") },
  canary: { label: "Canaries", test: (entry) => entry.canary === true },
} satisfies Record<string, { label: string; test(entry: EntryMeta): boolean }>;

/** The catalogue is in order of name, and sorting is stable, so names break every tie. */
export const ORDERS = {
  name: { label: "By name", compare: () => 0 },
  changed: { label: "Last changed", compare: (a, b) => b.updated_at - a.updated_at },
  newest: { label: "Newest", compare: (a, b) => b.created_at - a.created_at },
  oldest: { label: "Longest unchanged", compare: (a, b) => a.updated_at - b.updated_at },
} satisfies Record<string, { label: string; compare(a: EntryMeta, b: EntryMeta): number }>;

export interface Filters {
  search: string;
  /** An agent's id, or empty for any. */
  agentId: string;
  kind: keyof typeof KINDS;
  order: keyof typeof ORDERS;
}

export const NO_FILTERS: Filters = { search: "", agentId: "", kind: "any", order: "name" };

/** They are kept in memory and not in the URL, because the browser's history outlives the session. */
export const listFilters = sessionCell(NO_FILTERS);
/** How far down the list was scrolled. */
export const listScroll = sessionCell(0);

/** Applies all but the search, which needs the vault. */
export function filterAndSort(catalogue: Catalogue, { agentId, kind, order }: Filters): EntryMeta[] {
  const agent = catalogue.agents.find(({ id }) => String(id) === agentId);
  return catalogue.entries
    .filter(KINDS[kind].test)
    .filter((entry) => !agent || reaches(catalogue, agent, entry))
    .sort(ORDERS[order].compare);
}
