// The one .env parser, for `run` and `import` alike. Nothing is expanded. docs/import.md has the rules.
import { UnreadableFile } from "./text.ts";

export interface Assignment {
  name: string;
  value: string;
}

export interface Dotenv {
  /** In order. Of two with one name, the later counts. */
  assignments: Assignment[];
  /** Where other parsers would read the file differently. */
  warnings: string[];
}

// In these two patterns, `[^\S\n]` is any white space but a line break.
/** `NAME=` or `export NAME =`. The groups are the name, and the spaces after the equals sign. */
const NAME_AND_EQUALS = /[^\S\n]*(?:export[^\S\n]+)?([\w.-]+)[^\S\n]*=([^\S\n]*)/y;
/** Nothing more on this line but spaces and perhaps a comment. It takes the line break too. */
const BLANK_TO_END_OF_LINE = /[^\S\n]*(?:#[^\n]*)?(?:\n|$)/y;

const QUOTE = /["'`]/;
/** `${NAME`, which some tools would replace. */
const INTERPOLATION = /\$\{\w/;
const ESCAPED_QUOTE_OR_BACKSLASH = /\\["\\]/;
/** As in `C:\new`: a drive letter, and later a backslash before n or r. */
const WINDOWS_PATH_WITH_ESCAPE = /^[a-z]:(?=\\).*\\[nr]/i;
const ESCAPES: Record<string, string> = { n: "\n", r: "\r", '"': '"', "\\": "\\" };

type Warn = (what: string) => void;

interface ReadValue {
  value: string;
  /** Where it ends in the text. */
  end: number;
}

/** `text` comes from `decodeText`, so every line ends in LF. */
export function parseDotenv(text: string): Dotenv {
  const assignments: Assignment[] = [];
  const warnings: string[] = [];
  const seen = new Set<string>();

  let at = 0;
  while (at < text.length) {
    const blankLine = matchAt(BLANK_TO_END_OF_LINE, text, at);
    if (blankLine) {
      at += blankLine[0].length;
      continue;
    }

    const [head, name = "", spaces] = matchAt(NAME_AND_EQUALS, text, at) ?? [];
    if (head === undefined) {
      throw lineError(text, at, "is not NAME=value. Start a remark with #, and quote a value of several lines.");
    }
    const warn: Warn = (what) => warnings.push(`${name}: ${what}`);

    const start = at + head.length;
    const isQuoted = QUOTE.test(text.charAt(start));
    const read = isQuoted ? readQuoted(text, start, warn) : readUnquoted(text, start, spaces !== "", warn);
    if (!read) throw lineError(text, at, "opens a quote that is never closed.");

    const restOfLine = matchAt(BLANK_TO_END_OF_LINE, text, read.end);
    if (!restOfLine) {
      const problem = "has text after its closing quote. Put the value in a kind of quote that it does not hold.";
      throw lineError(text, at, problem);
    }

    if (INTERPOLATION.test(read.value)) warn("holds what looks like another variable, which is not expanded.");
    if (seen.has(name)) warn("is set more than once; the last value counts.");
    seen.add(name);
    assignments.push({ name, value: read.value });
    at = read.end + restOfLine[0].length;
  }
  return { assignments, warnings };
}

/** Returns the last value of each name. */
export function variablesOf({ assignments }: Dotenv): Map<string, string> {
  return new Map(assignments.map(({ name, value }) => [name, value]));
}

/** `pattern` has the `y` flag, so it matches exactly at `at` or not at all. */
function matchAt(pattern: RegExp, text: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(text);
}

function lineError(text: string, at: number, problem: string): UnreadableFile {
  const line = text.slice(0, at).split("\n").length;
  return new UnreadableFile(`Line ${line} ${problem}`);
}

/** A # starts a comment only after white space, because passwords often hold one. */
function readUnquoted(text: string, start: number, followsSpace: boolean, warn: Warn): ReadValue {
  const lineEnd = text.indexOf("\n", start);
  const line = text.slice(start, lineEnd < 0 ? undefined : lineEnd);
  const commentStart = followsSpace && line.startsWith("#") ? 0 : line.search(/\s#/);
  const value = (commentStart < 0 ? line : line.slice(0, commentStart)).trimEnd();
  if (value.includes("#")) {
    warn("the # is kept as part of the value, where some tools start a remark. Quote the value to be sure.");
  }
  return { value, end: start + value.length };
}

/** Returns undefined if the quote is never closed. Only double quotes have escapes. */
function readQuoted(text: string, start: number, warn: Warn): ReadValue | undefined {
  const quote = text.charAt(start);
  const hasEscapes = quote === '"';

  let close = start + 1;
  while (close < text.length && text[close] !== quote) {
    const isEscape = hasEscapes && text[close] === "\\";
    close += isEscape ? 2 : 1;
  }
  if (close >= text.length) return undefined;

  const inner = text.slice(start + 1, close);
  return { value: hasEscapes ? replaceEscapes(inner, warn) : inner, end: close + 1 };
}

function replaceEscapes(text: string, warn: Warn): string {
  if (ESCAPED_QUOTE_OR_BACKSLASH.test(text)) {
    warn('\\" and \\\\ are read as escapes, which some tools keep. Use single quotes to keep them.');
  } else if (WINDOWS_PATH_WITH_ESCAPE.test(text)) {
    warn("looks like a Windows path, but \\n and \\r in double quotes are line breaks. Use single quotes.");
  }
  return text.replace(/\\([nr"\\])/g, (_, char: string) => ESCAPES[char] ?? char);
}
