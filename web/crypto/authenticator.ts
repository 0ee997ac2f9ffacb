// The browser's side of WebAuthn. Responses are built field by field: `toJSON()` would include the PRF output.
import { fromBase64, randomBytes, toBase64Url, toUtf8 } from "../../src/protocol/bytes.ts";
import type { Assertion, Attestation, Challenge, EnrolmentOptions } from "../../src/protocol/wire/keys.ts";
import { isKeyMaterial, wrappingKeyFrom } from "./l3.ts";

/** One input for all keys, since sign-in does not know which will answer. Each key's output is its own. */
const PRF = { prf: { eval: { first: toUtf8("covault/l3/v1/prf") } } };

type Ask = Pick<Challenge, "challenge" | "rp_id"> & Partial<Pick<Challenge, "allow_credentials">>;

interface WithPrf {
  /** Unset if the key gave no PRF output. */
  wrappingKey: CryptoKey | undefined;
}

const encode = (buffer: ArrayBuffer): string => toBase64Url(new Uint8Array(buffer));

/** `onSecondTap` asks for a second tap from a key that gives its PRF output only when it signs. */
export async function createKey(
  options: EnrolmentOptions["options"],
  onSecondTap: (() => void) | undefined,
): Promise<WithPrf & { attestation: Attestation }> {
  const credential = await ceremony(() =>
    navigator.credentials.create({
      publicKey: {
        ...options,
        challenge: fromBase64(options.challenge),
        user: { ...options.user, id: fromBase64(options.user.id) },
        excludeCredentials: options.excludeCredentials?.map(({ id }) => ({ type: "public-key", id: fromBase64(id) })),
        extensions: PRF,
      },
    }),
  );
  let wrappingKey = await wrappingKeyOf(credential);
  if (!wrappingKey && onSecondTap && credential.getClientExtensionResults().prf?.enabled !== false) {
    onSecondTap();
    wrappingKey = (await readPrf([credential.id]).catch(() => undefined))?.wrappingKey;
  }
  const created = credential.response as AuthenticatorAttestationResponse;
  const response = {
    clientDataJSON: encode(created.clientDataJSON),
    attestationObject: encode(created.attestationObject),
    transports: created.getTransports(),
  };
  return { attestation: { id: credential.id, rawId: credential.id, type: "public-key", response }, wrappingKey };
}

/** A tap. It asks for no PRF output. */
export async function sign(ask: Ask): Promise<Assertion> {
  return assertionOf(await request(ask, {}));
}

export async function signWithPrf(ask: Ask): Promise<WithPrf & { assertion: Assertion }> {
  const credential = await request(ask, PRF);
  return { assertion: assertionOf(credential), wrappingKey: await wrappingKeyOf(credential) };
}

/** A tap for the PRF output alone. Its signature goes nowhere. */
export async function readPrf(keyIds: readonly string[]): Promise<WithPrf & { keyId: string }> {
  const { assertion, wrappingKey } = await signWithPrf({
    challenge: toBase64Url(randomBytes(32)),
    rp_id: location.hostname,
    allow_credentials: keyIds.map((id) => ({ id, type: "public-key", transports: [] })),
  });
  return { keyId: assertion.id, wrappingKey };
}

function request(ask: Ask, extensions: AuthenticationExtensionsClientInputs): Promise<PublicKeyCredential> {
  const allowCredentials = ask.allow_credentials?.map(({ id, type, transports }) => ({
    id: fromBase64(id),
    type,
    transports: transports as AuthenticatorTransport[],
  }));
  const challenge = fromBase64(ask.challenge);
  return ceremony(() =>
    navigator.credentials.get({
      publicKey: {
        challenge,
        rpId: ask.rp_id,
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
  // The standard says ArrayBuffer; password managers have been seen to give a view, or a plain array.
  const output = new Uint8Array((credential.getClientExtensionResults().prf?.results?.first ?? []) as ArrayBuffer);
  return isKeyMaterial(output) ? wrappingKeyFrom("hardware-key", output) : undefined;
}

const PROBLEMS: Record<string, string> = {
  NotAllowedError: "The key was not tapped, or the prompt was cancelled. Nothing was changed.",
  InvalidStateError: "This hardware key is already enrolled. Use another.",
  SecurityError: "Hardware keys do not work at this address. Open the vault at the origin that it was set up with.",
};

async function ceremony(run: () => Promise<Credential | null>): Promise<PublicKeyCredential> {
  if (!navigator.credentials) throw new Error("This browser offers hardware keys only over HTTPS or on localhost.");
  try {
    return (await run()) as PublicKeyCredential;
  } catch (error) {
    const { name } = error as DOMException;
    throw new Error(PROBLEMS[name] ?? `The browser could not use the hardware key (${name}).`);
  }
}
