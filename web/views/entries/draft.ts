// An entry as the editor holds it (a draft): how one is made, turned back into the API's form ("wire"), and merged
// with an edit that someone else saved first.

import { holdsSeed, isSeed } from "../../../src/importers/sensitive.ts";
import { parseTotpSeed, UnreadableSeed } from "../../../src/protocol/totp.ts";
import type { Broker, Entry, FieldKind, Fields, FieldValue } from "../../../src/protocol/wire/entries.ts";
import { decryptField, encryptField, type L3Key } from "../../crypto/l3.ts";
import { kindOf } from "../../text/field-kinds.ts";
import { quote } from "../../text/format.ts";

export interface FieldDraft {
  /** Identifies the field in the editor. Unlike the name, it stays the same while the user types. */
  key: number;
  name: string;
  kind: FieldKind;
  /** Set once the user has picked the kind, after which no default changes it. */
  isKindChosen?: true;
  /** Unset while the browser does not know it: a use-only or hardware-only value that has not been shown. */
  value: string | undefined;
  /** The field as the vault has it. Unset for a new field. */
  stored?: Pick<FieldDraft, "name" | "kind" | "value"> & { wire: FieldValue };
}

export interface EntryDraft {
  name: string;
  scopes: string;
  broker: Broker | null;
  canary: boolean;
  fields: FieldDraft[];
}

export const EMPTY_DRAFT: EntryDraft = { name: "", scopes: "", broker: null, canary: false, fields: [] };

let lastKey = 0;

function nextKey(): number {
  lastKey += 1;
  return lastKey;
}

export function newField(name = ""): FieldDraft {
  return { key: nextKey(), name, kind: "plain", value: "" };
}

export function draftOf({ name, scopes, fields, broker, canary }: Entry): EntryDraft {
  const drafts = Object.entries(fields).map(([name, wire]) => {
    const stored = { name, kind: kindOf(name, wire), value: typeof wire === "string" ? wire : undefined };
    return { ...stored, key: nextKey(), stored: { ...stored, wire } };
  });
  return { name, scopes, fields: drafts, broker: broker ?? null, canary: canary ?? false };
}

/** Fills in a stored value that has just been revealed or decrypted. This does not count as an edit. */
export function withKnownValue(field: FieldDraft, value: string): FieldDraft {
  return { ...field, value, stored: field.stored && { ...field.stored, value } };
}

/**
 * A field that the broker is newly given becomes use-only, unless the user has picked its kind. This is worked out afresh
 * from each draft, so a field that was given to the broker by mistake goes back to what it was.
 */
export function withBrokeredFieldUseOnly(draft: EntryDraft, before: EntryDraft): EntryDraft {
  const fields = draft.fields.map((field): FieldDraft => {
    const isBrokered = field.name !== "" && field.name === draft.broker?.field;
    const wasBrokered = before.broker !== null && field.stored?.name === before.broker.field;
    const takesDefault = isBrokered && !wasBrokered && field.kind === "plain" && !field.isKindChosen;
    return takesDefault ? { ...field, kind: "use_only" } : field;
  });
  return { ...draft, fields };
}

function isUntouched({ name, kind, value, stored }: FieldDraft): boolean {
  return stored?.name === name && stored.kind === kind && stored.value === value;
}

function isBlank({ value, stored }: FieldDraft): boolean {
  return !stored && value === "";
}

function isEdited(field: FieldDraft): boolean {
  return !isUntouched(field) && !isBlank(field);
}

/** Whether the user has typed the seed of a one-time password into a field that would otherwise be readable. */
export function isUnmarkedSeed(field: FieldDraft): boolean {
  const { name, kind, value = "", isKindChosen } = field;
  const mayBeGuessed = kind === "plain" && !isKindChosen && name !== "totp" && isEdited(field);
  return mayBeGuessed && (isSeed({ name }, value) || holdsSeed({ name, title: "" }, value));
}

export function fieldsDiffer(draft: EntryDraft, before: EntryDraft): boolean {
  const kept = draft.fields.filter((field) => !isBlank(field));
  return kept.length !== before.fields.length || !kept.every(isUntouched);
}

/** Whether saving has to encrypt or decrypt a hardware-only value. */
export function needsL3Key({ fields }: EntryDraft): boolean {
  return fields.filter(isEdited).some((field) => field.kind === "l3" || field.stored?.kind === "l3");
}

/**
 * Names the fields that get a new value as they become hardware-only, which the vault cannot see for itself. `saved` is
 * each version of the entry that the editor has had. A value that was never shown cannot be compared, so it is left out.
 */
export function rotatedFields(draft: EntryDraft, saved: readonly EntryDraft[]): string[] {
  const oldValues = new Set([draft, ...saved].flatMap(({ fields }) => fields.map(({ stored }) => stored?.value)));
  const rotated = draft.fields.filter(({ kind, value, stored }) => {
    const becomesL3 = kind === "l3" && stored?.kind !== "l3";
    return becomesL3 && stored?.value !== undefined && !oldValues.has(value);
  });
  return rotated.map(({ name }) => name);
}

