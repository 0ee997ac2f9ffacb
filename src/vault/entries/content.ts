// What an entry's envelopes hold, and how its fields go to and from the wire.
import { decrypt, encrypt, type Place } from "../../crypto/envelope.ts";
import type { Keyring } from "../../crypto/keyring.ts";
import { sha256, toBase64Url, toUtf8 } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { splitScopes } from "../../protocol/scopes.ts";
import { parseTotpSeed, UnreadableSeed } from "../../protocol/totp.ts";
import type { Broker, Entry, EntryMeta, FieldKind, Fields, FieldValue } from "../../protocol/wire/entries.ts";
import type { EntryRow } from "../../store/schema.ts";
import { decryptScopeNames, type ScopeNames } from "../core/encrypted-names.ts";

export const TOTP_FIELD = "totp";

export interface Field {
  name: string;
  kind: FieldKind;
  /** For L3, the browser's ciphertext. */
  value: string;
}

export interface Content {
  name: string;
  fields: Field[];
  l3_context?: string;
  broker?: Broker;
  canary?: true;
  /** The agent that made it in a sandbox. */
  made_by?: number;
}

/** The content without its values, so that a list of names decrypts none. */
export interface EntrySummary extends Omit<Content, "fields"> {
  /** `digest` tells whether two versions hold the same value. It is empty for an empty one. */
  fields: (Omit<Field, "value"> & { digest: string; label?: true })[];
  /** The fields that differ from the version before. */
  changed: string[];
}

export interface Envelopes {
  content: Content;
  outline: EntrySummary;
}

type Identity = Pick<EntryRow, "id" | "stamp">;

/** The stamp is random: if an old copy of the database makes an id come round again, its envelopes still do not fit. */
function place(part: keyof Envelopes, { id, stamp }: Identity, version: number): Place {
  return ["entry", part, id, stamp, version];
}

export function encryptPart<Part extends keyof Envelopes>(
  keys: Keyring,
  part: Part,
  entry: Identity,
  version: number,
  value: Envelopes[Part],
): Promise<string> {
  return encrypt(keys, place(part, entry, version), value);
}

export function decryptPart<Part extends keyof Envelopes>(
  keys: Keyring,
  part: Part,
  entry: Identity,
  version: number,
  envelope: string,
): Promise<Envelopes[Part] | undefined> {
  return decrypt(keys, place(part, entry, version), envelope);
}

/** The fields that were added, changed or removed. */
export function changedFields(content: Content, before?: Content): string[] {
  const stored = (source: Content | undefined): Map<string, string> =>
    new Map(source?.fields.map(({ name, kind, value }) => [name, `${kind}:${value}`]));
  const [was, is] = [stored(before), stored(content)];
  return [...new Set([...is.keys(), ...was.keys()])].filter((name) => was.get(name) !== is.get(name));
}

/** Whether a field only says which account this is, so that nobody would rotate it. A URL that could hold a secret is no label. */
function isLabel(name: string, value: string): boolean {
  if (/^url( \d+)?$/.test(name))
    return /^(\w+:\/\/)?[\w.:-]+(\/[\w.-]{0,15})*$/.test(value.slice(0, 500)) && value.length <= 500;
  return /^(username|folder|tags)( \d+)?$/.test(name);
}

export async function summarize(content: Content, before?: Content): Promise<EntrySummary> {
  const fields = content.fields.map(async ({ name, kind, value }) => ({
    name,
    kind,
    digest: value && toBase64Url((await sha256(value)).subarray(0, 12)),
    label: isLabel(name, value) || undefined,
  }));
  return { ...content, fields: await Promise.all(fields), changed: changedFields(content, before) };
}

/** Checks the fields of a write. `where` names them in an error; `stored` supplies use-only values that were left out. */
export function readFields(input: Fields, where: string, stored: readonly Field[] = []): Field[] {
  const given = Object.entries(input);
  if (given.length > LIMITS.fieldsPerEntry) {
    throw new VaultError("too_large", `${where}: an entry takes at most ${LIMITS.fieldsPerEntry} fields.`);
  }
  let entryBytes = 0;
  return given.map(([name, value]) => {
    const field = readField(name, value, `${where}.${name}`, stored);
    const bytes = toUtf8(field.value).length;
    entryBytes += bytes + toUtf8(name).length;
    if (bytes > LIMITS.valueBytes) {
      throw new VaultError("too_large", `${where}.${name}: a value takes at most ${LIMITS.valueBytes / 1024} KiB.`);
    }
    if (entryBytes > LIMITS.entryBytes) {
      throw new VaultError("too_large", `${where}: an entry takes at most ${LIMITS.entryBytes / 1024} KiB. Split it.`);
    }
    return field;
  });
}

function readField(name: string, input: FieldValue, where: string, stored: readonly Field[]): Field {
  if (typeof input !== "string" && "tier" in input) {
    if (name === TOTP_FIELD) throw new VaultError("bad_request", `${where}: is always use-only, so it cannot be L3.`);
    return { name, kind: "l3", value: input.ciphertext };
  }
  const kind = typeof input === "string" && name !== TOTP_FIELD ? "plain" : "use_only";
  const value = typeof input === "string" ? input : input.value;
  if (value === undefined) {
    const kept = stored.find((field) => field.name === name && field.kind !== "l3");
    if (!kept) throw new VaultError("bad_request", `${where}: needs a value, since none is stored under this name.`);
    return { name, kind, value: kept.value };
  }
  try {
    if (name === TOTP_FIELD) parseTotpSeed(value);
  } catch (error) {
    throw error instanceof UnreadableSeed ? new VaultError("bad_request", `${where}: ${error.message}.`) : error;
  }
  return { name, kind, value };
}

/** Who is being shown entries, and what their scopes are called. */
export interface Viewer {
  admin: boolean;
  names: ScopeNames;
}

export async function viewerOf(
  keys: Keyring,
  { admin }: { admin: boolean },
  scopeNames: string | null | undefined,
): Promise<Viewer> {
  return { admin, names: await decryptScopeNames(keys, scopeNames) };
}

function presentHead(
  row: EntryRow,
  { name, l3_context, broker, canary }: Content | EntrySummary,
  { admin, names }: Viewer,
): Omit<Entry, "fields"> {
  const { id, scopes, version, created_at, updated_at } = row;
  const scope_names = splitScopes(scopes).map((scope) => names.get(scope)?.name ?? scope);
  return {
    id,
    name,
    scopes,
    scope_names,
    version,
    created_at,
    updated_at,
    l3_context,
    broker,
    canary: admin ? canary : undefined,
  };
}

/** Use-only values are left out, unless a tap has asked to reveal them. */
export function presentEntry(row: EntryRow, content: Content, viewer: Viewer, reveal = false): Entry {
  const present = ({ kind, value }: Field): FieldValue => {
    if (kind === "plain") return value;
    if (kind === "l3") return { tier: "L3", ciphertext: value };
    return reveal ? { use_only: true, value } : { use_only: true };
  };
  const fields = Object.fromEntries(content.fields.map((field) => [field.name, present(field)]));
  return { ...presentHead(row, content, viewer), fields };
}

export function presentFieldNames({ fields }: Content | EntrySummary): Pick<EntryMeta, "field_names" | "field_kinds"> {
  return { field_names: fields.map(({ name }) => name), field_kinds: fields.map(({ kind }) => kind) };
}

export function presentMeta(row: EntryRow, outline: Content | EntrySummary, viewer: Viewer): EntryMeta {
  return { ...presentHead(row, outline, viewer), ...presentFieldNames(outline) };
}
