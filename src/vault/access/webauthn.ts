// Checks hardware keys' responses with SimpleWebAuthn. Its errors quote the expected challenge, so none is passed on.

import { verifyAuthenticationResponse, verifyRegistrationResponse } from "@simplewebauthn/server";
import { decodeAttestationObject, isoCBOR } from "@simplewebauthn/server/helpers";
import { fromBase64, toBase64Url } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { Assertion, Attestation } from "../../protocol/wire/keys.ts";
import type { KeyRow } from "../../store/schema.ts";
import type { VaultConfig } from "../core/config.ts";

/** EdDSA, ES256 and RS256. */
export const ALGORITHMS = [-8, -7, -257];

const FAILURES = {
  tap_required: "This change needs a key tap: send X-WebAuthn-Challenge and X-WebAuthn-Assertion.",
  tap_malformed: "X-WebAuthn-Assertion must be the assertion's JSON, in base64url or base64.",
  bad_challenge: "The challenge is unknown, spent, expired or someone else's. Ask for a new one.",
  other_request: "The tap approved a different request. Ask for a new challenge that is bound to this one.",
  unknown_key: "This hardware key is not enrolled here, or its owner is no longer an admin.",
  wrong_origin: "The key signed for another origin. Open the vault at the address in COVAULT_ORIGIN.",
  wrong_rp_id: "The key signed for another site. Open the vault at the address in COVAULT_ORIGIN.",
  not_verified: "The key did not verify its user. Use its PIN or fingerprint.",
  sign_count: "The key's counter did not rise. Tap again; if this repeats, the key may have been cloned.",
  bad_signature: "The key's response is not valid for this challenge.",
} as const;

export type KeyFailure = keyof typeof FAILURES;

export function keyFailure(reason: KeyFailure): VaultError {
  return new VaultError("forbidden", FAILURES[reason], { reason });
}

const LIBRARY_FAILURES: readonly [RegExp, KeyFailure][] = [
  [/^Unexpected \w+ response origin|cross-origin/, "wrong_origin"],
  [/^Unexpected RP ID/, "wrong_rp_id"],
  [/^User (verification|not present|presence)/, "not_verified"],
  [/^Response counter/, "sign_count"],
];

function translate(error: unknown): VaultError {
  const message = error instanceof Error ? error.message : "";
  const known = LIBRARY_FAILURES.find(([pattern]) => pattern.test(message));
  return keyFailure(known?.[1] ?? "bad_signature");
}

function expectations(config: VaultConfig, challenge: string) {
  return {
    expectedChallenge: challenge,
    expectedOrigin: config.origin,
    expectedRPID: config.rpId,
    requireUserVerification: true,
  };
}

/** Checks a signature over the challenge, and returns the key's new signature counter. */
export async function verifyAssertion(
  config: VaultConfig,
  key: KeyRow,
  assertion: Assertion,
  challenge: string,
): Promise<number> {
  const result = await verifyAuthenticationResponse({
    ...expectations(config, challenge),
    response: { ...assertion, clientExtensionResults: {} },
    credential: { id: key.id, publicKey: fromBase64(key.public_key), counter: key.sign_count },
  }).catch((error: unknown) => Promise.reject(translate(error)));
  if (!result.verified) throw keyFailure("bad_signature");
  return result.authenticationInfo.newCounter;
}

export type NewKey = Pick<KeyRow, "id" | "public_key" | "sign_count" | "transports">;

/** Checks the response of a key that is being enrolled, and returns what to store of it. */
export async function verifyAttestation(
  config: VaultConfig,
  response: Attestation,
  challenge: string,
): Promise<NewKey> {
  try {
    const { clientDataJSON, attestationObject, transports = [] } = response.response;
    const { registrationInfo } = await verifyRegistrationResponse({
      ...expectations(config, challenge),
      supportedAlgorithmIDs: ALGORITHMS,
      response: {
        ...response,
        response: { clientDataJSON, attestationObject: withoutStatement(attestationObject) },
        clientExtensionResults: {},
      },
    });
    if (registrationInfo?.credential.id !== response.id) throw new Error("not verified");
    const { id, publicKey, counter } = registrationInfo.credential;
    return { id, public_key: toBase64Url(publicKey), sign_count: counter, transports: transports.join(",") };
  } catch (error) {
    throw translate(error);
  }
}

/**
 * Drops the attestation statement, which says who made the key. The vault accepts any make, and checking the statement
 * would fetch the URLs in a stranger's certificate.
 */
function withoutStatement(attestationObject: string): string {
  const authData = decodeAttestationObject(fromBase64(attestationObject)).get("authData");
  const bare = new Map<string, string | Uint8Array | Map<string, never>>();
  bare.set("fmt", "none").set("attStmt", new Map<string, never>()).set("authData", authData);
  return toBase64Url(isoCBOR.encode(bare));
}
