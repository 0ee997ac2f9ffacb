import { type Bytes, concatBytes, fromBase64, fromUtf8, randomBytes, toBase64Url, toUtf8 } from "../protocol/bytes.ts";

const FORMAT = "v1.";
const IV_BYTES = 12;

export interface EnvelopeKey {
  vaultId: string;
  cipher: CryptoKey;
}

/** Where an envelope belongs: a label, then the ids of its row. It opens nowhere else. */
export type Place = readonly [label: string, ...ids: (string | number)[]];

function parameters(key: EnvelopeKey, place: Place, iv: Bytes): AesGcmParams {
  return { name: "AES-GCM", iv, additionalData: toUtf8(JSON.stringify([FORMAT, key.vaultId, ...place])) };
}

/** Encrypts a JSON value. */
export async function encrypt(key: EnvelopeKey, place: Place, value: unknown): Promise<string> {
  const iv = randomBytes(IV_BYTES);
  const ciphertext = await crypto.subtle.encrypt(parameters(key, place, iv), key.cipher, toUtf8(JSON.stringify(value)));
  return FORMAT + toBase64Url(concatBytes([iv, new Uint8Array(ciphertext)]));
}

/** Gives undefined for an envelope that is damaged, forged, or from another place or vault. */
export async function decrypt<Value>(key: EnvelopeKey, place: Place, envelope: string): Promise<Value | undefined> {
  try {
    if (!envelope.startsWith(FORMAT)) return undefined;
    const bytes = fromBase64(envelope.slice(FORMAT.length));
    const iv = bytes.subarray(0, IV_BYTES);
    const plaintext = await crypto.subtle.decrypt(parameters(key, place, iv), key.cipher, bytes.subarray(IV_BYTES));
    return JSON.parse(fromUtf8(plaintext));
  } catch {
    return undefined;
  }
}
