// The one .env parser, for `run` and `import` alike. It reads what shells and the common dotenv libraries agree on, and
// warns where they differ. Nothing is expanded. docs/import.md has the rules.
import { requireEntryCount, UnreadableFile } from "../text.ts";

export interface Assignment {
  name: string;
  value: string;
  /** The line on which it starts, counted from 1. */
  line: number;
  /** Where the value is written in the text, with its quotes. */
  start: number;
  end: number;
}

export interface Dotenv {
  /** In order. Of two with one name, the later counts. */
  assignments: Assignment[];
  /** Where other parsers would read the file differently. */
  warnings: string[];
}

// In these patterns, `[^\S\n]` is any white space but a line break.
/** `NAME=` or `export NAME =`. The groups are the name, and the spaces after the equals sign. */
const NAME_AND_EQUALS = /[^\S\n]*(?:export[^\S\n]+)?([\w.-]+)[^\S\n]*=([^\S\n]*)/y;
/** Nothing more on this line but spaces and perhaps a comment. It takes the line break too. */
const BLANK_TO_END_OF_LINE = /[^\S\n]*(?:#[^\n]*)?(?:\n|$)/y;
/** `export NAME` and `set -a` tell a shell to pass variables on, and set none. */
const EXPORT_ALONE = /[^\S\n]*(?:export(?:[^\S\n]+\w+)+|set [+-](?:a|o allexport))(?:[^\S\n]+(?:#[^\n]*)?)?(?:\n|$)/y;

const QUOTE = /["'`]/;
/** An apostrophe inside single quotes, as shells write it, and as some libraries do. */
const SHELL_APOSTROPHE = /'\\''|'"'"'/g;
const ANY_APOSTROPHE = /'\\''|'"'"'|\\'/y;
/** `${NAME` is replaced by some libraries even in single quotes. `$NAME`, `$(` and `$$` only outside them. */
const BRACED_VARIABLE = /(?<!\\)\$\{\w/;
const BARE_VARIABLE = /(?<!\\)\$[\w($]/;
/** As in `A=1 B=2` or `A=1;`. */
const SHELL_GOES_ON = /\s[A-Za-z_]\w*=|;$/;
const ESCAPES: Record<string, string> = { n: "\n", r: "\r", '"': '"', "\\": "\\" };
const BASE64 = /^[\w+/-]{16,}$/;
/** The widths at which `openssl` and `base64` break their lines. */
const WRAP_WIDTHS = [64, 76];
const USUAL_NAME = /^([A-Z][A-Z\d_]*|[a-z_]+)$/;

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
  let line = 1;
  function moveTo(next: number): void {
    line += text.slice(at, next).split("\n").length - 1;
    at = next;
  }
  const lineError = (problem: string): UnreadableFile => new UnreadableFile(`Line ${line} ${problem}`);

  while (at < text.length) {
    const setsNothing = matchAt(BLANK_TO_END_OF_LINE, text, at) ?? matchAt(EXPORT_ALONE, text, at);
    if (setsNothing) {
      moveTo(at + setsNothing[0].length);
      continue;
    }

    const [head, name = "", spaces] = matchAt(NAME_AND_EQUALS, text, at) ?? [];
    if (head === undefined) {
      throw lineError("is not NAME=value. Start a remark with #, and quote a value of several lines.");
    }
    const warn: Warn = (what) => warnings.push(`${name}, on line ${line}: ${what}`);

    const start = at + head.length;
    const isQuoted = QUOTE.test(text.charAt(start));
    const read = isQuoted ? readQuoted(text, start, warn) : readUnquoted(text, start, spaces !== "", warn);
    if (!read) throw lineError("opens a quote that is never closed.");

    const restOfLine = matchAt(BLANK_TO_END_OF_LINE, text, read.end);
    if (!restOfLine) {
      throw lineError("has text after its closing quote. Put the value in a kind of quote that it does not hold.");
    }

    const mayBeExpanded = BRACED_VARIABLE.test(read.value) || (text[start] !== "'" && BARE_VARIABLE.test(read.value));
    if (mayBeExpanded) warn("holds what looks like another variable, which is not expanded.");
    if (seen.has(name)) warn("is set more than once; the last value counts.");
    seen.add(name);
    const assignment = { name, value: read.value, line, start, end: read.end };
    const above = assignments.at(-1);
    if (above && mayContinue(above, assignment, text)) warnings.push(reportWrapped(above, assignment));
    assignments.push(assignment);
    requireEntryCount(assignments.length);
    moveTo(read.end + restOfLine[0].length);
  }
  return { assignments, warnings };
}

/** Base64 may end in one or two equals signs, so its last line can pass for an assignment. */
function mayContinue(above: Assignment, { name, value, start, end }: Assignment, text: string): boolean {
  const isNextLine = text.slice(above.end, start).trim() === `${name}=`;
  const isBare = above.end - above.start === above.value.length && end - start === value.length;
  if (!isNextLine || !isBare || !BASE64.test(above.value)) return false;
  if (value !== "") return value === "=";

  const fitsPadding = `${above.value}${name}=`.length % 4 === 0;
  const isWrapWidth = WRAP_WIDTHS.includes(above.value.length) && !/^[a-f\d]+$/i.test(above.value);
  return fitsPadding && (!USUAL_NAME.test(name) || (isWrapWidth && !name.includes("_")));
}

/** Throws if the line can hardly be anything else, and otherwise returns a warning. Its name may be the end of a secret. */
function reportWrapped(above: Assignment, { name, value, line }: Assignment): string {
  const problem = `Line ${line} looks like the end of the base64 value above it, wrapped onto a new line.`;
  const advice = "Join the lines, or put the whole value in quotes.";
  // `SEPARATOR==` is a setting, but two letters make a name by chance.
  const mayBeSetting = value === "" || (name.length > 2 && USUAL_NAME.test(name));
  if (!mayBeSetting) throw new UnreadableFile(`${problem} ${advice}`);
  return `${above.name}, on line ${above.line}: ${problem} It was read as a variable of its own. ${advice}`;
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

function readUnquoted(text: string, start: number, followsSpace: boolean, warn: Warn): ReadValue {
  const lineEnd = text.indexOf("\n", start);
  const line = text.slice(start, lineEnd < 0 ? undefined : lineEnd);
  const value = followsSpace && line.startsWith("#") ? "" : withoutComment(line).trimEnd();

  if (value.includes("#")) {
    warn("the # is kept as part of the value, where some tools start a remark. Quote the value to be sure.");
  }
  if (value.includes("\\")) {
    warn("the backslash is kept as part of the value, where a shell would drop it. Use single quotes to be sure.");
  } else if (!/^[{[]/.test(value) && /(["'`]).*\1/.test(value)) {
    warn("the quotes are kept as part of the value, where a shell would drop them. Quote the whole value to be sure.");
  }
  if (SHELL_GOES_ON.test(value)) {
    warn(
      "the whole line is kept as the value, where a shell would stop at a space or a ;. Quote the value to be sure.",
    );
  }
  return { value, end: start + value.length };
}

/** A # starts a comment only after white space, because passwords often hold one, and not inside a pair of quotes. */
function withoutComment(line: string): string {
  const quotedOrComment = /(?<!\w)(["'])(?:\\.|(?!\1)[^\\])*\1|\s#/g;
  const comment = [...line.matchAll(quotedOrComment)].find(([, quote]) => quote === undefined);
  return line.slice(0, comment?.index);
}

/** Returns undefined if the quote is never closed. */
function readQuoted(text: string, start: number, warn: Warn): ReadValue | undefined {
  const quote = text.charAt(start);
  const close = closingQuote(text, start);
  if (close === undefined) return undefined;

  const inner = text.slice(start + 1, close);
  const end = close + 1;
  if (quote === '"') return { value: replaceEscapes(inner, warn), end };
  if (quote === "'") return { value: replaceApostrophes(inner, warn), end };
  warn("the backticks are read as quotes, where a shell would run the text and some tools keep them.");
  return { value: inner, end };
}

function closingQuote(text: string, start: number): number | undefined {
  const quote = text.charAt(start);
  let at = start + 1;
  while (at < text.length) {
    const escapeLength = escapeLengthAt(text, at, quote);
    if (escapeLength === 0 && text[at] === quote) return at;
    at += escapeLength || 1;
  }
  return undefined;
}

/** Returns 0 if no escape starts here. */
function escapeLengthAt(text: string, at: number, quote: string): number {
  if (quote === '"') return text[at] === "\\" ? 2 : 0;
  if (quote !== "'") return 0;

  const [apostrophe = ""] = matchAt(ANY_APOSTROPHE, text, at) ?? [];
  // In 'C:\dir\', the quote after the backslash ends the line, and so the value.
  const endsTheValue = apostrophe === "\\'" && matchAt(BLANK_TO_END_OF_LINE, text, at + 2);
  return endsTheValue ? 0 : apostrophe.length;
}

function replaceApostrophes(text: string, warn: Warn): string {
  if (text.includes("'")) {
    warn("the escaped apostrophe is read as an apostrophe, which not every tool does. Use double quotes to be sure.");
  } else if (text.includes("\\\\")) {
    warn("both backslashes of \\\\ are kept, where some tools keep one.");
  }
  return text.replace(SHELL_APOSTROPHE, "'").replaceAll("\\'", "'");
}

function replaceEscapes(text: string, warn: Warn): string {
  const escaped = [...text.matchAll(/\\(.)/gs)].map(([, char = ""]) => char);
  const uses = (chars: string): boolean => escaped.some((char) => chars.includes(char));

  // In a key, \n can only be meant as a line break.
  if (uses("nr") && !text.includes("-----BEGIN ")) {
    warn(
      "\\n and \\r are read as line breaks, where a shell keeps them. For a path or DOMAIN\\name, use single quotes.",
    );
  }
  if (uses('"\\')) warn('\\" and \\\\ are read as escapes, which some tools keep. Use single quotes to keep them.');
  if (uses("$`'tabfvu\n")) {
    warn("a backslash is kept as part of the value, where some tools read an escape. Use single quotes to be sure.");
  }
  return text.replace(/\\([nr"\\])/g, (_, char: string) => ESCAPES[char] ?? char);
}
