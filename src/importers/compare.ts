// Compares a file's entries with what the vault has, so that a second import adds no namesakes.
import type { Client } from "../client/client.ts";
import { ApiError } from "../client/errors.ts";
import { LIMITS } from "../protocol/limits.ts";
import { formatReference } from "../protocol/references.ts";
import type { Entry, EntryMeta, EntryUpdate, FieldKind } from "../protocol/wire/entries.ts";
import type { ImportedEntry, ImportedField } from "./item.ts";
import { wireValue } from "./plan.ts";

/** The fields that tell two logins of one name apart. */
const IDENTITY_FIELDS = ["username", "url"];

export interface Changed {
  stored: EntryMeta;
  /** The names of the fields that the file adds or changes. */
  fields: string[];
}

/** An entry that is in neither map is new. */
export interface Comparison {
  /** The id of the entry that already holds all of it, as far as its values can be read. */
  same: Map<ImportedEntry, number>;
  changed: Map<ImportedEntry, Changed>;
}

/** An entry of the vault, with those of its readable values that the file has a field for. */
interface Stored {
  meta: EntryMeta;
  values: Map<string, string>;
}

export type Progress = (done: number, total: number) => void;

export async function compareWithVault(
  client: Client,
  entries: readonly ImportedEntry[],
  progress: Progress,
): Promise<Comparison> {
  const inFile = groupBy(entries, ({ name }) => name);
  const namesakes = (await client.listEntries()).filter(({ name }) => inFile.has(name));
  const stored = await readValues(client, namesakes, inFile, progress);

  const comparison: Comparison = { same: new Map(), changed: new Map() };
  for (const [name, candidates] of groupBy(stored, ({ meta }) => meta.name)) {
    pairUp(inFile.get(name) ?? [], new Set(candidates), comparison);
  }
  return comparison;
}

/** Pairs the entries of one name. Each stored entry stands for at most one of the file's. */
function pairUp(entries: readonly ImportedEntry[], unpaired: Set<Stored>, { same, changed }: Comparison): void {
  for (const entry of entries) {
    const match = [...unpaired].find((stored) => changedFields(entry, stored).length === 0);
    if (!match) continue;
    same.set(entry, match.meta.id);
    unpaired.delete(match);
  }

  // An update replaces values, so it is offered only if there is no doubt about which entry is meant.
  const rest = entries.filter((entry) => !same.has(entry));
  for (const entry of rest) {
    const [match, another] = [...unpaired].filter((stored) => isSameLogin(entry, stored));
    if (!match || another || rest.some((other) => other !== entry && isSameLogin(other, match))) continue;
    changed.set(entry, { stored: match.meta, fields: changedFields(entry, match) });
  }
}

/** A name alone is not enough: an update would hand the file's values to everyone who reaches an unrelated entry. */
function isSameLogin({ fields }: ImportedEntry, { meta, values }: Stored): boolean {
  const sharesAField = fields.some(({ name }) => meta.field_names.includes(name));
  const agreesOn = (name: string): boolean => {
    const inFile = fields.find((field) => field.name === name);
    const cannotBeCompared = inFile && ["use_only", "l3"].includes(kindOf(meta, name) ?? "");
    return cannotBeCompared || (inFile ? inFile.value === values.get(name) : !meta.field_names.includes(name));
  };
  return sharesAField && IDENTITY_FIELDS.every(agreesOn);
}

function changedFields({ fields }: ImportedEntry, stored: Stored): string[] {
  return fields.filter((field) => differs(field, stored)).map(({ name }) => name);
}

/** A stored value that cannot be read counts as the same, unless the file has it as a readable one that may replace it. */
function differs({ name, kind, value }: ImportedField, { meta, values }: Stored): boolean {
  const storedKind = kindOf(meta, name);
  if (storedKind === "l3") return false;
  if (storedKind === "use_only") return kind === "plain";
  return kind !== "plain" || values.get(name) !== value;
}

function kindOf({ field_names, field_kinds }: EntryMeta, name: string): FieldKind | undefined {
  return field_kinds[field_names.indexOf(name)];
}

/** Every read is recorded, so only the fields that there is something to compare with are read. */
async function readValues(
  client: Client,
  namesakes: readonly EntryMeta[],
  inFile: Map<string, ImportedEntry[]>,
  progress: Progress,
): Promise<Stored[]> {
  const wantedFields = new Map<string, Set<string>>();
  for (const [name, entries] of inFile) {
    wantedFields.set(name, new Set(entries.flatMap(({ fields }) => fields.map((field) => field.name))));
  }
  const stored: Stored[] = namesakes.map((meta) => ({ meta, values: new Map() }));
  const reads = stored.flatMap(({ meta, values }) =>
    meta.field_names
      .filter((field) => kindOf(meta, field) === "plain" && wantedFields.get(meta.name)?.has(field))
      .map((field) => ({ values, field, reference: formatReference({ entry: meta.id, field }) })),
  );

  for (let start = 0; start < reads.length; start += LIMITS.resolveRefs) {
    progress(start, reads.length);
    const batch = reads.slice(start, start + LIMITS.resolveRefs);
    const references = batch.map(({ reference }) => reference);
    const resolved = await resolveAnySize(client, references);
    for (const { values, field, reference } of batch) values.set(field, resolved[reference] as string);
  }
  return stored;
}

/** The vault refuses an answer that would be too large, and it is then asked for each half. */
async function resolveAnySize(client: Client, references: readonly string[]): Promise<Record<string, string>> {
  try {
    return await client.resolve(references);
  } catch (error) {
    if (!(error instanceof ApiError && error.code === "too_large") || references.length < 2) throw error;
    const half = Math.ceil(references.length / 2);
    const first = await resolveAnySize(client, references.slice(0, half));
    return { ...first, ...(await resolveAnySize(client, references.slice(half))) };
  }
}

/**
 * Returns the edit that lays a file's fields over a stored entry. The entry keeps its other fields and its settings, and no
 * field becomes more readable than it was. `ciphertexts` is as for `wireEntry`.
 */
export function updateFor(entry: ImportedEntry, stored: Entry, ciphertexts?: Map<string, string>): EntryUpdate {
  const fields = new Map(Object.entries(stored.fields));

  // An earlier import may have left a readable copy of a seed under another name.
  const hidden = new Set(entry.fields.filter(({ kind }) => kind !== "plain").map(({ value }) => value));
  for (const [name, value] of fields) {
    if (typeof value === "string" && hidden.has(value)) fields.set(name, { use_only: true, value });
  }

  for (const field of entry.fields) {
    const before = fields.get(field.name);
    if (typeof before === "object" && "tier" in before) continue;
    const kind = typeof before === "object" ? "use_only" : field.kind;
    fields.set(field.name, wireValue({ ...field, kind }, ciphertexts?.get(field.name)));
  }
  return { version: stored.version, fields: Object.fromEntries(fields) };
}

function groupBy<Item>(items: readonly Item[], keyOf: (item: Item) => string): Map<string, Item[]> {
  const groups = new Map<string, Item[]>();
  for (const item of items) {
    const group = groups.get(keyOf(item)) ?? [];
    group.push(item);
    groups.set(keyOf(item), group);
  }
  return groups;
}
