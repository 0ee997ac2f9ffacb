// An entry as the editor holds it, and its way back to the wire.
import type { Broker, Entry, FieldKind, Fields, FieldValue } from "../../../src/protocol/wire/entries.ts";
import { decryptField, encryptField, type L3Key } from "../../crypto/l3.ts";
import { kindOf } from "../../text/field-kinds.ts";
import { quote } from "../../text/format.ts";

export interface FieldDraft {
  /** Stays the same while the name is typed. */
  key: number;
  name: string;
  kind: FieldKind;
  /** Unset while it is not known here: use-only, or L3 and not opened. */
  value: string | undefined;
  /** As the editor found it. Unset for a new field. */
  stored?: Pick<FieldDraft, "name" | "kind" | "value"> & { wire: FieldValue };
}

export interface EntryDraft {
  name: string;
  scopes: string;
  broker: Broker | null;
  canary: boolean;
  fields: FieldDraft[];
}

let made = 0;

export function newField(name = ""): FieldDraft {
  return { key: ++made, name, kind: "plain", value: "" };
}

export function draftOf({ name, scopes, fields, broker, canary }: Entry): EntryDraft {
  const drafts = Object.entries(fields).map(([name, wire]) => {
    const stored = { name, kind: kindOf(name, wire), value: typeof wire === "string" ? wire : undefined };
    return { ...stored, key: ++made, stored: { ...stored, wire } };
  });
  return { name, scopes, fields: drafts, broker: broker ?? null, canary: canary ?? false };
}

/** The field once its stored value has been revealed or decrypted. That is no edit. */
export function withKnownValue(field: FieldDraft, value: string): FieldDraft {
  return { ...field, value, stored: field.stored && { ...field.stored, value } };
}

function isUntouched({ name, kind, value, stored }: FieldDraft): boolean {
  return stored?.name === name && stored.kind === kind && stored.value === value;
}

function isBlank({ value, stored }: FieldDraft): boolean {
  return !stored && value === "";
}

export function fieldsDiffer(draft: EntryDraft, before: EntryDraft): boolean {
  const kept = draft.fields.filter((field) => !isBlank(field));
  return kept.length !== before.fields.length || !kept.every(isUntouched);
}

export function needsL3Key({ fields }: EntryDraft): boolean {
  return fields.some(
    (field) => !isUntouched(field) && !isBlank(field) && [field.kind, field.stored?.kind].includes("l3"),
  );
}

/** New fields that were left empty are dropped. */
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
  if (name === "totp" && kind === "l3")
    throw new Error("The vault makes codes from a field named totp, so it cannot be L3.");
  let { value } = field;
  if (value === undefined && key && typeof stored?.wire === "object" && "tier" in stored.wire) {
    value = await decryptField(key, { context, field: stored.name }, stored.wire.ciphertext);
  }
  if (value === undefined) {
    throw new Error(
      `To rename ${quote(stored?.name ?? name)} or change its kind, show its value first, or type a new one.`,
    );
  }
  if (kind !== "l3") return kind === "plain" ? value : { use_only: true, value };
  if (!key) throw new Error("L3 is locked, so this entry was not saved.");
  return { tier: "L3", ciphertext: await encryptField(key, { context, field: name }, value) };
}

/**
 * Lays my edits over what someone else has saved since `base`. Where both changed a thing, mine stands and
 * `clashes` names it.
 */
export function merge(
  base: EntryDraft,
  mine: EntryDraft,
  theirs: EntryDraft,
): { draft: EntryDraft; clashes: string[] } {
  const clashes: string[] = [];
  const storedAs = (draft: EntryDraft, name: string) => draft.fields.find(({ stored }) => stored?.name === name);
  const wireOf = (draft: EntryDraft, name: string) => JSON.stringify(storedAs(draft, name)?.stored?.wire);

  const edited = mine.fields.filter((field) => !isUntouched(field) && !isBlank(field));
  const fields = theirs.fields.flatMap((their) => {
    const own = storedAs(mine, their.name) ?? edited.find(({ name }) => name === their.name);
    const removed = !own && storedAs(base, their.name);
    if (!removed && !edited.some((field) => field === own)) return [their];
    if (wireOf(base, their.name) !== wireOf(theirs, their.name)) clashes.push(quote(their.name));
    return own ? [{ ...own, stored: their.stored }] : [];
  });
  const placed = new Set(fields.map(({ key }) => key));
  for (const field of edited) if (!placed.has(field.key)) fields.push({ ...field, stored: undefined });

  const pick = <Key extends Exclude<keyof EntryDraft, "fields">>(key: Key, label: string): EntryDraft[Key] => {
    const [was, own, other] = [base, mine, theirs].map((draft) => JSON.stringify(draft[key]));
    if (own !== was && other !== was && own !== other) clashes.push(label);
    return (own === was ? theirs : mine)[key];
  };
  return {
    draft: {
      name: pick("name", "the name"),
      scopes: pick("scopes", "who reaches it"),
      broker: pick("broker", "the broker"),
      canary: pick("canary", "the canary"),
      fields,
    },
    clashes,
  };
}
