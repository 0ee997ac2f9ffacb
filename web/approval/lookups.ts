// Looks up names for the ids in a request, for use in a sentence. If a lookup fails, the id is shown instead.

import type { ListPath } from "../../src/client/connection.ts";
import { lists } from "../../src/client/lists.ts";
import { sharedAmong, toldApart } from "../../src/client/namesakes.ts";
import type { EntryMeta } from "../../src/protocol/wire/entries.ts";
import { api } from "../state/session.ts";
import { quote } from "../text/format.ts";
import { ownerOfScope } from "../text/scopes.ts";

async function nameOr(fallback: string, find: () => Promise<{ name: string } | undefined>): Promise<string> {
  const found = await find().catch(() => undefined);
  return found ? quote(found.name) : fallback;
}

/** The name is followed by the id if another entry has the same name. One in the trash is told from the rest there too. */
export async function entryName(id: string | number): Promise<string> {
  const live = await api()
    .describeEntry(Number(id))
    .catch(() => undefined);
  const trash = live
    ? []
    : await api()
        .listTrash()
        .catch(() => []);
  const entry = live ?? trash.find((one) => one.id === Number(id));
  if (!entry) return `entry ${id}`;

  const withSameName = await api().listEntries({ name: entry.name });
  return nameAmong("entry", entry, [...withSameName, ...trash]);
}

export async function agentName(id: string | number): Promise<string> {
  const agents = await api()
    .listAgents()
    .catch(() => []);
  const agent =
    agents.find((one) => one.id === Number(id)) ??
    (await api()
      .findDeletedAgent(Number(id))
      .catch(() => undefined));
  return agent ? nameAmong("agent", agent, agents) : `agent ${id}`;
}

interface Named {
  id: number;
  name: string;
}

/** The id stands outside the quotes, where a name cannot put one. */
function nameAmong(noun: string, { id, name }: Named, others: readonly Named[]): string {
  const otherNames = others.filter((other) => other.id !== id).map((other) => other.name);
  return sharedAmong([name, ...otherNames])(name) ? `${quote(name)} (${noun} ${id})` : quote(name);
}

/** A sentence to add if a new agent would have the name of one that exists. Otherwise it is empty. */
export async function agentNameClash(name: string): Promise<string> {
  const agents = await api().listAgents();
  const isTaken = sharedAmong([name, ...agents.map((agent) => agent.name)])(name);
  return isTaken ? " Another agent already has this name, and this is a new one." : "";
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
  const isShared = sharedAmong(scopes.flatMap(({ name }) => name ?? []));
  return (scope) => {
    const use = uses.get(scope);
    if (use?.former_name) return `the scope of the deleted agent ${quote(use.former_name)}`;
    if (!use?.name) return `scope ${scope}`;
    return isShared(use.name) ? `${quote(use.name)} (${ownerOfScope(use)})` : quote(use.name);
  };
}

export async function entryNames(ids: readonly number[]): Promise<string> {
  const names = await Promise.all(ids.map(entryName));
  return names.join(", ");
}

/** Names every one of them, so that none is approved unseen. It lists the entries once, however many there are. */
export async function manyEntryNames(
  ids: readonly number[],
  among: ListPath<EntryMeta> = lists.entries(),
): Promise<string> {
  const entries = await api().all(among);
  const names = new Map(toldApart("entry", entries).map(({ id, name }) => [id, quote(name)]));
  return [...new Set(ids)].map((id) => names.get(id) ?? `entry ${id}`).join(", ");
}
