// Makes and recognises the random tokens and codes that the vault hands out. The database keeps only their SHA-256.

import baseX from "base-x";
import { randomBytes, sha256, toBase64Url } from "../protocol/bytes.ts";

const base62 = baseX("0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz");
const TOKEN_BYTES = 32;
const TOKEN_CHARS = 43;

export const TOKEN_PREFIX = {
  agent: "cvt_",
  invite: "cvt_inv_",
  session: "cvt_ses_",
  registration: "cvt_reg_",
  job: "cvt_job_",
  result: "cvt_res_",
  pairing: "cvt_pair_",
  setup: "cvt_setup_",
} as const;

export type TokenKind = keyof typeof TOKEN_PREFIX;

export function newToken(kind: TokenKind): string {
  return newSecret(TOKEN_PREFIX[kind]);
}

export function newSecret(prefix: string): string {
  return prefix + encodeTokenBytes(randomBytes(TOKEN_BYTES));
}

/** base-x writes a digit for each leading zero byte, which could pass the fixed width, so those go first. */
export function encodeTokenBytes(bytes: Uint8Array): string {
  return base62.encode(bytes).replace(/^0+/, "").padStart(TOKEN_CHARS, "0");
}

/** The kinds of token that stand for an agent. */
const BEARER_KINDS = ["agent", "session", "job"] as const;

export type BearerKind = (typeof BEARER_KINDS)[number];

export function bearerKindOf(text: string): BearerKind | undefined {
  return BEARER_KINDS.find((kind) => isToken(kind, text));
}

export function isToken(kind: TokenKind, text: string): boolean {
  const prefix = TOKEN_PREFIX[kind];
  return text.startsWith(prefix) && /^[0-9A-Za-z]{43}$/.test(text.slice(prefix.length));
}

/** An unguessable name for something that is not itself a secret. */
export function randomId(): string {
  return toBase64Url(randomBytes(16));
}

/** Compares in time that does not depend on where the two differ. */
export async function sameSecret(a: string, b: string): Promise<boolean> {
  const [left, right] = await Promise.all([sha256(a), sha256(b)]);
  return left.reduce((difference, byte, i) => difference | (byte ^ (right[i] ?? 0)), 0) === 0;
}
