import { type Bytes, concatBytes, sha256, toBase64Url, toUtf8 } from "./bytes.ts";

/** The one request that a bound tap approves. */
export interface Binding {
  method: string;
  /** With its query. */
  path: string;
  body_sha256: string;
}

export const CHALLENGE_HEADER = "X-WebAuthn-Challenge";
export const ASSERTION_HEADER = "X-WebAuthn-Assertion";

export async function boundChallenge(nonce: Bytes, { method, path, body_sha256 }: Binding): Promise<string> {
  return toBase64Url(await sha256(concatBytes([nonce, toUtf8([method, path, body_sha256].join("\n"))])));
}
