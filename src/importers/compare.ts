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
  /** The names of the fields that the update writes, apart from those that are known to be the same. */
  fields: string[];
  /** The file's fields that the update leaves out, because the entry has them as hardware-only. */
  notStored: string[];
}

export interface Alike {
  stored: EntryMeta;
  /** The fields that cannot be read, and so may differ from the file's. */
  uncompared: string[];
}

/** An entry that is in none of the maps is new. */
export interface Comparison {
  /** The id of the entry that already holds all of it. */
  same: Map<ImportedEntry, number>;
  /** Its readable values are in the vault, and nothing is known of the others. */
  alike: Map<ImportedEntry, Alike>;
  changed: Map<ImportedEntry, Changed>;
  /** The names that both the file and the vault have. */
  takenNames: Set<string>;
}

export function nothingInCommon(): Comparison {
  return { same: new Map(), alike: new Map(), changed: new Map(), takenNames: new Set() };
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

  const comparison = nothingInCommon();
  for (const [name, candidates] of groupBy(stored, ({ meta }) => meta.name)) {
    comparison.takenNames.add(name);
    pairUp(inFile.get(name) ?? [], new Set(candidates), comparison);
  }
  return comparison;
}

/** Pairs the entries of one name. Each stored entry stands for at most one of the file's. */
function pairUp(entries: readonly ImportedEntry[], unpaired: Set<Stored>, { same, alike, changed }: Comparison): void {
  for (const entry of entries) {
    const match = [...unpaired].find((stored) => changedFields(entry, stored).length === 0);
    if (!match) continue;
    const uncompared = fieldsStoredAs(["use_only", "l3"], entry, match.meta);
    if (uncompared.length === 0) same.set(entry, match.meta.id);
    else alike.set(entry, { stored: match.meta, uncompared });
    unpaired.delete(match);
  }

  // An update replaces values, so it is offered only if there is no doubt about which entry is meant.
  const rest = entries.filter((entry) => !same.has(entry) && !alike.has(entry));
  for (const entry of rest) {
    const [match, another] = [...unpaired].filter((stored) => isSameLogin(entry, stored));
    if (!match || another || rest.some((other) => other !== entry && isSameLogin(other, match))) continue;
    if (mayBeAnotherSecret(entry, match)) continue;
    const fields = new Set([...changedFields(entry, match), ...fieldsStoredAs(["use_only"], entry, match.meta)]);
    changed.set(entry, {
      stored: match.meta,
      fields: [...fields],
      notStored: fieldsStoredAs(["l3"], entry, match.meta),
    });
  }
}

/**
 * A card, a key or a seed is told from its namesake by a value that cannot be compared. Unless their login shows
 * that the two are one, an update could put one card's number under another's holder.
 */
function mayBeAnotherSecret({ fields }: ImportedEntry, { meta, values }: Stored): boolean {
  const agreesOn = (field: string): boolean =>
    fields.some(({ name, value }) => name === field && values.get(name) === value);
  const hasPassword = fields.some(({ name }) => name === "password");
  const hasSameLogin = agreesOn("username") || (agreesOn("url") && hasPassword);
  if (hasSameLogin) return false;
  const hasUnknownSecret = fields.some(({ name, kind, value }) => kind !== "plain" && values.get(name) !== value);
  return hasUnknownSecret || meta.field_kinds.includes("l3");
}

function fieldsStoredAs(kinds: FieldKind[], { fields }: ImportedEntry, meta: EntryMeta): string[] {
  return fields.map(({ name }) => name).filter((name) => kinds.some((kind) => kind === kindOf(meta, name)));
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
export function updateFor(
  entry: ImportedEntry,
  compared: EntryMeta,
  stored: Entry,
  ciphertexts?: Map<string, string>,
): EntryUpdate {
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
  // What the user was shown holds for the version that was compared, so the vault must refuse any other.
  return { version: compared.version, fields: Object.fromEntries(fields) };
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
