// A blind index stores a keyed hash in place of some text. The database can then find rows by a name or a word without
// learning it, and someone with only a dump cannot test a guess.

import { toBase64Url, toUtf8 } from "../protocol/bytes.ts";
import type { Keyring } from "./keyring.ts";
import { INDEX_LABELS } from "./labels.ts";

function mac(keys: Keyring, label: string, text: string): Promise<ArrayBuffer> {
  return crypto.subtle.sign("HMAC", keys.index, toUtf8(`${label}\n${text}`));
}

/** Stands for a whole name in the database. */
export async function blindName(keys: Keyring, name: string): Promise<string> {
  return toBase64Url(new Uint8Array(await mac(keys, INDEX_LABELS.name, name), 0, 16));
}

/** Stands for a word or prefix. 48 bits keep the index small, and fit a JavaScript number. */
export async function blindTerm(keys: Keyring, term: string): Promise<number> {
  const view = new DataView(await mac(keys, INDEX_LABELS.term, term));
  return view.getUint16(0) * 2 ** 32 + view.getUint32(2);
}

/** Stands for a code that a person may have chosen, and whose plain digest could be guessed. */
export async function blindCode(keys: Keyring, code: string): Promise<string> {
  return toBase64Url(new Uint8Array(await mac(keys, INDEX_LABELS.code, code)));
}
