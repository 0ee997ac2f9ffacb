// Makes SSH keys, signs with them, and checks a server's signature. It converts SSH's formats to those of WebCrypto.

import { type Bytes, concatBytes, fromBase64, toBase64Url, toHex } from "../protocol/bytes.ts";
import { EcdsaSignature, type PrivateKey, PublicKey, Signature } from "../protocol/logins/ssh-formats.ts";

/** The algorithm `ssh-rsa` is left out, because it uses SHA-1. */
const RSA_HASHES = new Map([
  ["rsa-sha2-256", "SHA-256"],
  ["rsa-sha2-512", "SHA-512"],
]);
const CURVES = new Map([
  ["ecdsa-sha2-nistp256", { namedCurve: "P-256", hash: "SHA-256", size: 32 }],
  ["ecdsa-sha2-nistp384", { namedCurve: "P-384", hash: "SHA-384", size: 48 }],
  ["ecdsa-sha2-nistp521", { namedCurve: "P-521", hash: "SHA-512", size: 66 }],
]);
const RSA = "RSASSA-PKCS1-v1_5";
const SEED_BYTES = 32;

export async function makeKey(): Promise<PrivateKey> {
  const { privateKey } = (await crypto.subtle.generateKey("Ed25519", true, ["sign", "verify"])) as CryptoKeyPair;
  const { d = "", x = "" } = await crypto.subtle.exportKey("jwk", privateKey);
  const point = fromBase64(x);
  return { TAG: "ssh-ed25519", data: { point, seedAndPoint: concatBytes([fromBase64(d), point]) } };
}

export function canSignWith(publicKey: Bytes, algorithm: string): boolean {
  const { type } = PublicKey.decode(publicKey);
  return type === "ssh-rsa" ? RSA_HASHES.has(algorithm) : algorithm === type;
}

/** Returns the signature in SSH's format. */
export async function sign(key: PrivateKey, algorithm: string, data: Bytes): Promise<Uint8Array> {
  const parameters = key.TAG === "ssh-rsa" ? { name: RSA, hash: RSA_HASHES.get(algorithm) } : { name: "Ed25519" };
  const imported = await crypto.subtle.importKey("jwk", jwkOf(key), parameters, false, ["sign"]);
  const value = new Uint8Array(await crypto.subtle.sign(parameters, imported, data));
  return Signature.encode({ algorithm, value });
}

function jwkOf(key: PrivateKey): JsonWebKey {
  if (key.TAG === "ssh-ed25519") {
    const { point, seedAndPoint } = key.data;
    return { kty: "OKP", crv: "Ed25519", x: toBase64Url(point), d: toBase64Url(seedAndPoint.slice(0, SEED_BYTES)) };
  }
  // OpenSSH leaves out two numbers that follow from the others.
  const { d, p, q } = key.data;
  const numbers = { ...key.data, dp: reduced(d, p), dq: reduced(d, q) };
  const encoded = Object.entries(numbers).map(([name, number]) => [name, jwkNumber(number)]);
  return { kty: "RSA", ...Object.fromEntries(encoded) };
}

/** Returns d mod (prime - 1). */
function reduced(d: Bytes, prime: Bytes): Bytes {
  const remainder = BigInt(`0x${toHex(d)}`) % (BigInt(`0x${toHex(prime)}`) - 1n);
  const hex = remainder.toString(16).padStart(prime.length * 2, "0");
  return Uint8Array.from(hex.match(/../g) ?? [], (pair) => Number.parseInt(pair, 16));
}

function jwkNumber(number: Bytes): string {
  return toBase64Url(withoutLeadingZeros(number));
}

function withoutLeadingZeros(number: Bytes): Bytes {
  return number.slice(number.findIndex((byte) => byte !== 0));
}

/** A malformed key or signature is simply not valid. */
export function isValidSignature(key: Bytes, signature: Bytes, data: Bytes): Promise<boolean> {
  return verify(key, signature, data).catch(() => false);
}

async function verify(key: Bytes, signature: Bytes, data: Bytes): Promise<boolean> {
  const { type, parts } = PublicKey.decode(key);
  const { algorithm, value } = Signature.decode(signature);
  const [first = new Uint8Array(), second = new Uint8Array()] = parts;

  const hash = RSA_HASHES.get(algorithm);
  if (type === "ssh-rsa" && hash) {
    const jwk = { kty: "RSA", e: jwkNumber(first), n: jwkNumber(second) };
    const imported = await crypto.subtle.importKey("jwk", jwk, { name: RSA, hash }, false, ["verify"]);
    return crypto.subtle.verify(RSA, imported, value, data);
  }
  if (algorithm !== type) return false;

  const curve = CURVES.get(type);
  if (curve) {
    const parameters = { name: "ECDSA", ...curve };
    const imported = await crypto.subtle.importKey("raw", second, parameters, false, ["verify"]);
    const numbers = EcdsaSignature.decode(value).map(withoutLeadingZeros);
    const padded = numbers.flatMap((number) => [new Uint8Array(curve.size - number.length), number]);
    return crypto.subtle.verify(parameters, imported, concatBytes(padded), data);
  }
  if (type !== "ssh-ed25519") return false;
  const imported = await crypto.subtle.importKey("raw", first, "Ed25519", false, ["verify"]);
  return crypto.subtle.verify("Ed25519", imported, value, data);
}
