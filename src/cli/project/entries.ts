// Matches a project's references with the list of entries. Asking the vault for one by name would trip a canary.
import { comparableName } from "../../protocol/names.ts";
import { parseReference } from "../../protocol/references.ts";
import type { EntryMeta } from "../../protocol/wire/entries.ts";
import { targetOf } from "./manifest.ts";

/** `wanted` is an id or a name. */
export function entriesCalled(entries: readonly EntryMeta[], wanted: string | number): EntryMeta[] {
  return entries.filter(({ id, name }) =>
    typeof wanted === "number" ? id === wanted : comparableName(name) === comparableName(wanted),
  );
}

export function entryAmong(entries: readonly EntryMeta[], wanted: string | number): EntryMeta | undefined {
  return entriesCalled(entries, wanted)[0];
}

/** Whether the token can read the reference's value. */
export function isReadable(reference: string, reached: readonly EntryMeta[]): boolean {
  const target = parseReference(reference);
  const entry = target && entryAmong(reached, target.entry);
  return entry?.field_kinds[entry.field_names.indexOf(target?.field ?? "")] === "plain";
}

/** Returns the entries that the references name, and that are not among those which the token reaches. */
export function unreachedEntries(references: readonly string[], reached: readonly EntryMeta[]): (string | number)[] {
  const named = new Set(references.flatMap((reference) => targetOf(reference)?.entry ?? []));
  return [...named].filter((wanted) => !entryAmong(reached, wanted));
}
