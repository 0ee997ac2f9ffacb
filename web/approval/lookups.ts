// What a sentence calls the things that a request names by id. One that cannot be looked up keeps its id.
import type { RegistrationKey } from "../../src/protocol/wire/registration.ts";
import { api } from "../state/session.ts";
import { quote } from "../text/format.ts";

async function nameOr(fallback: string, find: () => Promise<{ name: string } | undefined>): Promise<string> {
  const found = await find().catch(() => undefined);
  return found ? quote(found.name) : fallback;
}

export async function entryName(id: string | number): Promise<string> {
  const inTrash = async () => (await api().listTrash()).find((entry) => entry.id === Number(id));
  const entry = await api()
    .describeEntry(Number(id))
    .catch(inTrash)
    .catch(() => undefined);
  if (!entry) return `entry ${id}`;
  const hasNamesake = (await api().listEntries({ name: entry.name })).some((other) => other.id !== entry.id);
  return quote(entry.name) + (hasNamesake ? ` (entry ${entry.id})` : "");
}

export function agentName(id: string | number): Promise<string> {
  return nameOr(`agent ${id}`, () => api().getAgent(Number(id)));
}

export function keyName(id: string): Promise<string> {
  return nameOr(id, async () => (await api().listKeys()).find((key) => key.id === id));
}

export function registrationKeyName(id: string): Promise<string> {
  return nameOr(`registration key ${id}`, () => api().listed<RegistrationKey>("/api/registration-keys", Number(id)));
}

export async function scopeNamer(): Promise<(scope: string) => string> {
  const names = new Map((await api().listScopes()).map(({ scope, name }) => [scope, name]));
  return (scope) => {
    const name = names.get(scope);
    return name ? quote(name) : `scope ${scope}`;
  };
}

export async function entryNames(ids: readonly number[]): Promise<string> {
  return (await Promise.all(ids.map(entryName))).join(", ");
}
