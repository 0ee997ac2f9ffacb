// An envelope is a JSON value encrypted with AES-256-GCM. It is bound to one vault and to one place in that vault, so
// it both hides the value and proves that the vault put it there.

import { type Bytes, concatBytes, fromBase64, fromUtf8, randomBytes, toBase64Url, toUtf8 } from "../protocol/bytes.ts";
import type { Place } from "./labels.ts";
import { ENVELOPE_FORMAT } from "./labels.ts";

const IV_BYTES = 12;

export interface EnvelopeKey {
  vaultId: string;
  cipher: CryptoKey;
}

function parameters(key: EnvelopeKey, place: Place, iv: Bytes): AesGcmParams {
  return { name: "AES-GCM", iv, additionalData: toUtf8(JSON.stringify([ENVELOPE_FORMAT, key.vaultId, ...place])) };
}

/** Encrypts a JSON value. */
export async function encrypt(key: EnvelopeKey, place: Place, value: unknown): Promise<string> {
  const iv = randomBytes(IV_BYTES);
  const ciphertext = await crypto.subtle.encrypt(parameters(key, place, iv), key.cipher, toUtf8(JSON.stringify(value)));
  return ENVELOPE_FORMAT + toBase64Url(concatBytes([iv, new Uint8Array(ciphertext)]));
}

/** Returns undefined for an envelope that is damaged, forged, or from another place or vault. */
export async function decrypt<Value>(key: EnvelopeKey, place: Place, envelope: string): Promise<Value | undefined> {
  try {
    if (!envelope.startsWith(ENVELOPE_FORMAT)) return undefined;
    const bytes = fromBase64(envelope.slice(ENVELOPE_FORMAT.length));
    const iv = bytes.subarray(0, IV_BYTES);
    const plaintext = await crypto.subtle.decrypt(parameters(key, place, iv), key.cipher, bytes.subarray(IV_BYTES));
    return JSON.parse(fromUtf8(plaintext));
  } catch {
    return undefined;
  }
}
