// A receipt lets a machine check that the vault holds the values that it sent in a pairing, although it may not read them.

import { sha256Hex } from "./bytes.ts";
import type { PairedFields } from "./wire/pairings.ts";

/**
 * The vault makes this from the values that it reads back, and the machine from those that it sent. The pairing's key is
 * part of it, so nobody else can test a guess against it.
 */
export function receiptOf(pairingKey: string, fields: PairedFields): Promise<string> {
  const pairs = Object.entries(fields).map(([name, field]) => [name, typeof field === "string" ? field : field.value]);
  const sorted = pairs.sort(([a = ""], [b = ""]) => (a < b ? -1 : 1));
  return sha256Hex(JSON.stringify([pairingKey, sorted]));
}
