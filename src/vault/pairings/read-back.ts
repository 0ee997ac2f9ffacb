// Makes the receipts in a pairing's result, from what the database holds when the result is collected.

import { receiptOf } from "../../protocol/receipts.ts";
import { Secret } from "../audit/secret.ts";
import type { Vault } from "../core/context.ts";
import type { StoredEntry } from "../entries/rows.ts";
import { readEntries } from "./look-up.ts";
import type { Written } from "./stored.ts";

/** Returns the receipts by their entries' ids. */
export async function readBack(
  vault: Vault,
  pairingKey: string,
  written: readonly Written[],
): Promise<Map<number, string | undefined>> {
  const stored = await readEntries(
    vault,
    written.map(({ id }) => id),
  );
  const receipts = new Map<number, string | undefined>();
  for (const one of written) receipts.set(one.id, await receiptFor(pairingKey, one, stored.get(one.id)));
  return receipts;
}

/**
 * It covers only the fields that the pairing sent, in the version that it wrote. A receipt for anything else would let the
 * machine test guesses at a value that it never had. So there is none once the entry has been edited or trashed.
 */
async function receiptFor(
  pairingKey: string,
  { content_version, field_names }: Written,
  entry: StoredEntry | undefined,
): Promise<string | undefined> {
  if (entry?.row.content_version !== content_version) return undefined;
  const sent = entry.content.fields.filter(({ name }) => field_names.includes(name));
  return receiptOf(pairingKey, Object.fromEntries(sent.map(({ name, value }) => [name, Secret.plaintextOf(value)])));
}
