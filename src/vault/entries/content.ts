// What is stored for each version of an entry. There are two envelopes: the content, which has the values, and a summary,
// which has all the rest. A list of names decrypts only summaries, so it never handles a value.
//
// The keys of both are JSON inside stored envelopes, so they are storage format.

import { decrypt, encrypt } from "../../crypto/envelope.ts";
import type { Keyring } from "../../crypto/keyring.ts";
import type { EnvelopeKind } from "../../crypto/labels.ts";
import { PLACES } from "../../crypto/labels.ts";
import { sha256, toBase64Url } from "../../protocol/bytes.ts";
import { publicHalfOf, readPrivateKey } from "../../protocol/logins/ssh-formats.ts";
import { formatKeyLine } from "../../protocol/logins/ssh-key-line.ts";
import { isMadeOfWords } from "../../protocol/plain-settings.ts";
import type { Broker, FieldKind } from "../../protocol/wire/entries.ts";
import type { EntryRow } from "../../store/schema.ts";
import { Secret } from "../audit/secret.ts";

export const TOTP_FIELD = "totp";

export interface Field {
  name: string;
  /** `plain` is readable, and `l3` is hardware-only. */
  kind: FieldKind;
  /** For a hardware-only field, this is the ciphertext that the browser made. */
  value: Secret;
  /** Set on a hardware-only field once an admin has said that it holds none of the entry's earlier values. */
  rotated?: true;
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
  /** The agent whose pairing made the entry, if the owner withheld it from that agent. */
  withheld_from?: number;
}

export interface FieldSummary extends Omit<Field, "value"> {
  /** Tells whether two versions hold the same value. It is empty for an empty value. */
  digest: string;
  /** Set if the field only says which account this is, or where, so that nobody would rotate it. */
  label?: true;
}

export interface EntrySummary extends Omit<Content, "fields"> {
  fields: FieldSummary[];
  /** The names of the fields that differ from the version before. */
  changed: string[];
  /** Of the key that logs in to SSH. */
  public_key?: string;
}

/** What each kind of envelope holds. */
export interface Envelopes {
  content: Content;
  summary: EntrySummary;
}

type Identity = Pick<EntryRow, "id" | "stamp">;

/** The content as it is inside its envelope. */
type StoredContent = Omit<Content, "fields"> & { fields: (Omit<Field, "value"> & { value: string })[] };

function toStored(content: Content): StoredContent {
  return { ...content, fields: content.fields.map((field) => ({ ...field, value: Secret.plaintextOf(field.value) })) };
}

function fromStored(stored: StoredContent): Content {
  return { ...stored, fields: stored.fields.map((field) => ({ ...field, value: new Secret(field.value) })) };
}

/** Returns the two envelopes of a version. `before` is the version that it follows. */
export async function encryptVersion(
  keys: Keyring,
  { id, stamp }: Identity,
  version: number,
  content: Content,
  before?: Content,
): Promise<Record<EnvelopeKind, string>> {
  const summary = await summarize(content, before);
  return {
    content: await encrypt(keys, PLACES.entry("content", id, stamp, version), toStored(content)),
    summary: await encrypt(keys, PLACES.entry("summary", id, stamp, version), summary),
  };
}

/** Returns undefined unless the vault made this envelope for this version of this entry. */
export async function decryptEntry<Kind extends EnvelopeKind>(
  keys: Keyring,
  kind: Kind,
  { id, stamp }: Identity,
  version: number,
  envelope: string,
): Promise<Envelopes[Kind] | undefined> {
  const stored = await decrypt(keys, PLACES.entry(kind, id, stamp, version), envelope);
  if (stored === undefined) return undefined;
  return (kind === "content" ? fromStored(stored as StoredContent) : stored) as Envelopes[Kind];
}

export function isSameContent(a: Content, b: Content): boolean {
  return JSON.stringify(toStored(a)) === JSON.stringify(toStored(b));
}

