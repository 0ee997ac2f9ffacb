// Splits a CSV file into rows, whatever its separator and its way of escaping a quote.
import Papa from "papaparse";
import type { Parsed } from "../item.ts";
import { UnreadableFile } from "../text.ts";
import { formatOf, KEEPASS_1 } from "./formats.ts";
import { findHeader } from "./layout.ts";
import type { TableChoices } from "./mapping.ts";
import { readTables } from "./read.ts";
import { isFilled, keepRow, MAX_CELLS, type Row } from "./rows.ts";
import { meaningOf } from "./vocabulary.ts";

const DELIMITERS = [",", ";", "\t", "|"];
/** How much of a text is looked at to tell its dialect. */
const SAMPLE_CHARS = 2 ** 16;
const SAMPLE_ROWS = 50;
const MAX_COLUMNS = 2000;
/** Excel's first line, as in `sep=;`, and the fence around a table that was copied from Markdown. */
const WRAPPING = /^(sep=.|```\w*)(?=\n)|\n```\n?$/gi;
const BACKSLASH_ESCAPE = /\\(["\\])/g;
/** An odd number of backslashes at the end. */
const ENDS_IN_ESCAPE = /(?<!\\)(\\\\)*\\$/;

export interface Dialect {
  delimiter: string;
  /** A header that names a secret is a sure sign of a table. Rows of equal length are a weak one. */
  header?: string[];
  /** Whether a space follows each separator. */
  isSpaced: boolean;
}

class BadQuote extends UnreadableFile {}

/** Returns undefined if the text is not a table. */
export function findDialect(text: string): Dialect | undefined {
  const sample = text.slice(0, SAMPLE_CHARS).replace(WRAPPING, "");
  const candidates = DELIMITERS.map((delimiter) => {
    const rows = sampleRows(sample, delimiter);
    const start = findHeader(rows);
    const header = rows[start]?.cells;
    const isSpaced = hasSpaces(rows.slice(Math.max(start, 0)), header !== undefined);
    return { delimiter, header, isSpaced, known: header?.filter(meaningOf).length ?? 0, evenness: evennessOf(rows) };
  });
  const [best] = candidates.sort((a, b) => b.known - a.known || b.evenness - a.evenness);
  return best && (best.header || best.evenness > 0) ? best : undefined;
}

export function readCsv(original: string, dialect: Dialect, choices: TableChoices): Parsed {
  const warnings: string[] = [];
  let text = original.replace(WRAPPING, "");
  if (dialect.isSpaced) {
    text = withoutSpaces(text, dialect.delimiter);
    warnings.push("A space follows each separator. It was dropped, unless it is inside quotes.");
  }
  const rows = parseEitherEscaping(text, dialect, warnings);
  if (text.includes(`\\${dialect.delimiter}`)) joinEscapedSeparators(rows, dialect, warnings);
  const parsed = readTables([{ rows }], "CSV", choices);
  return { ...parsed, warnings: [...warnings, ...parsed.warnings] };
}

/**
 * Standard CSV doubles a quote, and a backslash is data. KeePass 1 and some databases write `\"` and `\\` instead. That
 * reading needs evidence: every backslash fits it, and either KeePass 1 wrote the file or the standard reading fails.
 */
function parseEitherEscaping(text: string, { delimiter, header = [] }: Dialect, warnings: string[]): Row[] {
  const isKeePass = formatOf(header) === KEEPASS_1;
  const mayBeEscaped = text.includes("\\") && !text.replace(BACKSLASH_ESCAPE, "").includes("\\");
  const unescaped = (): string => text.replace(BACKSLASH_ESCAPE, (_, mark) => (mark === '"' ? '""' : mark));

  if (mayBeEscaped && isKeePass && /"Login Name"/i.test(text.slice(0, SAMPLE_CHARS))) {
    const rows = parseIfValid(unescaped(), delimiter);
    if (rows) return rows;
  }
  if (mayBeEscaped && !parseIfValid(text, delimiter)) {
    const rows = parseIfValid(unescaped(), delimiter);
    if (rows) {
      warnings.push("The file escapes quotes with a backslash, so two backslashes were read as one.");
      return rows;
    }
  }
  if ((mayBeEscaped || isKeePass) && text.includes("\\\\")) {
    warnings.push("The file has doubled backslashes, which were kept. Check whether each pair stands for one.");
  }
  return parse(text, delimiter);
}

/**
 * Some databases write `\,` for a comma, and use no quotes. A value may as well end in a backslash, so a row is joined
 * only if that gives it as many cells as the header.
 */
function joinEscapedSeparators(rows: Row[], { delimiter, header }: Dialect, warnings: string[]): void {
  for (const row of rows) {
    const joined: string[] = [];
    for (const cell of row.cells) {
      const continues = ENDS_IN_ESCAPE.test(joined.at(-1) ?? "");
      joined.push(continues ? joined.pop()?.slice(0, -1) + delimiter + cell : cell);
    }
    if (joined.length === row.cells.length) continue;

    const subject = `Row ${row.number} has a backslash before a separator`;
    if (joined.length === header?.length) {
      row.cells = joined;
      warnings.push(`${subject}, so the separator was read as part of the value. Other backslashes were kept.`);
    } else {
      warnings.push(`${subject}, which was read as the end of a value. If the value goes on, put it in quotes.`);
    }
  }
}

function parseIfValid(text: string, delimiter: string): Row[] | undefined {
  try {
    return parse(text, delimiter);
  } catch (error) {
    if (error instanceof BadQuote) return undefined;
    throw error;
  }
}

/** Goes row by row, so that a file with too many is refused before it fills the memory. */
function parse(text: string, delimiter: string): Row[] {
  const rows: Row[] = [];
  let number = 0;
  let cellCount = 0;
  Papa.parse<string[]>(text, {
    delimiter,
    newline: "\n",
    // The fast mode would first split the whole text into lines.
    fastMode: false,
    step({ data: cells, errors }) {
      number++;
      cellCount += cells.length;
      if (errors.length > 0) throw new BadQuote(`Row ${number} has a quote that is out of place or never closed.`);
      if (cells.length > MAX_COLUMNS) throw new UnreadableFile(`Row ${number} has over ${MAX_COLUMNS} cells.`);
      if (cellCount > MAX_CELLS) throw new UnreadableFile(`The file has over ${MAX_CELLS} cells. Split it.`);
      keepRow(rows, { number, cells });
    },
  });
  return rows;
}

function sampleRows(sample: string, delimiter: string): Row[] {
  const { data } = Papa.parse<string[]>(sample, { delimiter, newline: "\n" });
  const rows: Row[] = [];
  for (const [index, cells] of data.entries()) {
    if (rows.length < SAMPLE_ROWS) keepRow(rows, { number: index + 1, cells });
  }
  return rows;
}

/** Is greater the more rows have more than one cell, and is 0 unless most do. */
function evennessOf(rows: Row[]): number {
  const widths = rows.map(({ cells }) => cells.length).filter((width) => width > 1);
  if (widths.length * 2 <= rows.length) return 0;
  // Among separators that split as many rows, the one that gives more columns wins.
  return widths.length + Math.min(...widths) / MAX_COLUMNS;
}

/** One row's values may start with a space by chance. So the header must have the spaces too, or else every row. */
function hasSpaces(rows: Row[], hasHeader: boolean): boolean {
  const isSpaced = ({ cells }: Row): boolean => {
    const rest = cells.slice(1).filter((cell) => cell !== "");
    // The parser does not see a quote after a space, and splits the value that it opens.
    return rest.some((cell) => cell.startsWith(' "')) || (rest.length > 0 && rest.every((cell) => cell[0] === " "));
  };
  const [first, ...others] = rows.filter(({ cells }) => cells.filter(isFilled).length > 1);
  if (!first) return false;
  const hasSpaceLikeHeader = ({ cells }: Row): boolean =>
    cells.some((cell, index) => index > 0 && cell[0] === " " && first.cells[index]?.[0] === " ");
  if (hasHeader && others.some(hasSpaceLikeHeader)) return true;
  return first.cells.length > 2 && others.length > 0 && others.every(isSpaced) && (hasHeader || isSpaced(first));
}

/** Drops the spaces after each separator. A value in quotes is matched whole, and so keeps its own. */
function withoutSpaces(text: string, delimiter: string): string {
  const cellStart = new RegExp(`(?:([${delimiter}]) *|^)("[^"]*(?:""[^"]*)*")?`, "gm");
  return text.replace(cellStart, (_, separator = "", quoted = "") => separator + quoted);
}
