// Turns an entry's text, and a search query, into the words and prefixes that the blind index holds.
// How case and accents are folded is storage format: a change would stop stored entries from being found.

import { blindName } from "../../crypto/blind-index.ts";
import type { Keyring } from "../../crypto/keyring.ts";
import { LIMITS } from "../../protocol/limits.ts";
import type { Content } from "./content.ts";

/** Letters that look accented, but that Unicode does not decompose. */
const PLAIN_LETTERS: Record<string, string> = { ø: "o", ł: "l", đ: "d", ħ: "h", æ: "ae", œ: "oe" };

/** Going through upper case makes "ß" equal to "ss". The two Greek sigmas are made equal too. */
function foldCase(text: string): string {
  return text.toLowerCase().toUpperCase().toLowerCase().replaceAll("ς", "σ");
}

/** Returns the distinct words, without case or accents. A word is a run of letters and digits, or one emoji. */
export function wordsOf(text: string): string[] {
  const folded = foldCase(text.normalize("NFKD"))
    .replace(/\p{M}/gu, "")
    .replace(/[øłđħæœ]/g, (letter) => PLAIN_LETTERS[letter] ?? letter);
  const words = folded.match(/[\p{L}\p{N}]+|\p{Extended_Pictographic}/gu) ?? [];
  const shortened = words.map((word) => [...word].slice(0, LIMITS.searchWordChars).join(""));
  return [...new Set(shortened)];
}

/** Returns every term under which the entry is found. No other value is ever indexed. */
export function termsOf({ name, fields }: Content): Set<string> {
  const plain = (wanted: string): string =>
    fields.find((field) => field.name === wanted && field.kind === "plain")?.value ?? "";
  const byPrefix = [name, plain("url"), plain("username")];

  const terms = new Set([...byPrefix, plain("notes")].flatMap(wordsOf));
  for (const word of byPrefix.flatMap((text) => wordsOf(text.slice(0, LIMITS.searchPrefixSpanChars)))) {
    let prefix = "";
    for (const char of word) {
      prefix += char;
      terms.add(prefix);
    }
  }
  return terms;
}

/** Returns the blind index that finds an entry by its whole name, ignoring case. */
export function nameKey(keys: Keyring, name: string): Promise<string> {
  return blindName(keys, foldCase(name).normalize("NFC"));
}
