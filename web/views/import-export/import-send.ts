// Sends the entries that were chosen in an import's preview: new ones in batches, and updates one by one.
import { changes } from "../../../src/client/changes.ts";
import { type Comparison, updateFor } from "../../../src/importers/compare.ts";
import type { ImportedEntry } from "../../../src/importers/item.ts";
import { inBatches, scopesFor, wireEntry } from "../../../src/importers/plan.ts";
import { tap } from "../../approval/dialog.tsx";
import { encryptField, type L3Key, newL3Context } from "../../crypto/l3.ts";
import { api } from "../../state/session.ts";
import { needL3Key } from "../keys/l3-key.tsx";

interface Sending {
  scopes: string;
  updates: Comparison["changed"];
  onSent(entries: ImportedEntry[]): void;
}

/** Returns false if a tap was cancelled. */
export async function sendImport(entries: ImportedEntry[], { scopes, updates, onSent }: Sending): Promise<boolean> {
  const needsKey = entries.some(({ fields }) => fields.some(({ kind }) => kind === "l3"));
  const key = needsKey ? await needL3Key() : undefined;
  if (needsKey && !key) {
    throw new Error(
      "The file has card numbers, identity numbers or private keys. Unlock hardware-only fields to import them.",
    );
  }

  const knownScopes = await api().listScopes();
  const toAdd = entries.filter((entry) => !updates.has(entry));
  const newEntries = await Promise.all(
    toAdd.map(async (entry) => {
      const { ciphertexts, l3_context } = await encrypted(entry, key);
      return { ...wireEntry(entry, scopesFor(entry, scopes, knownScopes), ciphertexts), l3_context };
    }),
  );
  for (const batch of inBatches(newEntries)) {
    if (!(await tap(changes.importEntries(batch)))) return false;
    onSent(toAdd.splice(0, batch.length));
  }

  for (const entry of entries) {
    const compared = updates.get(entry)?.stored;
    if (!compared) continue;
    const stored = await api().getEntry(compared.id);
    const { ciphertexts, l3_context } = await encrypted(entry, key, stored.l3_context);
    const update = { ...updateFor(entry, compared, stored, ciphertexts), l3_context };
    if (!(await tap(changes.updateEntry(compared.id, update)))) return false;
    onSent([entry]);
  }
  return true;
}

/** Encrypts an entry's hardware-only fields, if it has any. */
async function encrypted(
  { fields }: ImportedEntry,
  key: L3Key | undefined,
  storedContext?: string,
): Promise<{ ciphertexts?: Map<string, string>; l3_context?: string }> {
  const l3Fields = fields.filter(({ kind }) => kind === "l3");
  if (!key || l3Fields.length === 0) return {};

  const context = storedContext ?? newL3Context();
  const ciphertexts = new Map<string, string>();
  for (const { name, value } of l3Fields) {
    ciphertexts.set(name, await encryptField(key, { context, field: name }, value));
  }
  return { ciphertexts, l3_context: context };
}
