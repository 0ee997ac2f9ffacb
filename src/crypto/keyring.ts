// A vault's keys. The root key, which the host holds, encrypts ("wraps") a random vault key, which the database holds.
// Three subkeys derive from the vault key: one to encrypt envelopes, one to seal rows, and one for the blind index.

import { type Bytes, fromBase64, randomBytes, toBase64Url, toUtf8 } from "../protocol/bytes.ts";
import { decrypt, type EnvelopeKey, encrypt } from "./envelope.ts";
import { KEY_LABELS, PLACES } from "./labels.ts";
import { randomId } from "./tokens.ts";

export const KEY_BYTES = 32;

/** The subkeys of one vault. None can be exported. */
export interface Keyring extends EnvelopeKey {
  seal: CryptoKey;
  index: CryptoKey;
}

export interface WrappedVaultKey {
  vault_id: string;
  wrapped_key: string;
  /** The same vault key under the next root key. It is set only while the root key is being replaced. */
  second_wrapped_key?: string | null;
}

export async function createKeyring(rootKey: Bytes): Promise<{ keys: Keyring; wrapped: WrappedVaultKey }> {
  const vaultId = randomId();
  const vaultKey = randomBytes(KEY_BYTES);
  const wrappedKey = await encrypt(await wrappingKey(rootKey, vaultId), PLACES.vaultKey(), toBase64Url(vaultKey));
  return { keys: await subkeys(vaultKey, vaultId), wrapped: { vault_id: vaultId, wrapped_key: wrappedKey } };
}

/** Returns undefined when this root key did not wrap that vault key. */
export async function openKeyring(rootKey: Bytes, wrapped: WrappedVaultKey): Promise<Keyring | undefined> {
  const vaultKey = await unwrap(rootKey, wrapped);
  return vaultKey === undefined ? undefined : subkeys(fromBase64(vaultKey), wrapped.vault_id);
}

/** Wraps the same vault key under the root key `to`. Returns undefined unless `from` opens it. */
export async function rewrap(wrapped: WrappedVaultKey, from: Bytes, to: Bytes): Promise<string | undefined> {
  const vaultKey = await unwrap(from, wrapped);
  return vaultKey && encrypt(await wrappingKey(to, wrapped.vault_id), PLACES.vaultKey(), vaultKey);
}

async function unwrap(
  rootKey: Bytes,
  { vault_id, wrapped_key, second_wrapped_key }: WrappedVaultKey,
): Promise<string | undefined> {
  const key = await wrappingKey(rootKey, vault_id);
  return (
    (await decrypt<string>(key, PLACES.vaultKey(), wrapped_key)) ??
    decrypt<string>(key, PLACES.vaultKey(), second_wrapped_key ?? "")
  );
}

async function wrappingKey(rootKey: Bytes, vaultId: string): Promise<EnvelopeKey> {
  return { vaultId, cipher: await derive(rootKey, vaultId, KEY_LABELS.wrap, "cipher") };
}

async function subkeys(vaultKey: Bytes, vaultId: string): Promise<Keyring> {
  const [cipher, seal, index] = await Promise.all([
    derive(vaultKey, vaultId, KEY_LABELS.envelope, "cipher"),
    derive(vaultKey, vaultId, KEY_LABELS.seal, "mac"),
    derive(vaultKey, vaultId, KEY_LABELS.index, "mac"),
  ]);
  return { vaultId, cipher, seal, index };
}

async function derive(secret: Bytes, vaultId: string, label: string, use: "cipher" | "mac"): Promise<CryptoKey> {
  const source = await crypto.subtle.importKey("raw", secret, "HKDF", false, ["deriveKey"]);
  const hkdf = { name: "HKDF", hash: "SHA-256", salt: toUtf8(vaultId), info: toUtf8(label) };
  return use === "cipher"
    ? crypto.subtle.deriveKey(hkdf, source, { name: "AES-GCM", length: 256 }, false, ["encrypt", "decrypt"])
    : crypto.subtle.deriveKey(hkdf, source, { name: "HMAC", hash: "SHA-256", length: 256 }, false, ["sign", "verify"]);
}
