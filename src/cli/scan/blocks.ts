// Turns a stream of bytes into the text to search: blocks that overlap, so that neither a large file nor a long line is held
// whole, each read with and without its escapes.
import { utf16Order } from "../../importers/text.ts";

export interface Block {
  text: string;
  /** The line of the file on which the text starts. */
  line: number;
  startsFile: boolean;
  endsFile: boolean;
}

export class BinaryFile extends Error {}

const BLOCK_CHARS = 32 * 1024;
/** As for git, a file is binary if it has a NUL this near its start. */
const SNIFFED_CHARS = 8000;

/** Any piece of up to `overlap` characters lies whole in at least one block. */
export async function* blocksOf(
  chunks: AsyncIterable<Uint8Array>,
  overlap: number,
  blockChars = Math.max(BLOCK_CHARS, 4 * overlap),
): AsyncGenerator<Block> {
  let held = "";
  let line = 1;
  let startsFile = true;
  for await (const text of decode(chunks)) {
    held += text;
    while (held.length > blockChars + overlap) {
      yield { text: held.slice(0, blockChars + overlap), line, startsFile, endsFile: false };
      line += held.slice(0, blockChars).split("\n").length - 1;
      held = held.slice(blockChars);
      startsFile = false;
    }
  }
  yield { text: held, line, startsFile, endsFile: true };
}

async function* decode(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  for await (const chunk of chunks) {
    const isFirst = decoder === undefined;
    decoder ??= new TextDecoder(utf16Order(chunk) ?? "utf-8");
    const text = decoder.decode(chunk, { stream: true });
    if (isFirst && text.slice(0, SNIFFED_CHARS).includes("\0")) throw new BinaryFile();
    yield text;
  }
}

/** The most characters that one character of a value can take up in a file. `%E2%82%AC` takes nine. */
export const LONGEST_ESCAPE = 12;

const JSON_ESCAPE = /\\(?:u[\da-fA-F]{4}|["\\/bfnrt])/g;
const JSON_CONTROLS: Record<string, string> = { b: "\b", f: "\f", n: "\n", r: "\r", t: "\t" };
const PERCENT_ESCAPES = /(?:%[\da-fA-F]{2})+/g;

/**
 * The ways to read a block: as it is, and with the escapes undone that may hide a value. Each reading has one item for
 * each line of the file, so a match can be traced to its line. An item may itself hold line feeds, which were escapes.
 */
export function readingsOf(text: string): string[][] {
  const lines = text.split(/\r?\n/);
  const once = lines.map(undoJson);
  // A transcript keeps a tool's JSON inside a JSON string.
  const twice = once.map(undoJson);
  const fromUrl = twice.map(undoPercent);
  const readings = [lines, changedLines(once, lines), changedLines(twice, once), changedLines(fromUrl, twice)];

  // A transcript may hold any of the other forms inside its JSON, so each is tried at each depth.
  const depths = readings.slice(0, 3).filter(hasText);
  const others = depths.flatMap((depth) => OTHER_FORMS.map((undo) => changedLines(depth.map(undo), depth)));
  return [...readings, ...others].filter(hasText);
}

function hasText(lines: readonly string[]): boolean {
  return lines.some((line) => line !== "");
}

/** A terminal's control sequence, such as a colour. A log may have its first character spelt out. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: the sequence starts with one.
const COLOUR_CODES = /(?:(?:\x1b|\\x1[bB]|\\033|\\e|\^\[|#033)(?:\[[\d;:?]{0,40}[A-Za-z]|\(B))+/g;
const ENTITY = /&(?:#(\d{1,5})|#x([\da-f]{1,4})|(amp|lt|gt|quot|apos));/gi;
const NAMED_ENTITIES: Record<string, string> = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" };

/** Each of these undoes one more way in which logs and config files hold a value. */
const OTHER_FORMS: readonly ((line: string) => string)[] = [
  // A colour code may be all that sets a value off, or may lie inside it, as where grep marks a match.
  (line) => line.replace(COLOUR_CODES, " "),
  (line) => line.replace(COLOUR_CODES, ""),
  // XML and HTML.
  (line) => line.replace(ENTITY, characterOfEntity),
  // A shell, or a Java properties file.
  (line) => line.replace(/'\\''|'"'"'/g, "'").replace(/\\([^A-Za-z\d])/g, "$1"),
  // YAML, SQL and CSV double a quote, and Compose and Make a dollar sign.
  (line) => line.replace(/(?<=[^\s:=,[(])(['"])\1(?![\s,}\]]|$)/g, "$1"),
  (line) => line.replace(/\$\$/g, "$"),
];

function characterOfEntity(whole: string, decimal?: string, hex?: string, name?: string): string {
  if (name) return NAMED_ENTITIES[name.toLowerCase()] ?? whole;
  return String.fromCodePoint(hex ? Number.parseInt(hex, 16) : Number(decimal));
}

/** A line that came out the same has been searched already, so it is left empty. */
function changedLines(lines: readonly string[], before: readonly string[]): string[] {
  return lines.map((line, i) => (line === before[i] ? "" : line));
}

function undoJson(line: string): string {
  const undone = line.replace(JSON_ESCAPE, (escaped) => {
    const letter = escaped.charAt(1);
    if (letter === "u") return String.fromCharCode(Number.parseInt(escaped.slice(2), 16));
    return JSON_CONTROLS[letter] ?? letter;
  });
  return undone.replaceAll("\r\n", "\n");
}

function undoPercent(line: string): string {
  const undone = line.replace(PERCENT_ESCAPES, (run) => Buffer.from(run.replaceAll("%", ""), "hex").toString());
  return undone.replaceAll("\r\n", "\n");
}
