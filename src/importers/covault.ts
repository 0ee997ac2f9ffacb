// Covault's own export: every entry as the API reveals it, with each L3 value in plain text.
import { splitScopes } from "../protocol/scopes.ts";
import type { Broker } from "../protocol/wire/entries.ts";
import { type ImportedField, type Json, listOf, objectOf, type Parsed, textOf } from "./item.ts";
import { UnreadableFile } from "./text.ts";

export const EXPORT_FORMAT = 1;

export function readCovault(root: Json): Parsed {
  if (root.covault_export !== EXPORT_FORMAT)
    throw new UnreadableFile("This export is from a newer release of Covault. Upgrade.");
  const warnings: string[] = [];
  const entries = listOf(root.entries).map((entry) => {
    const name = textOf(entry.name);
    const fields = Object.entries(objectOf(entry.fields)).map(([field, stored]): ImportedField => {
      if (typeof stored === "string") return { name: field, kind: "plain", value: stored };
      const { tier, value, ciphertext } = objectOf(stored);
      if (typeof value === "string") return { name: field, kind: tier ? "l3" : "use_only", value };
      if (typeof ciphertext !== "string") throw new UnreadableFile(`The field "${field}" of "${name}" has no value.`);
      warnings.push(
        `${name}: the L3 field "${field}" could not be opened when it was exported. Its ciphertext is kept as a use-only field.`,
      );
      return { name: field, kind: "use_only", value: ciphertext };
    });
    const names = Array.isArray(entry.scope_names) ? entry.scope_names : [];
    const scopes = splitScopes(textOf(entry.scopes)).map((scope, i): [string, string] => [scope, textOf(names[i])]);
    return {
      name,
      fields,
      scopes,
      broker: entry.broker as Broker | undefined,
      canary: entry.canary === true || undefined,
    };
  });
  return { format: "Covault export", entries, warnings };
}
