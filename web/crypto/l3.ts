// Encrypts and decrypts hardware-only fields, which the API calls L3. This happens only in the browser.
//
// A vault has one random L3 key, and the server never sees it. The server stores "wraps" of it: copies that are each
// encrypted with a wrapping key, which is derived from a hardware key's PRF output, the recovery code or an invite.
// docs/design/storage.md describes the formats.
import {
  type Bytes,
  concatBytes,
  fromBase64,
  fromUtf8,
  randomBytes,
  toBase64Url,
  toUtf8,
} from "../../src/protocol/bytes.ts";

import { ASSOCIATED_DATA, FORMAT_PREFIX, HKDF_LABELS, WRAPPING_KEY_LABELS } from "./labels.ts";

const IV_BYTES = 12;
const KEY_BYTES = 32;
const KEY_ID_BYTES = 16;
const CONTEXT_BYTES = 16;
const MIN_MATERIAL_BYTES = 16;

export interface L3Key {
  /** A public identifier, which reveals nothing about the secret. */
  id: string;
  secret: Bytes;
}

/** Where a value belongs. Its ciphertext cannot be decrypted in any other entry or field. */
export interface FieldPlace {
  /** The entry's `l3_context`. */
  context: string;
  field: string;
}

/** An empty or blank PRF output would make a key that anyone can derive. */
export function isKeyMaterial(bytes: Uint8Array): boolean {
  return bytes.length >= MIN_MATERIAL_BYTES && bytes.some((byte) => byte !== 0);
}

/** Derives 32 bytes with HKDF-SHA-256. `label` is one of those in labels.ts. */
export async function derive(material: Bytes, label: string): Promise<Bytes> {
  if (!isKeyMaterial(material)) throw new Error("No key can be derived from an empty value.");
  const source = await crypto.subtle.importKey("raw", material, "HKDF", false, ["deriveBits"]);
  const hkdf = { name: "HKDF", hash: "SHA-256", salt: new Uint8Array(), info: toUtf8(label) };
  return new Uint8Array(await crypto.subtle.deriveBits(hkdf, source, KEY_BYTES * 8));
}

async function deriveAesKey(material: Bytes, label: string): Promise<CryptoKey> {
  const bytes = await derive(material, label);
  return crypto.subtle.importKey("raw", bytes, "AES-GCM", false, ["encrypt", "decrypt"]);
}

export function wrappingKeyFrom(source: keyof typeof WRAPPING_KEY_LABELS, material: Bytes): Promise<CryptoKey> {
  return deriveAesKey(material, WRAPPING_KEY_LABELS[source]);
}

async function l3KeyOf(secret: Bytes): Promise<L3Key> {
  const derived = await derive(secret, HKDF_LABELS.keyId);
  return { id: toBase64Url(derived.subarray(0, KEY_ID_BYTES)), secret };
}

export function newL3Key(): Promise<L3Key> {
  return l3KeyOf(randomBytes(KEY_BYTES));
}

export async function wrapL3Key(wrappingKey: CryptoKey, { secret }: L3Key): Promise<string> {
  // Signing out overwrites the secret with zeros, and those must never be stored as the key.
  if (!isKeyMaterial(secret)) throw new Error("Hardware-only fields are locked. Sign in again.");
  return encrypt(wrappingKey, [ASSOCIATED_DATA.wrappedKey], secret);
}

/** Returns undefined if the wrap is damaged, or was made with another wrapping key. */
export async function unwrapL3Key(wrappingKey: CryptoKey, wrap: string): Promise<L3Key | undefined> {
  const secret = await decrypt(wrappingKey, [ASSOCIATED_DATA.wrappedKey], wrap);
  return secret && l3KeyOf(secret);
}

/** Tries each of a hardware key's wraps, and returns the L3 key with this id if one of them holds it. */
export async function findL3Key(
  wrappingKey: CryptoKey,
  wraps: readonly string[],
  id: string,
): Promise<L3Key | undefined> {
  const keys = await Promise.all(wraps.map((wrap) => unwrapL3Key(wrappingKey, wrap)));
  return keys.find((key) => key?.id === id);
}

/** A random value that ties ciphertexts to one entry. The entry's id cannot do that, since a new entry has none yet. */
export function newL3Context(): string {
  return toBase64Url(randomBytes(CONTEXT_BYTES));
}

export async function encryptField(key: L3Key, { context, field }: FieldPlace, value: string): Promise<string> {
  const fieldKey = await deriveAesKey(key.secret, HKDF_LABELS.fieldKey);
  const plaintext = toUtf8(JSON.stringify(value));
  return encrypt(fieldKey, [ASSOCIATED_DATA.field, context, field], plaintext);
}

export async function decryptField(key: L3Key, { context, field }: FieldPlace, ciphertext: string): Promise<string> {
  const fieldKey = await deriveAesKey(key.secret, HKDF_LABELS.fieldKey);
  const plaintext = await decrypt(fieldKey, [ASSOCIATED_DATA.field, context, field], ciphertext);
  if (!plaintext) {
    throw new Error(
      `The hardware-only value of “${field}” does not open: it was moved from another field, altered, or made with another key.`,
    );
  }
  return JSON.parse(fromUtf8(plaintext));
}

function aesParameters(associatedData: string[], iv: Bytes): AesGcmParams {
  const additionalData = toUtf8(JSON.stringify([FORMAT_PREFIX, ...associatedData]));
  return { name: "AES-GCM", iv, additionalData };
}

async function encrypt(key: CryptoKey, associatedData: string[], plaintext: Bytes): Promise<string> {
  const iv = randomBytes(IV_BYTES);
  const ciphertext = await crypto.subtle.encrypt(aesParameters(associatedData, iv), key, plaintext);
  return FORMAT_PREFIX + toBase64Url(concatBytes([iv, new Uint8Array(ciphertext)]));
}

/** Returns undefined if the text is malformed, or if the key or the associated data is wrong. */
async function decrypt(key: CryptoKey, associatedData: string[], text: string): Promise<Bytes | undefined> {
  try {
    if (!text.startsWith(FORMAT_PREFIX)) return undefined;
    const bytes = fromBase64(text.slice(FORMAT_PREFIX.length));
    const iv = bytes.subarray(0, IV_BYTES);
    const ciphertext = bytes.subarray(IV_BYTES);
    return new Uint8Array(await crypto.subtle.decrypt(aesParameters(associatedData, iv), key, ciphertext));
  } catch {
    return undefined;
  }
}
