// Names need not be unique. Wherever two things in one list share a name, each is shown with its id.
import { comparableName } from "../protocol/names.ts";
import type { AuditRecord } from "../protocol/wire/audit.ts";

/** Returns a test of whether a name is that of more than one of these. Case and spacing do not tell two apart. */
export function sharedAmong(names: readonly string[]): (name: string) => boolean {
  const keyOf = (name: string): string => comparableName(name).trim().replace(/\s+/g, " ");
  const counts = new Map<string, number>();
  for (const key of names.map(keyOf)) counts.set(key, (counts.get(key) ?? 0) + 1);
  return (name) => (counts.get(keyOf(name)) ?? 0) > 1;
}

/** Returns the items for display, with each shared name followed by the noun and the id, as in "Bank (entry 7)". */
export function toldApart<Item extends { id: number; name: string | null }>(
  noun: string,
  items: readonly Item[],
): Item[] {
  const isShared = sharedAmong(items.flatMap(({ name }) => name ?? []));
  return items.map((item) =>
    item.name !== null && isShared(item.name) ? { ...item, name: `${item.name} (${noun} ${item.id})` } : item,
  );
}

/** Does the same for the agents and entries that audit records name. An agent is also told apart from `agents`. */
export function withNamesToldApart(
  records: readonly AuditRecord[],
  agents: readonly { id: number; name: string }[] = [],
): AuditRecord[] {
  const agentNames = namesById("agent", [
    ...records.map(({ agent_id, agent_name }) => ({ id: agent_id, name: agent_name })),
    ...agents,
  ]);
  const entryNames = namesById(
    "entry",
    records.map(({ entry_id, entry_name }) => ({ id: entry_id, name: entry_name })),
  );
  return records.map((record) => {
    const [kind, id] = record.target?.split(":") ?? [];
    return {
      ...record,
      agent_name: agentNames.get(record.agent_id) ?? null,
      entry_name: entryNames.get(record.entry_id) ?? null,
      target_name: (kind === "agent" && agentNames.get(Number(id))) || record.target_name,
    };
  });
}

function namesById(
  noun: string,
  mentions: readonly { id: number | null; name: string | null }[],
): Map<number | null, string> {
  const distinct = new Map<number, { id: number; name: string }>();
  for (const { id, name } of mentions) {
    if (id !== null && name !== null) distinct.set(id, { id, name });
  }
  return new Map(toldApart(noun, [...distinct.values()]).map(({ id, name }) => [id, name]));
}
