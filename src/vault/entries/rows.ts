// Puts entries into a draft: their rows, envelopes and search terms.
import { blindTerm } from "../../crypto/blind-index.ts";
import { seal } from "../../crypto/seal.ts";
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
import type { Draft } from "../changes/commit.ts";
import { type Content, encryptPart, summarize } from "./content.ts";
import { nameKey, termsOf } from "./search-terms.ts";

export interface StoredEntry {
  row: EntryRow;
  content: Content;
}

export type NewRow = Pick<EntryRow, "id" | "scopes" | "created_at" | "updated_at"> & { content: Content };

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

/** The row after one more change. `before` must have passed its seal. */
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
  const changes = rewritten && {
    content_version: before.row.version + 1,
    name_key: await nameKey(draft.keys, content.name),
  };
  const after = { row: await reviseRow(draft, before.row, { scopes, ...changes }), content };
  draft.write(...updateEntries([after.row]));
  if (rewritten) {
    draft.write(...insertVersions([await versionRow(draft, after, before.content)]), deleteTerms(after.row.id));
    await indexEntries(draft, [after], LIMITS.searchTermsPerChange);
  }
  return after;
}

async function versionRow(draft: Draft, { row, content }: StoredEntry, before?: Content): Promise<VersionRow> {
  const version = row.content_version;
  const encryptedContent = await encryptPart(draft.keys, "content", row, version, content);
  const outline = await encryptPart(draft.keys, "outline", row, version, await summarize(content, before));
  return {
    entry_id: row.id,
    version,
    agent_id: draft.actor,
    created_at: row.updated_at,
    outline_size: outline.length,
    content_size: encryptedContent.length,
    outline,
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

  // Entries share most of their prefixes, so each term is hashed once.
  const blinded = new Map<string, number>();
  for (const terms of chunks([...new Set(plain.flatMap(({ terms }) => terms))], TERMS_AT_ONCE)) {
    await Promise.all(terms.map(async (term) => blinded.set(term, await blindTerm(draft.keys, term))));
  }
  draft.write(...insertTerms(plain.map(({ id, terms }) => [id, terms.flatMap((term) => blinded.get(term) ?? [])])));
}
