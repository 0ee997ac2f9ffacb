// A public SSH key as one line of text, as in a .pub file: its type, the key in base64, and perhaps a comment.

import { sha256 } from "@noble/hashes/sha2.js";
import { HOST_KEY_FORMAT } from "../broker/settings.ts";
import { type Bytes, fromBase64, toBase64 } from "../bytes.ts";
import { PublicKey, tryDecode } from "./ssh-formats.ts";

export interface KeyLine {
  key: Bytes;
  /** For a host's key, this is the name by which the owner knows the server. */
  comment?: string;
}

/** Returns undefined for anything that is not a key of the type that it claims. */
export function parseKeyLine(line: string): KeyLine | undefined {
  const [pattern] = HOST_KEY_FORMAT;
  const [, type, base64 = "", comment] = pattern.exec(line) ?? [];
  if (!type || base64.length % 4 !== 0) return undefined;
  const key = fromBase64(base64);
  const decoded = tryDecode(PublicKey, key);
  const isWhole = decoded?.type === type && decoded.parts.length === (type === "ssh-ed25519" ? 1 : 2);
  return isWhole ? { key, comment: comment || undefined } : undefined;
}

export function formatKeyLine(key: Uint8Array): string {
  return `${tryDecode(PublicKey, key)?.type} ${toBase64(key)}`;
}

/** As `ssh-keygen -l` prints it. */
export function fingerprintOf(key: Uint8Array): string {
  return `SHA256:${toBase64(sha256(key)).replace(/=+$/, "")}`;
}

/** Finds a server's key among a broker's `host_keys`. */
export function findHostKey(lines: readonly string[], key: Uint8Array): KeyLine | undefined {
  const wanted = toBase64(key);
  return lines.map(parseKeyLine).find((line) => line && toBase64(line.key) === wanted);
}
