// Writes a value as an env file must have it, with the quotes and escapes that loaders agree on.
import { parseDotenv } from "../../importers/env/dotenv.ts";

const SPELLINGS = {
  bare: (value: string) => value,
  single: (value: string) => `'${value}'`,
  double: (value: string) => `"${value}"`,
  "double, on one line": (value: string) => `"${onOneLine(value)}"`,
  "double, escaped": (value: string) => `"${onOneLine(value.replace(/\\(?!\$)|"/g, "\\$&"))}"`,
  backticks: (value: string) => `\`${value}\``,
  "single, escaped": (value: string) => `'${value.replaceAll("'", "'\\''")}'`,
};

export type Spelling = keyof typeof SPELLINGS;

const NAMES = Object.keys(SPELLINGS) as Spelling[];
const NEEDS_NO_QUOTES = /^[\w@%+=:,./-]*$/;

function onOneLine(value: string): string {
  return value.replaceAll("\n", "\\n").replaceAll("\r", "\\r");
}

/** `expands` says whether the loader would take a `$` for the start of a variable, in any quotes. */
function write(spelling: Spelling, value: string, expands: boolean): string {
  return SPELLINGS[spelling](expands ? value.replace(/\$(?=[\w{(])/g, "\\$") : value);
}

/** Tells how a value was written, without keeping any of it. */
export function spellingOf(written: string, value: string, expands: boolean): Spelling | undefined {
  return written === spell(value, expands) ? undefined : NAMES.find((name) => write(name, value, expands) === written);
}

/** Returns undefined if no spelling reads back as the value. */
export function spell(value: string, expands: boolean, preferred?: Spelling): string | undefined {
  const usual = NAMES.filter((name) => name !== "bare" || NEEDS_NO_QUOTES.test(value));
  const candidates = preferred && NAMES.includes(preferred) ? [preferred, ...usual] : usual;
  return candidates.map((name) => write(name, value, expands)).find((written) => readsAs(written, expands) === value);
}

function readsAs(written: string, expands: boolean): string | undefined {
  // A reader takes a carriage return for the end of a line, and a NUL for no text at all.
  if (/[\r\0]/.test(written)) return undefined;
  try {
    const [only, another] = parseDotenv(`NAME=${written}\n`).assignments;
    if (another) return undefined;
    return expands ? only?.value.replaceAll("\\$", "$") : only?.value;
  } catch {
    return undefined;
  }
}