/** Returns the fields as the API takes them. New fields that were left empty are dropped. */
export async function wireFields({ fields }: EntryDraft, context: string, key: L3Key | undefined): Promise<Fields> {
  const wired = new Map<string, FieldValue>();
  for (const field of fields.filter((one) => !isBlank(one))) {
    if (field.name.trim() === "") throw new Error("A field has no name. Name it, or remove it.");
    if (wired.has(field.name)) throw new Error(`Two fields are named ${quote(field.name)}. Rename one.`);
    wired.set(field.name, await wireField(field, context, key));
  }
  return Object.fromEntries(wired);
}

async function wireField(field: FieldDraft, context: string, key: L3Key | undefined): Promise<FieldValue> {
  const { name, kind, stored } = field;
  if (stored && isUntouched(field)) return stored.wire;
  if (name === "totp" && kind === "l3") {
    throw new Error("The vault makes codes from a field named totp, so it cannot be hardware-only.");
  }

  // A ciphertext is tied to its field's name, so even a rename has to decrypt the value.
  let { value } = field;
  if (value === undefined && key && typeof stored?.wire === "object" && "tier" in stored.wire) {
    value = await decryptField(key, { context, field: stored.name }, stored.wire.ciphertext);
  }
  if (value === undefined) {
    throw new Error(
      `To rename ${quote(stored?.name ?? name)} or change its kind, show its value first, or type a new one.`,
    );
  }

  if (name === "totp") requireSeed(value);
  if (kind === "use_only" || isUnmarkedSeed(field)) return { use_only: true, value };
  if (kind === "plain") return value;
  if (!key) throw new Error("Hardware-only fields are locked, so this entry was not saved.");
  return { tier: "L3", ciphertext: await encryptField(key, { context, field: name }, value) };
}

/** The vault would refuse it too, but only after the tap. */
function requireSeed(value: string): void {
  try {
    parseTotpSeed(value);
  } catch (error) {
    if (!(error instanceof UnreadableSeed)) throw error;
    const advice = "Paste the setup key that the site shows beside its QR code, and not a six-digit code.";
    throw new Error(`No codes can be made from the field “totp”: ${error.message}. ${advice}`);
  }
}

/** Forgets the use-only and hardware-only values that were only shown, and keeps those that were typed. */
export function withoutShownValues(draft: EntryDraft): EntryDraft {
  const fields = draft.fields.map((field) => {
    const { stored } = field;
    if (!stored || stored.kind === "plain") return field;
    return {
      ...field,
      value: field.value === stored.value ? undefined : field.value,
      stored: { ...stored, value: undefined },
    };
  });
  return { ...draft, fields };
}

interface Merged {
  draft: EntryDraft;
  /** The things that both sides changed, in words. */
  conflicts: string[];
}

/**
 * A three-way merge. `base` is the entry as the editor opened it, `mine` has this user's edits, and `theirs` is what
 * someone else has saved since. Where both changed the same thing, mine wins and the conflict is reported.
 */
export function merge(base: EntryDraft, mine: EntryDraft, theirs: EntryDraft): Merged {
  const { fields, conflicts } = mergeFields(base, mine, theirs);

  function pick<Key extends Exclude<keyof EntryDraft, "fields">>(key: Key, label: string): EntryDraft[Key] {
    const baseJson = JSON.stringify(base[key]);
    const myJson = JSON.stringify(mine[key]);
    const theirJson = JSON.stringify(theirs[key]);
    if (myJson === baseJson) return theirs[key];
    if (theirJson !== baseJson && theirJson !== myJson) conflicts.push(label);
    return mine[key];
  }

  const draft = {
    name: pick("name", "the name"),
    scopes: pick("scopes", "who reaches it"),
    broker: pick("broker", "the broker"),
    canary: pick("canary", "the canary"),
    fields,
  };
  return { draft, conflicts };
}

/** Finds a field by the name that it has in the vault, whatever it has been renamed to in the editor. */
function findByStoredName(draft: EntryDraft, name: string): FieldDraft | undefined {
  return draft.fields.find(({ stored }) => stored?.name === name);
}

function mergeFields(
  base: EntryDraft,
  mine: EntryDraft,
  theirs: EntryDraft,
): { fields: FieldDraft[]; conflicts: string[] } {
  const fields: FieldDraft[] = [];
  const conflicts: string[] = [];
  const myEdits = mine.fields.filter(isEdited);

  for (const theirField of theirs.fields) {
    const { name, stored } = theirField;
    const baseField = findByStoredName(base, name);
    const myField = findByStoredName(mine, name) ?? myEdits.find((field) => field.name === name);
    const removedByMe = baseField && !myField;
    const editedByMe = myField && isEdited(myField);
    if (!removedByMe && !editedByMe) {
      fields.push(theirField);
      continue;
    }

    const changedByThem = JSON.stringify(baseField?.stored?.wire) !== JSON.stringify(stored?.wire);
    if (changedByThem) conflicts.push(quote(name));
    if (myField) fields.push({ ...myField, stored });
  }

  // My other edits are fields that their version lacks, so they are saved as new fields.
  const mergedKeys = new Set(fields.map(({ key }) => key));
  for (const field of myEdits) {
    if (!mergedKeys.has(field.key)) fields.push({ ...field, stored: undefined });
  }
  return { fields, conflicts };
}
