// Tells a header from a row of data. A password may well be "password", so no single word settles it.
import { isFilled, type Row } from "./rows.ts";
import { isSecret, keyOf, meaningOf, sureFieldOf } from "./vocabulary.ts";

const MAX_HEADER_CHARS = 100;
/** A URL, an email address, an IP address or a second line. */
const DATA = /:\/\/|\w@\w|\d\.\d+\.\d+\.\d|\n.*\n/;
/** Words, and the marks that people put in a header. "Password!" and "Fig-77" have others. */
const WORDS = /^(2fa)?[\p{L}\p{M}\s_./()'’#&-]*( \d)?[:*]?$/iu;

/** Whether a row names a secret and one more column, and so starts a table with nothing else to go by. */
export function isHeader(cells: string[]): boolean {
  if (cells.some(isData)) return false;
  const filled = cells.filter(isFilled);
  const meanings = meaningsOf(filled);
  if (![...meanings].some(isSecret) || filled.length < 2) return false;
  if (filled.some((cell) => sureFieldOf(cell) === "name")) return true;
  if (meanings.size < 2) return filled.every(isCapitalizedWords);

  // A device's factory login, as in `Switch,user,password`, is written in another case than the device's name.
  const hasOnlyLogin = [...meanings].every((meaning) => meaning === "username" || meaning === "password");
  const hasGaps = filled.length < cells.length && filled.some((cell) => !meaningOf(cell));
  return !(hasMixedCase(filled) && (hasOnlyLogin || hasGaps));
}

/** Whether a row is a header although it may name no secret. Its cells are shown to the user, so this is strict. */
export function isPlainHeader(cells: string[]): boolean {
  const filled = cells.filter(isFilled).map((cell) => cell.trim());
  if (filled.length < 2 || filled.some((cell) => isData(cell) || !WORDS.test(cell))) return false;
  if (filled.some((cell) => sureFieldOf(cell) === "name")) return true;
  if (hasMixedCase(filled)) return false;
  return filled.every(meaningOf) || (meaningsOf(filled).size >= 2 && filled.every(isCapitalizedWords));
}

/** Whether a row in the midst of a table is the header of another. `isSetApart` means by a blank row or a title. */
export function isNextHeader({ cells }: Row, current: string[], isSetApart: boolean): boolean {
  const filled = cells.filter(isFilled).map((cell) => cell.trim());
  const known = filled.filter((cell) => WORDS.test(cell) && meaningOf(cell));
  if (known.length === 0 || filled.length < 2 || filled.some(isData)) return false;
  const meanings = meaningsOf(known);
  const isAllWords = filled.every((cell) => WORDS.test(cell));

  const secretAt = cells.findIndex((cell) => known.includes(cell.trim()) && isSecret(meaningOf(cell)));
  if (secretAt < 0) return isSetApart && meanings.size >= 2 && isPlainHeader(cells);
  if (!isHeader(cells)) return false;

  // As data, the row would have a word such as "password" for its password. Anywhere else, that word is a header.
  const hasMoved = !isSecret(meaningOf(current[secretAt] ?? ""));
  if (hasMoved) return meanings.size >= 3 || known.length === filled.length || (isSetApart && isAllWords);

  if (hasMixedCase(filled)) return false;
  if (isSetApart) return meanings.size >= (isAllWords ? 2 : 3);
  // If its words would change no column's meaning, nothing is lost by reading it as data.
  const changesColumn = (cell: string, index: number): boolean =>
    meaningOf(cell) !== undefined && meaningOf(cell) !== meaningOf(current[index] ?? "");
  return meanings.size >= 3 && cells.some(changesColumn);
}

/** Whether a row that is read as data is enough like a header to warn of. */
export function resemblesHeader(cells: string[]): boolean {
  return cells.every((cell) => WORDS.test(cell.trim())) && isHeader(cells);
}

export function isSameRow(a: string[], b: string[]): boolean {
  const plain = (cell = ""): string => cell.trim().toLowerCase();
  return (a.length > b.length ? a : b).every((_, index) => plain(a[index]) === plain(b[index]));
}

export function isSameHeader(a: string, b: string): boolean {
  return keyOf(a) === "" ? isFilled(a) && a.trim() === b.trim() : keyOf(a) === keyOf(b);
}

function isData(cell: string): boolean {
  return cell.length > MAX_HEADER_CHARS || DATA.test(cell);
}

function meaningsOf(cells: string[]): Set<string> {
  return new Set(cells.flatMap((cell) => meaningOf(cell) ?? []));
}

function isCapitalizedWords(cell: string): boolean {
  return WORDS.test(cell.trim()) && /^\s*\p{Lu}/u.test(cell);
}

/** Whether the row starts with a capital, but a word for a login or a secret in it does not. */
function hasMixedCase(filled: string[]): boolean {
  const isLoginWord = (cell: string): boolean => meaningOf(cell) === "username" || isSecret(meaningOf(cell));
  return /^\s*\p{Lu}/u.test(filled[0] ?? "") && filled.some((cell) => isLoginWord(cell) && /^\s*[a-z]+$/.test(cell));
}
