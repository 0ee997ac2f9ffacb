// The recovery code never leaves the browser. Two independent values are derived from it: a proof, which the vault
// checks, and a wrapping key for the L3 key. The vault cannot work out the wrapping key from the proof.
import { randomBytes, toHex, toUtf8 } from "../../src/protocol/bytes.ts";
import type { NewRecovery } from "../../src/protocol/wire/keys.ts";
import { derive, type L3Key, wrapL3Key, wrappingKeyFrom } from "./l3.ts";
import { HKDF_LABELS, RECOVERY_PROOF_PREFIX } from "./labels.ts";

/** Crockford's base32, which has no letters that are mistaken for digits. */
const ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ";
/** Each character carries 5 bits, so a code has 160. */
const CODE_CHARS = 32;

const VALID_CODE = new RegExp(`^[${ALPHABET}]{${CODE_CHARS}}$`);
/** Matches each group of four characters but the last. */
const GROUP_BEFORE_DASH = /(.{4})(?!$)/g;
const SPACES_AND_DASHES = /[\s\p{Pd}]/gu;

export function newRecoveryCode(): string {
  const chars = Array.from(randomBytes(CODE_CHARS), (byte) => ALPHABET.charAt(byte % ALPHABET.length));
  return chars.join("").replace(GROUP_BEFORE_DASH, "$1-");
}

/**
 * Derives the proof and the wrapping key. It accepts the code as people copy it: in either case, with any spacing,
 * and with O for 0, or I or L for 1.
 */
export async function openRecoveryCode(typed: string): Promise<{ proof: string; wrappingKey: CryptoKey }> {
  const code = typed.toUpperCase().replace(SPACES_AND_DASHES, "").replaceAll("O", "0").replace(/[IL]/g, "1");
  if (!VALID_CODE.test(code)) {
    throw new Error("A recovery code is eight groups of four letters and digits. Check what you typed.");
  }
  const material = toUtf8(code);
  const proofBytes = await derive(material, HKDF_LABELS.recoveryProof);
  return {
    proof: RECOVERY_PROOF_PREFIX + toHex(proofBytes),
    wrappingKey: await wrappingKeyFrom("recovery-code", material),
  };
}

/** What the vault is sent when a new recovery code is set. */
export async function recoveryFor(code: string, key: L3Key): Promise<NewRecovery> {
  const { proof, wrappingKey } = await openRecoveryCode(code);
  return { proof, l3_key_id: key.id, l3_wrap: await wrapL3Key(wrappingKey, key) };
}
