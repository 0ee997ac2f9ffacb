// From what a file holds to the requests that import it.
import type { Client } from "../client/client.ts";
import { toUtf8 } from "../protocol/bytes.ts";
import { LIMITS } from "../protocol/limits.ts";
import { joinScopes, splitScopes } from "../protocol/scopes.ts";
import type { ScopeUse } from "../protocol/wire/agents.ts";
import type { Entry, FieldValue, NewEntry } from "../protocol/wire/entries.ts";
import type { ImportedEntry } from "./item.ts";

/** Without `ciphertexts`, an L3 field becomes use-only. */
export function wireEntry(
  { name, fields, broker, canary }: ImportedEntry,
  scopes?: string,
  ciphertexts?: Map<string, string>,
): NewEntry {
  const wired = fields.map(({ name: field, kind, value }): [string, FieldValue] => {
    const ciphertext = ciphertexts?.get(field);
    return [field, ciphertext ? { tier: "L3", ciphertext } : kind === "plain" ? value : { use_only: true, value }];
  });
  return { name, scopes: scopes || undefined, fields: Object.fromEntries(wired), broker, canary };
}

/** An exported scope comes back only if it still has the same name: in another vault that number is someone else's. */
export function scopesFor({ scopes = [] }: ImportedEntry, chosen: string, known: readonly ScopeUse[]): string {
  const kept = scopes.filter(([scope, name]) => known.some((use) => use.scope === scope && use.name === name));
  return joinScopes([...kept.map(([scope]) => scope), ...splitScopes(chosen)]);
}

const AT_ONCE = 8;

/**
 * The entries that the vault already has, with their ids there: the same name, the same fields, and the same value in
 * each readable one. Only entries that could match are read.
 */
export async function alreadyThere(
  client: Client,
  entries: readonly ImportedEntry[],
): Promise<Map<ImportedEntry, number>> {
  const shape = (name: string, fields: readonly string[]): string => JSON.stringify([name, fields.toSorted()]);
  const waiting = new Map<string, ImportedEntry[]>();
  for (const entry of entries) {
    const key = shape(
      entry.name,
      entry.fields.map(({ name }) => name),
    );
    waiting.set(key, [...(waiting.get(key) ?? []), entry]);
  }
  const candidates = (await client.listEntries()).filter(({ name, field_names }) =>
    waiting.has(shape(name, field_names)),
  );

  const found = new Map<ImportedEntry, number>();
  const sameAs =
    (stored: Entry) =>
    (entry: ImportedEntry): boolean =>
      !found.has(entry) &&
      entry.fields.every(({ name, kind, value }) =>
        kind === "plain" ? stored.fields[name] === value : typeof stored.fields[name] === "object",
      );
  for (let start = 0; start < candidates.length; start += AT_ONCE) {
    for (const stored of await Promise.all(
      candidates.slice(start, start + AT_ONCE).map(({ id }) => client.getEntry(id)),
    )) {
      const match = waiting.get(shape(stored.name, Object.keys(stored.fields)))?.find(sameAs(stored));
      if (match) found.set(match, stored.id);
    }
  }
  return found;
}

/** Room for what wraps the list. */
const BATCH_BYTES = LIMITS.importBytes - 4096;

/** Each batch is one tap. */
export function inBatches(entries: readonly NewEntry[]): NewEntry[][] {
  const batches: NewEntry[][] = [];
  let room = 0;
  for (const entry of entries) {
    const size = toUtf8(JSON.stringify(entry)).length + 1;
    if (size > room || batches.at(-1)?.length === LIMITS.importEntries) {
      batches.push([]);
      room = BATCH_BYTES;
    }
    batches.at(-1)?.push(entry);
    room -= size;
  }
  return batches;
}

export function lostScopes(entries: readonly ImportedEntry[], known: readonly ScopeUse[]): string[] {
  const lost = entries
    .flatMap(({ scopes = [] }) => scopes)
    .filter(([scope, name]) => !known.some((use) => use.scope === scope && use.name === name));
  const names = [...new Set(lost.map(([, name]) => name))];
  return names.length === 0
    ? []
    : [`These had access, but are not in this vault under the same scope, so they get none: ${names.join(", ")}.`];
}
