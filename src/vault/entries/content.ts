// What is stored for each version of an entry. There are two envelopes: the content, which has the values, and a summary,
// which has all the rest. A list of names decrypts only summaries, so it never handles a value.
//
// The keys of both are JSON inside stored envelopes, so they are storage format.

import { decrypt, encrypt } from "../../crypto/envelope.ts";
import type { Keyring } from "../../crypto/keyring.ts";
import type { EnvelopeKind } from "../../crypto/labels.ts";
import { PLACES } from "../../crypto/labels.ts";
import { sha256, toBase64Url, toUtf8 } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { parseTotpSeed, UnreadableSeed } from "../../protocol/totp.ts";
import type { Broker, FieldKind, Fields, FieldValue } from "../../protocol/wire/entries.ts";
import type { EntryRow } from "../../store/schema.ts";

export const TOTP_FIELD = "totp";

export interface Field {
  name: string;
  /** `plain` is readable, and `l3` is hardware-only. */
  kind: FieldKind;
  /** For a hardware-only field, this is the ciphertext that the browser made. */
  value: string;
}

export interface Content {
  name: string;
  fields: Field[];
  /** A random string that the browser binds this entry's hardware-only fields to. */
  l3_context?: string;
  broker?: Broker;
  canary?: true;
  /** The agent that made the entry in a sandbox. */
  made_by?: number;
}

export interface FieldSummary extends Omit<Field, "value"> {
  /** Tells whether two versions hold the same value. It is empty for an empty value. */
  digest: string;
  /** Set if the field only says which account this is, so that nobody would rotate it. */
  label?: true;
}

export interface EntrySummary extends Omit<Content, "fields"> {
  fields: FieldSummary[];
  /** The names of the fields that differ from the version before. */
  changed: string[];
}

/** What each kind of envelope holds. */
export interface Envelopes {
  content: Content;
  summary: EntrySummary;
}

type Identity = Pick<EntryRow, "id" | "stamp">;

export function encryptEntry<Kind extends EnvelopeKind>(
  keys: Keyring,
  kind: Kind,
  { id, stamp }: Identity,
  version: number,
  value: Envelopes[Kind],
): Promise<string> {
  return encrypt(keys, PLACES.entry(kind, id, stamp, version), value);
}

/** Returns undefined unless the vault made this envelope for this version of this entry. */
export function decryptEntry<Kind extends EnvelopeKind>(
  keys: Keyring,
  kind: Kind,
  { id, stamp }: Identity,
  version: number,
  envelope: string,
): Promise<Envelopes[Kind] | undefined> {
  return decrypt(keys, PLACES.entry(kind, id, stamp, version), envelope);
}

/** Returns the names of the fields that were added, changed or removed. */
export function changedFields(content: Content, before?: Content): string[] {
  const byName = (fields: readonly Field[]): Map<string, string> =>
    new Map(fields.map(({ name, kind, value }) => [name, `${kind}:${value}`]));
  const oldFields = byName(before?.fields ?? []);
  const newFields = byName(content.fields);
  const names = new Set([...newFields.keys(), ...oldFields.keys()]);
  return [...names].filter((name) => oldFields.get(name) !== newFields.get(name));
}

/** A URL with no credentials, query or long path segment, and so with nowhere to hold a secret. */
const PLAIN_URL = /^(\w+:\/\/)?[\w.:-]+(\/[\w.-]{0,15})*$/;
const MAX_PLAIN_URL_CHARS = 500;

/** An import numbers a repeated name, as in "url 2". */
function isLabel(name: string, value: string): boolean {
  if (/^url( \d+)?$/.test(name)) return value.length <= MAX_PLAIN_URL_CHARS && PLAIN_URL.test(value);
  return /^(username|folder|tags)( \d+)?$/.test(name);
}

const DIGEST_BYTES = 12;

async function summarizeField({ name, kind, value }: Field): Promise<FieldSummary> {
  const hash = await sha256(value);
  const digest = value === "" ? "" : toBase64Url(hash.subarray(0, DIGEST_BYTES));
  return { name, kind, digest, label: isLabel(name, value) || undefined };
}

export async function summarize(content: Content, before?: Content): Promise<EntrySummary> {
  const fields = await Promise.all(content.fields.map(summarizeField));
  return { ...content, fields, changed: changedFields(content, before) };
}

/**
 * Checks the fields of a write, and converts them from the wire. `where` names them in an error. A use-only field that is
 * sent without a value keeps the one in `stored`.
 */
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
  if (name === TOTP_FIELD) requireTotpSeed(value, where);
  return { name, kind, value };
}

function requireTotpSeed(value: string, where: string): void {
  try {
    parseTotpSeed(value);
  } catch (error) {
    if (error instanceof UnreadableSeed) throw new VaultError("bad_request", `${where}: ${error.message}.`);
    throw error;
  }
}
