// The browser's side of WebAuthn: enrolling a hardware key, and asking it to sign.
//
// A key with the PRF extension can also return a secret of its own, from which l3.ts derives a wrapping key. That
// secret must never reach the server, so responses are built field by field: `toJSON()` would include it.
import { fromBase64, randomBytes, toBase64Url, toUtf8 } from "../../src/protocol/bytes.ts";
import type { Assertion, Attestation, Challenge, EnrolmentOptions } from "../../src/protocol/wire/keys.ts";
import { isKeyMaterial, wrappingKeyFrom } from "./l3.ts";

import { PRF_INPUT } from "./labels.ts";

const PRF_EXTENSION = { prf: { eval: { first: toUtf8(PRF_INPUT) } } };

export const NO_PRF_MESSAGE =
  "This key approves changes, but it cannot open hardware-only fields: it, or this browser, does not offer the PRF extension. Use a key that does, or the recovery code.";

type SignOptions = Pick<Challenge, "challenge" | "rp_id"> & Partial<Pick<Challenge, "allow_credentials">>;

interface WithPrf {
  /** Unset if the key returned no PRF output. */
  wrappingKey: CryptoKey | undefined;
}

const encode = (buffer: ArrayBuffer): string => toBase64Url(new Uint8Array(buffer));

/**
 * Creates a credential on a hardware key. Some keys return their PRF output only when they sign. If `onSecondTap` is
 * given, it is called to tell the user, and such a key is asked for a second tap.
 */
export async function createKey(
  options: EnrolmentOptions["options"],
  onSecondTap: (() => void) | undefined,
): Promise<WithPrf & { attestation: Attestation }> {
  const credential = await callWebAuthn(() =>
    navigator.credentials.create({
      publicKey: {
        ...options,
        challenge: fromBase64(options.challenge),
        user: { ...options.user, id: fromBase64(options.user.id) },
        excludeCredentials: options.excludeCredentials?.map(({ id }) => ({ type: "public-key", id: fromBase64(id) })),
        extensions: PRF_EXTENSION,
      },
    }),
  );
  let wrappingKey = await wrappingKeyOf(credential);
  const mayHavePrf = credential.getClientExtensionResults().prf?.enabled !== false;
  if (!wrappingKey && onSecondTap && mayHavePrf) {
    onSecondTap();
    const secondTap = await readPrf([credential.id]).catch(() => undefined);
    wrappingKey = secondTap?.wrappingKey;
  }
  const created = credential.response as AuthenticatorAttestationResponse;
  const response = {
    clientDataJSON: encode(created.clientDataJSON),
    attestationObject: encode(created.attestationObject),
    transports: created.getTransports(),
  };
  return { attestation: { id: credential.id, rawId: credential.id, type: "public-key", response }, wrappingKey };
}

/** Signs a challenge with a tap, without asking for the PRF output. */
export async function sign(options: SignOptions): Promise<Assertion> {
  return assertionOf(await getCredential(options, {}));
}

export async function signWithPrf(options: SignOptions): Promise<WithPrf & { assertion: Assertion }> {
  const credential = await getCredential(options, PRF_EXTENSION);
  return { assertion: assertionOf(credential), wrappingKey: await wrappingKeyOf(credential) };
}

/** Takes a tap only to get the PRF output. The signature is thrown away. */
export async function readPrf(keyIds: readonly string[]): Promise<WithPrf & { keyId: string }> {
  const { assertion, wrappingKey } = await signWithPrf({
    challenge: toBase64Url(randomBytes(32)),
    rp_id: location.hostname,
    allow_credentials: keyIds.map((id) => ({ id, type: "public-key", transports: [] })),
  });
  return { keyId: assertion.id, wrappingKey };
}

function getCredential(
  options: SignOptions,
  extensions: AuthenticationExtensionsClientInputs,
): Promise<PublicKeyCredential> {
  const allowCredentials = options.allow_credentials?.map(({ id, type, transports }) => ({
    id: fromBase64(id),
    type,
    transports: transports as AuthenticatorTransport[],
  }));
  const challenge = fromBase64(options.challenge);
  return callWebAuthn(() =>
    navigator.credentials.get({
      publicKey: {
        challenge,
        rpId: options.rp_id,
        allowCredentials,
        userVerification: "required",
        timeout: 60_000,
        extensions,
      },
    }),
  );
}

function assertionOf({ id, response }: PublicKeyCredential): Assertion {
  const { clientDataJSON, authenticatorData, signature } = response as AuthenticatorAssertionResponse;
  return {
    id,
    rawId: id,
    type: "public-key",
    response: {
      clientDataJSON: encode(clientDataJSON),
      authenticatorData: encode(authenticatorData),
      signature: encode(signature),
    },
  };
}

async function wrappingKeyOf(credential: PublicKeyCredential): Promise<CryptoKey | undefined> {
  const result = credential.getClientExtensionResults().prf?.results?.first ?? [];
  // The standard says ArrayBuffer, but some password managers return a view or a plain array.
  const output = new Uint8Array(result as ArrayBuffer);
  return isKeyMaterial(output) ? wrappingKeyFrom("hardware-key", output) : undefined;
}

const ERROR_MESSAGES: Record<string, string> = {
  NotAllowedError: "The key was not tapped, or the prompt was cancelled. Nothing was changed.",
  InvalidStateError: "This hardware key is already enrolled. Use another.",
  SecurityError: "Hardware keys do not work at this address. Open the vault at the origin that it was set up with.",
};

/** Runs a WebAuthn call, and turns the browser's errors into messages that say what to do. */
async function callWebAuthn(run: () => Promise<Credential | null>): Promise<PublicKeyCredential> {
  if (!navigator.credentials) throw new Error("This browser offers hardware keys only over HTTPS or on localhost.");
  try {
    return (await run()) as PublicKeyCredential;
  } catch (error) {
    const { name } = error as DOMException;
    throw new Error(ERROR_MESSAGES[name] ?? `The browser could not use the hardware key (${name}).`);
  }
}
