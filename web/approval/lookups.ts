// Looks up names for the ids in a request, for use in a sentence. If a lookup fails, the id is shown instead.
import { lists } from "../../src/client/lists.ts";
import { api } from "../state/session.ts";
import { quote } from "../text/format.ts";

async function nameOr(fallback: string, find: () => Promise<{ name: string } | undefined>): Promise<string> {
  const found = await find().catch(() => undefined);
  return found ? quote(found.name) : fallback;
}

async function findEntry(id: number): Promise<{ id: number; name: string } | undefined> {
  try {
    return await api().describeEntry(id);
  } catch {
    const trash = await api().listTrash();
    return trash.find((entry) => entry.id === id);
  }
}

/** The name is followed by the id if another entry has the same name. */
export async function entryName(id: string | number): Promise<string> {
  const entry = await findEntry(Number(id)).catch(() => undefined);
  if (!entry) return `entry ${id}`;

  const withSameName = await api().listEntries({ name: entry.name });
  const isAmbiguous = withSameName.some((other) => other.id !== entry.id);
  return isAmbiguous ? `${quote(entry.name)} (entry ${entry.id})` : quote(entry.name);
}

export function agentName(id: string | number): Promise<string> {
  return nameOr(`agent ${id}`, () =>
    api()
      .getAgent(Number(id))
      .catch(() => api().findDeletedAgent(Number(id))),
  );
}

export function keyName(id: string): Promise<string> {
  return nameOr(id, async () => {
    const keys = await api().listKeys();
    return keys.find((key) => key.id === id);
  });
}

export function registrationKeyName(id: string): Promise<string> {
  return nameOr(`registration key ${id}`, () => api().listed(lists.registrationKeys(), Number(id)));
}

/** Fetches the scopes once, and returns a function that names any of them. */
export async function scopeNamer(): Promise<(scope: string) => string> {
  const scopes = await api().listScopes();
  const uses = new Map(scopes.map((use) => [use.scope, use]));
  return (scope) => {
    const use = uses.get(scope);
    if (use?.former_name) return `the scope of the deleted agent ${quote(use.former_name)}`;
    return use?.name ? quote(use.name) : `scope ${scope}`;
  };
}

export async function entryNames(ids: readonly number[]): Promise<string> {
  const names = await Promise.all(ids.map(entryName));
  return names.join(", ");
}

/** Names every one of them, so that none is approved unseen. It lists the entries once, however many there are. */
export async function manyEntryNames(ids: readonly number[]): Promise<string> {
  const entries = await api().listEntries();
  const names = new Map(entries.map(({ id, name }) => [id, quote(name)]));
  return [...new Set(ids)].map((id) => names.get(id) ?? `entry ${id}`).join(", ");
}
