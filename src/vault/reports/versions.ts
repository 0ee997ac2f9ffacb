// Fetches what the reports need to know of an entry's versions, beyond the summaries that their own queries bring.

import type { EnvelopeKind } from "../../crypto/labels.ts";
import { selectEnvelopes } from "../../store/queries/exposures.ts";
import type { EntryRow } from "../../store/schema.ts";
import type { Vault } from "../core/context.ts";
import { decryptEntry, type EntrySummary, type Envelopes, isAddressField, summarizeField } from "../entries/content.ts";

export interface Version {
  /** The caller must have checked its seal. */
  row: EntryRow;
  version: number;
  summary?: EntrySummary;
}

/** Gives a summary to each version that lacks one, unless it is lost or very large. */
export async function addSummaries(vault: Vault, versions: readonly Version[]): Promise<void> {
  const lacking = versions.filter(({ summary }) => summary === undefined);
  for await (const [version, summary] of decryptEach(vault, "summary", lacking)) version.summary = summary;
}

/**
 * A summary of storage format 2 marks no address as a label, and only the value can tell a host from a connection string.
 * So this summarizes such fields again. One that it cannot fetch goes on counting as a secret.
 */
export async function labelAddresses(vault: Vault, versions: readonly Version[]): Promise<void> {
  const inDoubt = versions.filter(({ summary }) =>
    summary?.fields.some((field) => isAddressField(field) && !field.label && field.digest !== ""),
  );
  for await (const [{ summary }, content] of decryptEach(vault, "content", inDoubt)) {
    if (summary) summary.fields = await Promise.all(content.fields.map(summarizeField));
  }
}

async function* decryptEach<Kind extends EnvelopeKind>(
  vault: Vault,
  kind: Kind,
  versions: readonly Version[],
): AsyncGenerator<[Version, Envelopes[Kind]]> {
  if (versions.length === 0) return;
  const keys = versions.map(({ row, version }) => ({ entry_id: row.id, version }));
  const [rows] = await vault.db.withNewTimeBudget().read(selectEnvelopes(kind === "summary" ? "outline" : kind, keys));
  const envelopes = new Map(rows.map(({ entry_id, version, envelope }) => [`${entry_id}:${version}`, envelope]));
  for (const wanted of versions) {
    const envelope = envelopes.get(`${wanted.row.id}:${wanted.version}`);
    const decrypted = envelope && (await decryptEntry(vault.keys, kind, wanted.row, wanted.version, envelope));
    if (decrypted) yield [wanted, decrypted];
  }
}
