// Finds the existing entries that a pairing names. It leaves the access rule to its caller.

import { onlySealed } from "../../crypto/seal.ts";
import { selectContent, selectEntryRows, selectRowsWithSummary } from "../../store/queries/entry-writes.ts";
import type { EntryRow } from "../../store/schema.ts";
import type { Vault } from "../core/context.ts";
import { decryptEntry, type EntrySummary } from "../entries/content.ts";
import type { StoredEntry } from "../entries/rows.ts";
import { nameKey } from "../entries/search-terms.ts";

export interface Summarized {
  row: EntryRow;
  summary: EntrySummary;
}

/** Returns, for each id or name, all the entries outside the trash that have it. */
export async function lookUp({ keys, db }: Vault, idsOrNames: readonly (number | string)[]): Promise<Summarized[][]> {
  if (idsOrNames.length === 0) return [];
  const idsOrKeys = await Promise.all(idsOrNames.map((one) => (typeof one === "number" ? one : nameKey(keys, one))));
  const ids = idsOrKeys.filter((one) => typeof one === "number");
  const nameKeys = idsOrKeys.filter((one) => typeof one === "string");
  const [rows] = await db.read(selectRowsWithSummary(ids, nameKeys));

  const found: Summarized[] = [];
  for (const row of await onlySealed(keys, "entry", rows)) {
    const summary = await decryptEntry(keys, "summary", row, row.content_version, row.outline);
    if (summary && row.deleted_at === null) found.push({ row, summary });
  }
  return idsOrKeys.map((one) => found.filter(({ row }) => row.id === one || row.name_key === one));
}

/** Reads entries with their values, in one round trip. One that is in the trash, or that the vault did not write, is left out. */
export async function readEntries({ keys, db }: Vault, ids: readonly number[]): Promise<Map<number, StoredEntry>> {
  const entries = new Map<number, StoredEntry>();
  if (ids.length === 0) return entries;
  const [rows, ...versions] = await db.read(selectEntryRows(ids), ...ids.map((id) => selectContent(id)));
  for (const row of await onlySealed(keys, "entry", rows)) {
    const [stored] = versions[ids.indexOf(row.id)] ?? [];
    const content = stored && (await decryptEntry(keys, "content", row, row.content_version, stored.content));
    if (content && row.deleted_at === null) entries.set(row.id, { row, content });
  }
  return entries;
}
