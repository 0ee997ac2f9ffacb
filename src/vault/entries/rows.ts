// How a change loads and saves entries: their rows, their envelopes and their search terms.

import { isSealed, seal } from "../../crypto/seal.ts";
import { randomId } from "../../crypto/tokens.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { insertEntries, insertVersions, updateEntries } from "../../store/queries/entry-writes.ts";
import { deleteMinted } from "../../store/queries/minted.ts";
import { deleteSearchRow, insertSearchRows } from "../../store/queries/search-index.ts";
import type { EntryRow, VersionRow } from "../../store/schema.ts";
import type { EntryValues } from "../audit/disclosures.ts";
import type { Draft } from "../core/draft.ts";
import { tampered } from "../core/state.ts";
import { type Content, decryptEntry, encryptVersion, isSameContent } from "./content.ts";
import { hasSameTerms, nameKey, searchRowsOf } from "./search-terms.ts";

export interface StoredEntry {
  row: EntryRow;
  content: Content;
}

export type NewRow = Pick<EntryRow, "id" | "scopes" | "created_at" | "updated_at"> & { content: Content };

/** Returns the row, and throws a 404 if the entry is missing or in the trash. */
export function liveRow(id: number, row: EntryRow | undefined): EntryRow {
  if (!row || row.deleted_at !== null) throw new VaultError("not_found", `There is no entry ${id}.`);
  return row;
}

export async function verifySeal(draft: Draft, id: number, row: EntryRow): Promise<EntryRow> {
  if (row.id !== id || !(await isSealed(draft.keys, "entry", row))) throw tampered(`Entry ${id}`);
  return row;
}

/** Checks a row's seal and decrypts its content. That is the current content, unless `version` asks for another. */
export async function verifyAndDecrypt(
  draft: Draft,
  id: number,
  found: EntryRow,
  stored: Pick<VersionRow, "content"> | undefined,
  version?: number,
): Promise<StoredEntry> {
  const row = await verifySeal(draft, id, found);
  if (!stored && version !== undefined) {
    throw new VaultError("not_found", `The history of entry ${id} has no version ${version}.`);
  }
  const contentVersion = version ?? row.content_version;
  const content = stored && (await decryptEntry(draft.keys, "content", row, contentVersion, stored.content));
  if (!content) throw tampered(`Entry ${id}`);
  return { row, content };
}

export async function addEntries(
  draft: Draft,
  entries: readonly NewRow[],
  maxTerms: number = LIMITS.searchTermsPerChange,
): Promise<StoredEntry[]> {
  const stored = await Promise.all(
    entries.map(async ({ content, ...given }) => {
      const name_key = await nameKey(draft.keys, content.name);
      const row = { ...given, stamp: randomId(), name_key, version: 1, content_version: 1, deleted_at: null };
      return { row: await seal(draft.keys, "entry", row), content };
    }),
  );
  const searchRows = await searchRowsOf(draft.keys, stored, maxTerms);
  const versions = await Promise.all(stored.map((entry) => versionRow(draft, entry)));
  draft.write(
    ...insertEntries(stored.map(({ row }) => row)),
    ...insertVersions(versions),
    ...insertSearchRows(searchRows),
  );
  return stored;
}

/** Returns the row after one more change. Every such change comes through here. The caller must have checked its seal. */
export function reviseRow(draft: Draft, before: EntryRow, changes: Partial<EntryRow>): Promise<EntryRow> {
  draft.ends.entries.add(before.id);
  return seal(draft.keys, "entry", { ...before, version: before.version + 1, updated_at: draft.now, ...changes });
}

/** Content that differs becomes a new version in the history; new scopes alone only raise the version number. */
export async function reviseEntry(
  draft: Draft,
  before: StoredEntry,
  content: Content,
  scopes: string,
): Promise<StoredEntry> {
  const rewritten = !isSameContent(content, before.content);
  const changes: Partial<EntryRow> = { scopes };
  if (rewritten) {
    changes.content_version = before.row.version + 1;
    changes.name_key = await nameKey(draft.keys, content.name);
  }
  const after = { row: await reviseRow(draft, before.row, changes), content };
  draft.write(...updateEntries([after.row]));
  if (before.content.broker) draft.write(deleteMinted(after.row.id));
  if (rewritten) {
    const version = await versionRow(draft, after, before.content);
    draft.write(...insertVersions([version]));
  }
  if (rewritten && !hasSameTerms(content, before.content)) {
    const searchRows = await searchRowsOf(draft.keys, [after], LIMITS.searchTermsPerChange);
    draft.write(deleteSearchRow(after.row.id), ...insertSearchRows(searchRows));
  }
  return after;
}

async function versionRow(draft: Draft, { row, content }: StoredEntry, before?: Content): Promise<VersionRow> {
  const version = row.content_version;
  const envelopes = await encryptVersion(draft.keys, row, version, content, before);
  return {
    entry_id: row.id,
    version,
    agent_id: draft.actor,
    created_at: row.updated_at,
    outline_size: envelopes.summary.length,
    content_size: envelopes.content.length,
    outline: envelopes.summary,
    content: envelopes.content,
  };
}

/** Returns an entry's current version in the form that a disclosure takes. */
export function valuesOf({ row, content }: StoredEntry): EntryValues {
  return { id: row.id, version: row.content_version, fields: content.fields };
}
