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

const NAME = /[^\S\n]*(?:export[^\S\n]+)?([\w.-]+)[^\S\n]*=([^\S\n]*)/y;
const REST_OF_LINE = /[^\S\n]*(?:#[^\n]*)?(?:\n|$)/y;
const ESCAPES: Record<string, string> = { n: "\n", r: "\r", '"': '"', "\\": "\\" };

function matchAt(pattern: RegExp, text: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(text);
}

/** `text` comes from `decodeText`. */
export function parseDotenv(text: string): Dotenv {
  const result: Dotenv = { assignments: [], warnings: [] };
  const seen = new Set<string>();
  const unreadable = (at: number, problem: string): UnreadableFile =>
    new UnreadableFile(`Line ${text.slice(0, at).split("\n").length} ${problem}`);

  for (let at = 0; at < text.length; ) {
    if (!matchAt(REST_OF_LINE, text, at)) {
      const [head, name = "", gap] = matchAt(NAME, text, at) ?? [];
      if (head === undefined)
        throw unreadable(at, "is not NAME=value. Start a remark with #, and quote a value of several lines.");
      const start = at + head.length;
      const warn = (what: string): number => result.warnings.push(`${name}: ${what}`);
      const read = /["'`]/.test(text.charAt(start))
        ? readQuoted(text, start, warn)
        : readBare(text, start, gap !== "", warn);
      if (!read) throw unreadable(at, "opens a quote that is never closed.");
      if (!matchAt(REST_OF_LINE, text, read.end)) {
        throw unreadable(
          at,
          "has text after its closing quote. Put the value in a kind of quote that it does not hold.",
        );
      }
      if (/\$\{\w/.test(read.value)) warn("holds what looks like another variable, which is not expanded.");
      if (seen.has(name)) warn("is set more than once; the last value counts.");
      seen.add(name);
      result.assignments.push({ name, value: read.value });
      at = read.end;
      matchAt(REST_OF_LINE, text, at);
    }
    at = REST_OF_LINE.lastIndex;
  }
  return result;
}

interface Read {
  value: string;
  /** Where it ends in the text. */
  end: number;
}

function readBare(text: string, start: number, afterSpace: boolean, warn: (what: string) => void): Read {
  const lineEnd = text.indexOf("\n", start);
  const line = text.slice(start, lineEnd < 0 ? undefined : lineEnd);
  const remark = afterSpace && line.startsWith("#") ? 0 : line.search(/\s#/);
  const value = (remark < 0 ? line : line.slice(0, remark)).trimEnd();
  if (value.includes("#"))
    warn("the # is kept as part of the value, where some tools start a remark. Quote the value to be sure.");
  return { value, end: start + value.length };
}

function readQuoted(text: string, start: number, warn: (what: string) => void): Read | undefined {
  const quote = text.charAt(start);
  let close = start + 1;
  while (close < text.length && text[close] !== quote) close += quote === '"' && text[close] === "\\" ? 2 : 1;
  if (close >= text.length) return undefined;
  const inner = text.slice(start + 1, close);
  if (quote !== '"') return { value: inner, end: close + 1 };
  if (/\\["\\]/.test(inner))
    warn('\\" and \\\\ are read as escapes, which some tools keep. Use single quotes to keep them.');
  else if (/^[a-z]:(?=\\).*\\[nr]/i.test(inner))
    warn("looks like a Windows path, but \\n and \\r in double quotes are line breaks. Use single quotes.");
  return { value: inner.replace(/\\([nr"\\])/g, (_, char: string) => ESCAPES[char] ?? char), end: close + 1 };
}

export function variablesOf({ assignments }: Dotenv): Map<string, string> {
  return new Map(assignments.map(({ name, value }) => [name, value]));
}