/** Returns the names of the fields that were added, changed or removed. */
function changedFields(content: Content, before?: Content): string[] {
  const oldFields = new Map(before?.fields.map((field) => [field.name, field]));
  const newNames = new Set(content.fields.map(({ name }) => name));
  const addedOrChanged = content.fields.filter(({ name, kind, value }) => {
    const old = oldFields.get(name);
    return old?.kind !== kind || !old.value.equals(value);
  });
  const removed = [...oldFields.keys()].filter((name) => !newNames.has(name));
  return [...addedOrChanged.map(({ name }) => name), ...removed];
}

/** A URL with no credentials, query or long path segment, and so with nowhere to hold a secret. */
const PLAIN_URL = /^(\w+:\/\/)?[\w.:-]+(\/[\w.-]{0,15})*$/;
const MAX_PLAIN_URL_CHARS = 500;

/** The fields that say where a service is, or which of its databases is meant. */
const ADDRESS_FIELD = /^(host(name)?|server|address|port|database|db|schema)( \d+)?$/i;

export function isAddressField({ name, kind }: Pick<Field, "name" | "kind">): boolean {
  return kind === "plain" && ADDRESS_FIELD.test(name);
}

function isPlainUrl(value: string): boolean {
  return value.length <= MAX_PLAIN_URL_CHARS && PLAIN_URL.test(value);
}

/** The group is the host, or a bare name. Only a port may follow its colon. */
const HOST_AND_PORT = /^(?:\w+:\/\/)?([\w.-]+)(?::\d{1,5})?(?:\/|$)/;
const DOMAIN = /^([a-z\d-]+\.)+[a-z]{2,}$/;
const IPV6_ADDRESS = /^([\da-f]{0,4}:){2,7}[\da-f]{0,4}$/i;

/** A domain may have a random part, as those of cloud services do. Any other name that looks random is a secret. */
function isAddress(value: string): boolean {
  const [beforePath = "", host] = HOST_AND_PORT.exec(value) ?? [];
  if (host === undefined) return IPV6_ADDRESS.test(value);
  const path = value.slice(beforePath.length);
  return (DOMAIN.test(host) || isMadeOfWords(host)) && isMadeOfWords(path);
}

/** An import numbers a repeated name, as in "url 2". */
export function isLabel(field: Pick<Field, "name" | "kind">, value: string): boolean {
  const { name } = field;
  // Such a field may hold a connection string, or the password of the thing that it names. So the value decides.
  if (/^url( \d+)?$/.test(name)) return isPlainUrl(value);
  if (isAddressField(field)) return isPlainUrl(value) && isAddress(value);
  return /^(username|folder|tags)( \d+)?$/.test(name);
}

/** Whether reading the entry's `url` would count as seeing a secret. */
export function urlMayHoldSecret({ fields }: Content | EntrySummary): boolean {
  const url = fields.find(({ name, kind }) => name === "url" && kind === "plain");
  if (!url) return false;
  return "value" in url ? !isLabel(url, Secret.plaintextOf(url.value)) : !url.label;
}

/** The value of the broker's field. It is empty if there is none. */
export function brokersSecret({ broker, fields }: Content): Secret {
  return fields.find(({ name }) => name === broker?.field)?.value ?? new Secret("");
}

/** The public half of the key that logs in to SSH, as a line for authorized_keys. It is no secret. */
export function publicKeyOf(entry: Content | EntrySummary): string | undefined {
  if (entry.broker?.auth !== "ssh") return undefined;
  if ("changed" in entry) return entry.public_key;
  const key = readPrivateKey(Secret.plaintextOf(brokersSecret(entry)));
  return key && formatKeyLine(publicHalfOf(key));
}

const DIGEST_BYTES = 12;

export async function summarizeField({ value, ...field }: Field): Promise<FieldSummary> {
  const text = Secret.plaintextOf(value);
  const hash = await sha256(text);
  const digest = text === "" ? "" : toBase64Url(hash.subarray(0, DIGEST_BYTES));
  return { ...field, digest, label: isLabel(field, text) || undefined };
}

async function summarize(content: Content, before?: Content): Promise<EntrySummary> {
  const fields = await Promise.all(content.fields.map(summarizeField));
  return { ...content, fields, changed: changedFields(content, before), public_key: publicKeyOf(content) };
}
