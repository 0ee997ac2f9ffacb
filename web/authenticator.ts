// The browser's side of WebAuthn. Responses are built field by field: `toJSON()` would include the PRF output.
import { fromBase64, toBase64Url } from "../src/protocol/bytes.ts";
import type { Attestation, EnrolmentOptions } from "../src/protocol/wire/keys.ts";

const encode = (buffer: ArrayBuffer): string => toBase64Url(new Uint8Array(buffer));

export async function createKey(options: EnrolmentOptions["options"]): Promise<Attestation> {
  const credential = (await navigator.credentials.create({
    publicKey: {
      ...options,
      challenge: fromBase64(options.challenge),
      user: { ...options.user, id: fromBase64(options.user.id) },
      excludeCredentials: options.excludeCredentials?.map(({ id }) => ({ type: "public-key", id: fromBase64(id) })),
      extensions: { prf: {} },
    },
  })) as PublicKeyCredential;
  const response = credential.response as AuthenticatorAttestationResponse;
  return {
    id: credential.id,
    rawId: credential.id,
    type: "public-key",
    response: {
      clientDataJSON: encode(response.clientDataJSON),
      attestationObject: encode(response.attestationObject),
      transports: response.getTransports(),
    },
  };
}
