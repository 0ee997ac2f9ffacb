// A hardware key signs only a challenge. To make its signature approve one request and no other, the challenge is a
// hash of that request. The server, the client and the offline verifier all compute it here.

import { type Bytes, concatBytes, sha256, toBase64Url, toUtf8 } from "./bytes.ts";

/** The one request that a bound tap approves. */
export interface Binding {
  method: string;
  /** The path includes its query. */
  path: string;
  body_sha256: string;
}

export const CHALLENGE_HEADER = "X-WebAuthn-Challenge";
export const ASSERTION_HEADER = "X-WebAuthn-Assertion";

export async function boundChallenge(nonce: Bytes, { method, path, body_sha256 }: Binding): Promise<string> {
  const request = toUtf8([method, path, body_sha256].join("\n"));
  const digest = await sha256(concatBytes([nonce, request]));
  return toBase64Url(digest);
}
