// Judges whether a password could be guessed. Whoever gets one SCRAM proof can test guesses against it, as fast as their
// hardware allows, so only a password that looks random may be used for logins. This is an estimate, and no proof.

import { LIMITS } from "../limits.ts";
import { isMadeOfWords } from "../plain-settings.ts";

/** At the lowest iteration count, a graphics card takes decades for this many guesses. */
const MIN_BITS = 52;
const BITS = { digit: 3.3, letterOfWord: 2, other: 6 };
/** A password that is not strong by here is refused, which bounds the work. */
const JUDGED_CHARS = 200;

const LETTERS = /[A-Za-z][a-z]{3,}|[A-Z]{4,}/g;
/** What people put in a database's password, in the spellings that a guesser tries first. */
const USUAL = /p[a@4][s$5]{2}w([o0]rd)?|[s$5][e3]cr[e3]t|[a@4]dm[i1!]n|p[o0]stgr[e3]s|pr[o0]d|str[o0]ng|20[12]\d/gi;
const SEQUENCES = "abcdefghijklmnopqrstuvwxyz 01234567890 qwertyuiop asdfghjkl zxcvbnm !@#$%^&*() 1qaz2wsx3edc4rfv";

export const GUESSABLE = `could be guessed from a login's proof. Give the role a random password of at least ${LIMITS.loginPasswordChars} letters and digits`;

/** Postgres normalises a password by SASLprep (RFC 4013), which leaves ASCII as it is. */
export function preparedPassword(value: string): string {
  return value
    .replace(/[\p{Zs}\u200B]/gu, " ")
    .replace(/[\u00AD\u2060\uFEFF]|\u200C|\u200D/g, "")
    .normalize("NFKC");
}

export function isGuessable(password: string): boolean {
  const judged = preparedPassword(password).slice(0, JUDGED_CHARS);
  return judged.length < LIMITS.loginPasswordChars || isMadeOfWords(judged) || estimatedBits(judged) < MIN_BITS;
}

/** Gives each character a price. A word is cheap, and what repeats or continues a sequence is free. */
function estimatedBits(password: string): number {
  const prices = password.split("").map(priceOf);
  for (const { 0: letters, index } of password.matchAll(LETTERS)) {
    if (isPronounceable(letters)) prices.fill(BITS.letterOfWord, index, index + letters.length);
  }
  for (const { 0: usual, index } of password.matchAll(USUAL)) prices.fill(0, index + 1, index + usual.length);

  const lowerCase = password.toLowerCase();
  for (let start = 0; start + 3 <= lowerCase.length; start++) {
    const three = lowerCase.slice(start, start + 3);
    if (lowerCase.indexOf(three) < start || SEQUENCES.includes(three)) prices.fill(0, start + 1, start + 3);
  }
  return prices.reduce((sum, price) => sum + price, 0);
}

/** Programs make passwords of ASCII, so any other character is taken for a letter of a word. */
function priceOf(char: string): number {
  if (char > "~") return BITS.letterOfWord;
  return /\d/.test(char) ? BITS.digit : BITS.other;
}

function isPronounceable(letters: string): boolean {
  const vowels = letters.match(/[aeiouy]/gi)?.length ?? 0;
  return vowels * 4 >= letters.length && !/[^aeiouy]{5}/i.test(letters);
}
