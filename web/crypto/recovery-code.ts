// The code never leaves the browser. The vault gets a proof derived from it, and a wrap that the proof cannot open.
import { randomBytes, toHex, toUtf8 } from "../../src/protocol/bytes.ts";
import type { NewRecovery } from "../../src/protocol/wire/keys.ts";
import { derive, type L3Key, wrapL3Key, wrappingKeyFrom } from "./l3.ts";

/** Crockford's base32, which has no letters that are mistaken for digits. */
const ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ";
/** 160 bits. */
const CODE_CHARS = 32;

export function newRecoveryCode(): string {
  const chars = Array.from(randomBytes(CODE_CHARS), (byte) => ALPHABET.charAt(byte % ALPHABET.length));
  return chars.join("").replace(/(.{4})(?!$)/g, "$1-");
}

/** Takes the code as people copy it: in any case, with any spacing, and with O for 0 or I and L for 1. */
export async function openRecoveryCode(typed: string): Promise<{ proof: string; wrappingKey: CryptoKey }> {
  const code = typed
    .toUpperCase()
    .replace(/[\s\p{Pd}]/gu, "")
    .replaceAll("O", "0")
    .replace(/[IL]/g, "1");
  if (!new RegExp(`^[${ALPHABET}]{${CODE_CHARS}}$`).test(code)) {
    throw new Error("A recovery code is eight groups of four letters and digits. Check what you typed.");
  }
  const material = toUtf8(code);
  return {
    proof: `cvt_rec_${toHex(await derive(material, "recovery-proof"))}`,
    wrappingKey: await wrappingKeyFrom("recovery-code", material),
  };
}

export async function recoveryFor(code: string, key: L3Key): Promise<NewRecovery> {
  const { proof, wrappingKey } = await openRecoveryCode(code);
  return { proof, l3_key_id: key.id, l3_wrap: await wrapL3Key(wrappingKey, key) };
}
