// Turns what a file holds into the requests that import it. The CLI and the console share these steps.
import { toUtf8 } from "../protocol/bytes.ts";
import { LIMITS } from "../protocol/limits.ts";
import { joinScopes, splitScopes } from "../protocol/scopes.ts";
import type { ScopeUse } from "../protocol/wire/agents.ts";
import type { FieldValue, NewEntry } from "../protocol/wire/entries.ts";
import type { ExportedScope, ImportedEntry, ImportedField } from "./item.ts";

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

export function wireValue({ kind, value }: ImportedField, ciphertext: string | undefined): FieldValue {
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

/** About what a login costs, with its search index and its records. docs/design/performance.md has the measurement. */
const ROWS_PER_ENTRY = 50;

/** Warns if adding this many entries could use half of the rows that the vault may write in a day. */
export function quotaWarning(entries: number, dailyRowQuota: number | undefined): string | undefined {
  const rows = entries * ROWS_PER_ENTRY;
  if (dailyRowQuota === undefined || rows < dailyRowQuota / 2) return undefined;
  const figure = (number: number): string => number.toLocaleString("en");
  return [
    `Adding ${figure(entries)} entries writes about ${figure(rows)} rows, and Cloudflare's free plan allows ${figure(dailyRowQuota)} a day.`,
    "Once they are spent, the vault can make no change and give out no value until midnight UTC.",
    "Import fewer each day, or move to the paid plan.",
  ].join(" ");
}
