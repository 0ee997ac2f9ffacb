// L3: encrypted and decrypted here alone. docs/storage.md has the formats.
import {
  type Bytes,
  concatBytes,
  fromBase64,
  fromUtf8,
  randomBytes,
  toBase64Url,
  toUtf8,
} from "../../src/protocol/bytes.ts";

const FORMAT = "l3v1.";
const IV_BYTES = 12;
const KEY_BYTES = 32;
const MIN_MATERIAL_BYTES = 16;

export interface L3Key {
  /** Names the key, and says nothing of it. */
  id: string;
  secret: Bytes;
}

/** Where a value belongs. Its ciphertext opens nowhere else. */
export interface FieldPlace {
  /** The entry's `l3_context`. */
  context: string;
  field: string;
}

/** An empty or blank PRF output would make a key that anyone can derive. */
export function isKeyMaterial(bytes: Uint8Array): boolean {
  return bytes.length >= MIN_MATERIAL_BYTES && bytes.some((byte) => byte !== 0);
}

export async function derive(material: Bytes, label: string): Promise<Bytes> {
  if (!isKeyMaterial(material)) throw new Error("No key can be derived from an empty value.");
  const source = await crypto.subtle.importKey("raw", material, "HKDF", false, ["deriveBits"]);
  const hkdf = { name: "HKDF", hash: "SHA-256", salt: new Uint8Array(), info: toUtf8(`covault/l3/v1/${label}`) };
  return new Uint8Array(await crypto.subtle.deriveBits(hkdf, source, KEY_BYTES * 8));
}

async function cipherFrom(material: Bytes, label: string): Promise<CryptoKey> {
  return crypto.subtle.importKey("raw", await derive(material, label), "AES-GCM", false, ["encrypt", "decrypt"]);
}

export function wrappingKeyFrom(
  source: "hardware-key" | "recovery-code" | "invite",
  material: Bytes,
): Promise<CryptoKey> {
  return cipherFrom(material, `wrap/${source}`);
}

async function l3KeyOf(secret: Bytes): Promise<L3Key> {
  return { id: toBase64Url((await derive(secret, "id")).subarray(0, 16)), secret };
}

export function newL3Key(): Promise<L3Key> {
  return l3KeyOf(randomBytes(KEY_BYTES));
}

export async function wrapL3Key(wrappingKey: CryptoKey, { secret }: L3Key): Promise<string> {
  if (!isKeyMaterial(secret)) throw new Error("L3 is locked. Sign in again.");
  return lock(wrappingKey, ["key"], secret);
}

export async function unwrapL3Key(wrappingKey: CryptoKey, wrap: string): Promise<L3Key | undefined> {
  const secret = await unlock(wrappingKey, ["key"], wrap);
  return secret && l3KeyOf(secret);
}

export function newL3Context(): string {
  return toBase64Url(randomBytes(16));
}

export async function encryptField(key: L3Key, { context, field }: FieldPlace, value: string): Promise<string> {
  return lock(await cipherFrom(key.secret, "field"), ["field", context, field], toUtf8(JSON.stringify(value)));
}

export async function decryptField(key: L3Key, { context, field }: FieldPlace, ciphertext: string): Promise<string> {
  const plaintext = await unlock(await cipherFrom(key.secret, "field"), ["field", context, field], ciphertext);
  if (plaintext) return JSON.parse(fromUtf8(plaintext));
  throw new Error(
    `The L3 value of “${field}” does not open: it was moved from another field, altered, or made with another key.`,
  );
}

function parameters(place: string[], iv: Bytes): AesGcmParams {
  return { name: "AES-GCM", iv, additionalData: toUtf8(JSON.stringify([FORMAT, ...place])) };
}

async function lock(key: CryptoKey, place: string[], plaintext: Bytes): Promise<string> {
  const iv = randomBytes(IV_BYTES);
  const ciphertext = await crypto.subtle.encrypt(parameters(place, iv), key, plaintext);
  return FORMAT + toBase64Url(concatBytes([iv, new Uint8Array(ciphertext)]));
}

async function unlock(key: CryptoKey, place: string[], text: string): Promise<Bytes | undefined> {
  try {
    if (!text.startsWith(FORMAT)) return undefined;
    const bytes = fromBase64(text.slice(FORMAT.length));
    const iv = bytes.subarray(0, IV_BYTES);
    return new Uint8Array(await crypto.subtle.decrypt(parameters(place, iv), key, bytes.subarray(IV_BYTES)));
  } catch {
    return undefined;
  }
}
