// Turns names and queries into the terms of the blind index. The folding here is storage format.
import { blindName } from "../../crypto/blind-index.ts";
import type { Keyring } from "../../crypto/keyring.ts";
import { LIMITS } from "../../protocol/limits.ts";
import type { Content } from "./content.ts";

/** Letters that look accented, but that Unicode does not decompose. */
const PLAIN_LETTERS: Record<string, string> = { ø: "o", ł: "l", đ: "d", ħ: "h", æ: "ae", œ: "oe" };

/** Through upper case, so that ß meets ss and the two sigmas meet. */
function foldCase(text: string): string {
  return text.toLowerCase().toUpperCase().toLowerCase().replaceAll("ς", "σ");
}

/** Runs of letters and digits, and each emoji, without case or accents. All else only separates words. */
export function wordsOf(text: string): string[] {
  const folded = foldCase(text.normalize("NFKD"))
    .replace(/\p{M}/gu, "")
    .replace(/[øłđħæœ]/g, (letter) => PLAIN_LETTERS[letter] ?? letter);
  const words = folded.match(/[\p{L}\p{N}]+|\p{Extended_Pictographic}/gu) ?? [];
  return [...new Set(words.map((word) => [...word].slice(0, LIMITS.searchWordChars).join("")))];
}

/** Every term under which the entry is found. No other value is ever indexed. */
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

/** Finds an entry by its whole name, ignoring case. */
export function nameKey(keys: Keyring, name: string): Promise<string> {
  return blindName(keys, foldCase(name).normalize("NFC"));
}
