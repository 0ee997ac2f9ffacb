// Reads Covault's own export: every entry as the API reveals it, with each hardware-only value in plain text.
import { splitScopes } from "../protocol/scopes.ts";
import type { Broker } from "../protocol/wire/entries.ts";
import type { ImportedEntry, ImportedField, Parsed } from "./item.ts";
import { type Json, listOf, objectOf, textOf } from "./json.ts";
import { UnreadableFile } from "./text.ts";

export const EXPORT_FORMAT = 1;

export function readCovault(root: Json): Parsed {
  if (root.covault_export !== EXPORT_FORMAT) {
    throw new UnreadableFile("This export is from a newer release of Covault. Upgrade.");
  }
  const warnings: string[] = [];
  const entries = listOf(root.entries).map((entry) => readEntry(entry, warnings));
  return { format: "Covault export", entries, warnings };
}

function readEntry(entry: Json, warnings: string[]): ImportedEntry {
  const name = textOf(entry.name);
  const stored = Object.entries(objectOf(entry.fields));
  const scopes = splitScopes(textOf(entry.scopes));
  const scopeNames = Array.isArray(entry.scope_names) ? entry.scope_names : [];
  return {
    name,
    fields: stored.map(([field, value]) => readField(name, field, value, warnings)),
    scopes: scopes.map((scope, i) => [scope, textOf(scopeNames[i])]),
    broker: entry.broker as Broker | undefined,
    canary: entry.canary === true || undefined,
  };
}

function readField(entryName: string, name: string, stored: unknown, warnings: string[]): ImportedField {
  if (typeof stored === "string") return { name, kind: "plain", value: stored };

  const { tier, value, ciphertext } = objectOf(stored);
  if (typeof value === "string") return { name, kind: tier ? "l3" : "use_only", value };
  if (typeof ciphertext !== "string") throw new UnreadableFile(`The field "${name}" of "${entryName}" has no value.`);

  warnings.push(
    `${entryName}: the hardware-only field "${name}" could not be opened when it was exported. Its ciphertext is kept as a use-only field.`,
  );
  return { name, kind: "use_only", value: ciphertext };
}
