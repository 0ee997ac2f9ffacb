// Turns what a file holds into the requests that import it. The CLI and the console share these steps.
import type { Client } from "../client/client.ts";
import { toUtf8 } from "../protocol/bytes.ts";
import { LIMITS } from "../protocol/limits.ts";
import { joinScopes, splitScopes } from "../protocol/scopes.ts";
import type { ScopeUse } from "../protocol/wire/agents.ts";
import type { Entry, FieldValue, NewEntry } from "../protocol/wire/entries.ts";
import type { ExportedScope, ImportedEntry, ImportedField } from "./item.ts";

const PARALLEL_READS = 8;
/** This leaves room for the JSON that wraps the list. */
const BATCH_BYTES = LIMITS.importBytes - 4096;

/**
 * Returns an entry as the API takes it. `ciphertexts` holds its hardware-only values by field name. Only the console
 * can make those, so from the CLI such a field becomes use-only.
 */
export function wireEntry(
  { name, fields, broker, canary }: ImportedEntry,
  scopes?: string,
  ciphertexts?: Map<string, string>,
): NewEntry {
  const values = fields.map((field) => [field.name, wireValue(field, ciphertexts?.get(field.name))]);
  return { name, scopes: scopes || undefined, fields: Object.fromEntries(values), broker, canary };
}

function wireValue({ kind, value }: ImportedField, ciphertext: string | undefined): FieldValue {
  if (ciphertext) return { tier: "L3", ciphertext };
  return kind === "plain" ? value : { use_only: true, value };
}

/** Returns the scopes that the user chose, with those of the entry's exported scopes that still hold. */
export function scopesFor({ scopes = [] }: ImportedEntry, chosen: string, known: readonly ScopeUse[]): string {
  const kept = scopes.filter((exported) => stillHolds(exported, known)).map(([scope]) => scope);
  return joinScopes([...kept, ...splitScopes(chosen)]);
}

/** Returns a warning if any exported scope no longer holds. */
export function lostScopes(entries: readonly ImportedEntry[], known: readonly ScopeUse[]): string[] {
  const exported = entries.flatMap((entry) => entry.scopes ?? []);
  const lostNames = exported.filter((scope) => !stillHolds(scope, known)).map(([, name]) => name);
  if (lostNames.length === 0) return [];

  const names = [...new Set(lostNames)].join(", ");
  return [`These had access, but are not in this vault under the same scope, so they get none: ${names}.`];
}

/** The name must match too, because in another vault the same number is someone else's. */
function stillHolds([scope, name]: ExportedScope, known: readonly ScopeUse[]): boolean {
  return known.some((use) => use.scope === scope && use.name === name);
}

/**
 * Returns the entries that the vault already has, with their ids there: the same name, the same fields, and the same
 * value in each readable one. Every read is recorded, so only entries whose names all match are read.
 */
export async function alreadyThere(
  client: Client,
  entries: readonly ImportedEntry[],
): Promise<Map<ImportedEntry, number>> {
  const byNames = new Map<string, ImportedEntry[]>();
  for (const entry of entries) {
    const fieldNames = entry.fields.map((field) => field.name);
    const key = namesKey(entry.name, fieldNames);
    byNames.set(key, [...(byNames.get(key) ?? []), entry]);
  }

  const inVault = await client.listEntries();
  const candidates = inVault.filter(({ name, field_names }) => byNames.has(namesKey(name, field_names)));

  const found = new Map<ImportedEntry, number>();
  for (let start = 0; start < candidates.length; start += PARALLEL_READS) {
    const batch = candidates.slice(start, start + PARALLEL_READS);
    const storedEntries = await Promise.all(batch.map(({ id }) => client.getEntry(id)));
    for (const stored of storedEntries) {
      const alike = byNames.get(namesKey(stored.name, Object.keys(stored.fields))) ?? [];
      const match = alike.find((entry) => !found.has(entry) && hasSameValues(entry, stored));
      if (match) found.set(match, stored.id);
    }
  }
  return found;
}

/** Two entries have the same key if they have the same name and the same field names, in any order. */
function namesKey(name: string, fieldNames: readonly string[]): string {
  return JSON.stringify([name, fieldNames.toSorted()]);
}

/** A value that cannot be read counts as the same if the stored one cannot be read either. */
function hasSameValues(entry: ImportedEntry, stored: Entry): boolean {
  return entry.fields.every(({ name, kind, value }) =>
    kind === "plain" ? stored.fields[name] === value : typeof stored.fields[name] === "object",
  );
}

/** Splits entries into batches that each fit one request, and so take one tap. */
export function inBatches(entries: readonly NewEntry[]): NewEntry[][] {
  const batches: NewEntry[][] = [];
  let batch: NewEntry[] = [];
  let bytesLeft = 0;
  for (const entry of entries) {
    const bytesWithComma = toUtf8(JSON.stringify(entry)).length + 1;
    if (bytesWithComma > bytesLeft || batch.length === LIMITS.importEntries) {
      batch = [];
      batches.push(batch);
      bytesLeft = BATCH_BYTES;
    }
    batch.push(entry);
    bytesLeft -= bytesWithComma;
  }
  return batches;
}
