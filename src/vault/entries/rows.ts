// How a change loads and saves entries: their rows, their envelopes and their search terms.

import { blindTerm } from "../../crypto/blind-index.ts";
import { isSealed, seal } from "../../crypto/seal.ts";
import { randomId } from "../../crypto/tokens.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import {
  deleteTerms,
  insertEntries,
  insertTerms,
  insertVersions,
  updateEntries,
} from "../../store/queries/entry-writes.ts";
import { chunks } from "../../store/query.ts";
import type { EntryRow, VersionRow } from "../../store/schema.ts";
import type { Draft } from "../core/draft.ts";
import { tampered } from "../core/state.ts";
import { type Content, decryptEntry, encryptEntry, summarize } from "./content.ts";
import { nameKey, termsOf } from "./search-terms.ts";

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

/** Refuses a write that was based on an older version. A write that names no version always passes. */
export function requireVersion(row: EntryRow, expected: number | undefined): void {
  if (expected === undefined || expected === row.version) return;
  const message = `Entry ${row.id} is now at version ${row.version}, not ${expected}. Read it again, and redo the change.`;
  throw new VaultError("conflict", message, { reason: "stale_version" });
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
  await indexEntries(draft, stored, maxTerms);
  const versions = await Promise.all(stored.map((entry) => versionRow(draft, entry)));
  draft.write(...insertEntries(stored.map(({ row }) => row)), ...insertVersions(versions));
  return stored;
}

/** Returns the row after one more change. The caller must have checked the seal of `before`. */
export function reviseRow(draft: Draft, before: EntryRow, changes: Partial<EntryRow>): Promise<EntryRow> {
  return seal(draft.keys, "entry", { ...before, version: before.version + 1, updated_at: draft.now, ...changes });
}

/** Content that differs becomes a new version in the history; new scopes alone only raise the version number. */
export async function reviseEntry(
  draft: Draft,
  before: StoredEntry,
  content: Content,
  scopes: string,
): Promise<StoredEntry> {
  const rewritten = JSON.stringify(content) !== JSON.stringify(before.content);
  const changes: Partial<EntryRow> = { scopes };
  if (rewritten) {
    changes.content_version = before.row.version + 1;
    changes.name_key = await nameKey(draft.keys, content.name);
  }
  const after = { row: await reviseRow(draft, before.row, changes), content };
  draft.write(...updateEntries([after.row]));
  if (rewritten) {
    const version = await versionRow(draft, after, before.content);
    draft.write(...insertVersions([version]), deleteTerms(after.row.id));
    await indexEntries(draft, [after], LIMITS.searchTermsPerChange);
  }
  return after;
}

async function versionRow(draft: Draft, { row, content }: StoredEntry, before?: Content): Promise<VersionRow> {
  const version = row.content_version;
  const encryptedContent = await encryptEntry(draft.keys, "content", row, version, content);
  const summary = await summarize(content, before);
  const encryptedSummary = await encryptEntry(draft.keys, "summary", row, version, summary);
  return {
    entry_id: row.id,
    version,
    agent_id: draft.actor,
    created_at: row.updated_at,
    outline_size: encryptedSummary.length,
    content_size: encryptedContent.length,
    outline: encryptedSummary,
    content: encryptedContent,
  };
}

const TERMS_AT_ONCE = 1000;

async function indexEntries(draft: Draft, entries: readonly StoredEntry[], maxTerms: number): Promise<void> {
  let count = 0;
  const plain = entries.map(({ row, content }) => {
    const terms = [...termsOf(content)];
    count += terms.length;
    if (count > maxTerms) {
      throw new VaultError("too_large", "entries: too many different words to index at once. Import fewer at a time.");
    }
    return { id: row.id, terms };
  });

  // Entries share most of their prefixes, so each distinct term is hashed once.
  const distinct = new Set(plain.flatMap(({ terms }) => terms));
  const hashes = new Map<string, number>();
  for (const terms of chunks([...distinct], TERMS_AT_ONCE)) {
    await Promise.all(terms.map(async (term) => hashes.set(term, await blindTerm(draft.keys, term))));
  }
  const hashed = plain.map(({ id, terms }) => [id, terms.flatMap((term) => hashes.get(term) ?? [])] as const);
  draft.write(...insertTerms(hashed));
}
