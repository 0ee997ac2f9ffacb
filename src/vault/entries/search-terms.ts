// Turns an entry's text, and a search query, into the terms of the blind index. A term is a word, or a prefix of one.
//
// An entry has one row that lists all of its terms, and that row decides whether it matches a search. To find candidates
// quickly, the terms of odd length also get a row each in an index table. Indexing only those halves the rows written.
//
// How terms are made is storage format: a change would stop stored entries from being found until they are indexed again.

import { blindName, blindTerm } from "../../crypto/blind-index.ts";
import type { Keyring } from "../../crypto/keyring.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { comparableName, foldCase } from "../../protocol/names.ts";
import type { QueryTerms } from "../../store/queries/entry-reads.ts";
import type { SearchRow } from "../../store/queries/search-index.ts";
import { chunks } from "../../store/query.ts";
import { Secret } from "../audit/secret.ts";
import type { Content } from "./content.ts";
import { searchableUrls, withoutUrlSecrets } from "./url-secrets.ts";

/** Letters that look accented, but that Unicode does not decompose. */
const PLAIN_LETTERS: Record<string, string> = { ø: "o", ł: "l", đ: "d", ħ: "h", æ: "ae", œ: "oe" };

/** Returns the distinct words, without case or accents. A word is a run of letters and digits, or one emoji. */
export function wordsOf(text: string): string[] {
  const folded = foldCase(text.normalize("NFKD"))
    .replace(/\p{M}/gu, "")
    .replace(/[øłđħæœ]/g, (letter) => PLAIN_LETTERS[letter] ?? letter);
  const words = folded.match(/[\p{L}\p{N}]+|\p{Extended_Pictographic}/gu) ?? [];
  const shortened = words.map((word) => [...word].slice(0, LIMITS.searchWordChars).join(""));
  return [...new Set(shortened)];
}

/** Returns the longest prefix of odd length. An entry that has a word is in the index table under this. */
function indexedPrefixOf(word: string): string {
  const chars = [...word];
  return chars.length % 2 === 1 ? word : chars.slice(0, -1).join("");
}

/** An import numbers the folders of an entry that is in several, as in "folder 2". */
const FOLDER_FIELD = /^folder( \d+)?$/;

/** Returns every term under which the entry is found. No other value is ever indexed. */
function termsOf({ name, fields }: Content): Set<string> {
  const readable = (wanted: string): string => {
    const field = fields.find((field) => field.name === wanted && field.kind === "plain");
    return field ? Secret.plaintextOf(field.value) : "";
  };
  const folders = fields.map((field) => field.name).filter((fieldName) => FOLDER_FIELD.test(fieldName));
  const labels = [name, readable("username"), ...folders.map(readable)];
  const byPrefix = [...labels.map(withoutUrlSecrets), searchableUrls(readable("url"))];
  const byWholeWord = withoutUrlSecrets(readable("notes"));

  const terms = new Set([...byPrefix, byWholeWord].flatMap(wordsOf));
  for (const word of byPrefix.flatMap((text) => wordsOf(text.slice(0, LIMITS.searchPrefixSpanChars)))) {
    let prefix = "";
    for (const char of word) {
      prefix += char;
      terms.add(prefix);
    }
  }
  return terms;
}

export function hasSameTerms(a: Content, b: Content): boolean {
  return [...termsOf(a)].join() === [...termsOf(b)].join();
}

const TERMS_AT_ONCE = 1000;

/** Returns what the index stores for each entry. It throws a 413 if they have more than `maxTerms` terms between them. */
export async function searchRowsOf(
  keys: Keyring,
  entries: readonly { row: { id: number }; content: Content }[],
  maxTerms: number,
): Promise<SearchRow[]> {
  let count = 0;
  const plain = entries.map(({ row, content }) => {
    const terms = [...termsOf(content)];
    count += terms.length;
    if (count > maxTerms) {
      throw new VaultError("too_large", "entries: too many different words to index at once. Import fewer at a time.");
    }
    return { entryId: row.id, terms, indexed: [...new Set(terms.map(indexedPrefixOf))] };
  });

  // Entries share most of their prefixes, so each distinct term is hashed once.
  const distinct = new Set(plain.flatMap(({ terms, indexed }) => [...terms, ...indexed]));
  const hashes = new Map<string, number>();
  for (const terms of chunks([...distinct], TERMS_AT_ONCE)) {
    await Promise.all(terms.map(async (term) => hashes.set(term, await blindTerm(keys, term))));
  }
  // The hashes are sorted, because their order would show where each word starts and ends.
  const hashed = (terms: string[]): number[] => terms.flatMap((term) => hashes.get(term) ?? []).sort((a, b) => a - b);
  return plain.map(({ entryId, terms, indexed }) => ({ entryId, terms: hashed(terms), indexed: hashed(indexed) }));
}

/** Hashes the words of a search. Candidates are looked up by the first word. */
export async function queryTermsOf(keys: Keyring, words: readonly string[]): Promise<QueryTerms> {
  const terms = await Promise.all(words.map((word) => blindTerm(keys, word)));
  const indexedTerm = await blindTerm(keys, indexedPrefixOf(words[0] ?? ""));
  return { terms: JSON.stringify(terms), indexedTerm };
}

/** Returns the blind index that finds an entry by its whole name, ignoring case. */
export function nameKey(keys: Keyring, name: string): Promise<string> {
  return blindName(keys, comparableName(name));
}
