// Rebuilds the search index after a migration has emptied it. The index is derived from the entries, so this is no change
// to the vault, and any number of instances can work on it at once.

import type { Keyring } from "../../crypto/keyring.ts";
import { VaultError } from "../../protocol/errors.ts";
import { advanceReindex, insertSearchRows, selectEntriesToReindex } from "../../store/queries/search-index.ts";
import { selectVaultKey } from "../../store/queries/vault-state.ts";
import type { EntryRow } from "../../store/schema.ts";
import type { Gate } from "../access/gate.ts";
import type { Vault } from "../core/context.ts";
import { decryptEntry } from "./content.ts";
import type { StoredEntry } from "./rows.ts";
import { searchRowsOf } from "./search-terms.ts";

const ENTRIES_PER_BATCH = 200;
/** Each batch takes two round trips, and a Worker's request may make only so many. */
const BATCHES_PER_SEARCH = 5;

/** Indexes the next entries, if any are waiting. Returns whether the index is known to be complete. */
export async function reindexBatch(vault: Vault): Promise<boolean> {
  if (vault.searchIndex.isComplete) return true;
  const [[progress], rows] = await vault.db.read(selectVaultKey, selectEntriesToReindex(ENTRIES_PER_BATCH));
  const last = rows.at(-1);
  if (last) {
    const entries = await decryptAll(vault.keys, rows);
    const searchRows = await searchRowsOf(vault.keys, entries, Number.POSITIVE_INFINITY);
    await vault.db.write([...insertSearchRows(searchRows), advanceReindex(last.id)]);
    return false;
  }
  if (progress?.reindex_after !== null) await vault.db.write([advanceReindex(null)]);
  vault.searchIndex.isComplete = true;
  return true;
}

/** A search of a partial index would miss entries in silence. So it helps to rebuild the index, and fails until that is done. */
export async function requireSearchIndex(gate: Gate): Promise<void> {
  if (gate.vault.searchIndex.isComplete) return;
  await gate.caller();
  for (let batch = 0; batch < BATCHES_PER_SEARCH; batch++) {
    if (await reindexBatch(gate.vault)) return;
  }
  const message = "The search index is being rebuilt after an upgrade. Try again shortly.";
  throw new VaultError("service_unavailable", message, { reason: "reindexing", retryAfter: 1 });
}

/** An entry that does not decrypt is left out, since no search could show it. */
async function decryptAll(keys: Keyring, rows: readonly (EntryRow & { content: string })[]): Promise<StoredEntry[]> {
  const entries: StoredEntry[] = [];
  for (const row of rows) {
    const content = await decryptEntry(keys, "content", row, row.content_version, row.content);
    if (content) entries.push({ row, content });
  }
  return entries;
}
