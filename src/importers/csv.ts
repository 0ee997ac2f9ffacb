// Every CSV export is one table with its own names for the same few columns, so one reader serves them all.
import Papa from "papaparse";
import { Item, type Parsed } from "./item.ts";
import { UnreadableFile } from "./text.ts";

/** Each field, and the headers that stand for it once case, spaces and marks are gone. */
const COLUMNS: Record<string, string[]> = {
  name: ["title", "name"],
  username: ["username", "loginusername", "loginname", "user"],
  password: ["password", "loginpassword"],
  url: ["url", "loginuri", "website", "urls", "loginurl"],
  totp: ["totp", "logintotp", "otpauth", "onetimepassword", "otp"],
  notes: ["notes", "note", "extra", "notesplain", "comments"],
  fields: ["fields"],
  folder: ["folder", "group", "grouping", "collections"],
  tags: ["tags"],
};

/** The exporting program's own bookkeeping. */
const BOOKKEEPING =
  /^(fav|favorite|archived(date)?|reprompt|icon|guid|uuid|autosubmit|time(created|lastused|passwordchanged))$/;
/** A person might use these names too, so they count only beside a column that marks a program's export. */
const MAYBE_BOOKKEEPING = /^(type|scope|created(date)?|(last)?modified(date)?)$/;
const PROGRAM_MARKERS = ["loginpassword", "autosubmit", "uuid", "icon"];

/** The format's name is told from the first of these headers that the file has. */
const FORMATS: [header: string, format: string][] = [
  ["loginpassword", "Bitwarden CSV"],
  ["grouping", "LastPass CSV"],
  ["httprealm", "Firefox CSV"],
  ["group", "KeePassXC CSV"],
  ["tags", "1Password CSV"],
  ["title", "1Password or Safari CSV"],
  ["name", "Chrome or Edge CSV"],
];

const DELIMITERS = [",", ";", "\t", "|"];
/** How many lines are searched for the header, and how much of each. */
const HEADER_SEARCH_LINES = 10;
const HEADER_SEARCH_CHARS = 10_000;

/** LastPass writes a card, a passport and such as a note that starts with its type. */
const SENSITIVE_NOTE =
  /^NoteType:(Credit Card|Bank Account|Passport|Social Security|Driver's License|SSH Key|Health Insurance)/;
/** LastPass's stand-ins for no URL: `http://sn` marks a secure note. */
const PLACEHOLDER_URL = /^http:\/\/(sn)?$/;
/** LastPass's URL for a row that is only a folder. */
const FOLDER_URL = "http://group";
const KEEPASS_RECYCLE_BIN = /^[^/]*\/Recycle Bin(\/|$)/;
const HTML_ENTITY = /&(amp|lt|gt|quot|#\d+);/;
const COMMA_BEFORE_URL = /,(?=\w+:\/\/)/;
const BREAK_BEFORE_NAMED_LINE = /\n(?=[^\n]*: )/;

export interface Header {
  /** Counted from 0. */
  line: number;
  delimiter: string;
}

interface Column {
  index: number;
  key: string;
  field: string;
}

interface Cell {
  field: string;
  value: string;
}

/** Finds the line that names a password or a one-time password, and one more known column. A title may be above it. */
export function findHeader(text: string): Header | undefined {
  const lines = text.split("\n", HEADER_SEARCH_LINES);
  for (const [line, row] of lines.entries()) {
    for (const delimiter of DELIMITERS) {
      const [headers = []] = parse(row.slice(0, HEADER_SEARCH_CHARS), delimiter).data;
      const fields = new Set(headers.flatMap((header) => knownFieldOf(header) ?? []));
      if (fields.size >= 2 && (fields.has("password") || fields.has("totp"))) return { line, delimiter };
    }
  }
  return undefined;
}

export function readCsv(text: string, { line, delimiter }: Header): Parsed {
  const titleLines = text.split("\n", line);
  const start = titleLines.reduce((sum, title) => sum + title.length + 1, 0);
  const { data: rows, errors } = parse(text.slice(start), delimiter);
  const rowNumber = (index: number): number => line + index + 1;
  if (errors[0]) {
    throw new UnreadableFile(`Row ${rowNumber(errors[0].row ?? 0)} has a quote that is out of place or never closed.`);
  }

  const [headers = [], firstRow = []] = rows;
  if (firstRow.length > 1 && hasSpaceAfterSeparators(headers) && hasSpaceAfterSeparators(firstRow)) {
    throw new UnreadableFile(
      "A space follows each separator, and may or may not belong to the passwords. Save the file without them.",
    );
  }

  const parsed: Parsed = { format: formatOf(headers), entries: [], warnings: [] };
  const columns = columnsOf(headers);
  for (const [index, row] of rows.entries()) {
    const isBlank = row.every((cell) => cell.trim() === "");
    const isHeader = row.join() === headers.join();
    if (isBlank || isHeader) continue;

    if (row.slice(headers.length).some((cell) => cell !== "")) {
      throw new UnreadableFile(
        `Row ${rowNumber(index)} has more cells than the header. A value that holds the separator must be in quotes.`,
      );
    }
    if (columns.some((column) => column.field === "password" && column.index >= row.length)) {
      parsed.warnings.push(`Row ${rowNumber(index)} ends before its password.`);
    }
    addRow(parsed, filledCells(row, columns));
  }
  return parsed;
}

function parse(text: string, delimiter: string): Papa.ParseResult<string[]> {
  return Papa.parse<string[]>(text, { delimiter, newline: "\n" });
}

/** A header without its case, spaces and marks: "Login URI" becomes "loginuri". */
function keyOf(header: string): string {
  return header.toLowerCase().replace(/[^a-z\d]/g, "");
}

function knownFieldOf(header: string): string | undefined {
  return Object.keys(COLUMNS).find((field) => COLUMNS[field]?.includes(keyOf(header)));
}

function hasSpaceAfterSeparators(row: string[]): boolean {
  return row.slice(1).every((cell) => cell.startsWith(" "));
}

function formatOf(headers: string[]): string {
  const keys = headers.map(keyOf);
  const [, format = "CSV"] = FORMATS.find(([key]) => keys.includes(key)) ?? [];
  return format;
}

/** Returns the columns to import, in an order of our own, so that the file's order changes nothing. */
function columnsOf(headers: string[]): Column[] {
  const columns = headers.map((header, index) => ({
    index,
    key: keyOf(header),
    field: knownFieldOf(header) ?? header.trim().toLowerCase(),
  }));
  const isFromProgram = columns.some(({ key }) => PROGRAM_MARKERS.includes(key));
  const isBookkeeping = (key: string): boolean =>
    BOOKKEEPING.test(key) || (isFromProgram && MAYBE_BOOKKEEPING.test(key));

  // Known columns come first, in the order of COLUMNS. The others follow by the alphabet.
  const knownKeys = Object.values(COLUMNS).flat();
  const rank = ({ key }: Column): number => (knownKeys.includes(key) ? knownKeys.indexOf(key) : knownKeys.length);
  return columns
    .filter(({ key }) => !isBookkeeping(key))
    .sort((a, b) => rank(a) - rank(b) || a.key.localeCompare(b.key, "en"));
}

function filledCells(row: string[], columns: Column[]): Cell[] {
  const cells = columns.map(({ index, field }) => ({ field, value: row[index] ?? "" }));
  return cells.filter(({ field, value }) => value !== "" && !(field === "url" && PLACEHOLDER_URL.test(value)));
}

function addRow(parsed: Parsed, cells: Cell[]): void {
  const firstCell = (field: string): Cell | undefined => cells.find((cell) => cell.field === field);
  const title = firstCell("name");
  const url = firstCell("url")?.value;
  if (url === FOLDER_URL) return;
  if (parsed.format === "KeePassXC CSV" && KEEPASS_RECYCLE_BIN.test(firstCell("folder")?.value ?? "")) {
    parsed.warnings.push(`${title?.value ?? "Untitled"}: is in the recycle bin, and was left out.`);
    return;
  }

  const item = new Item(parsed, title?.value, url, firstCell("username")?.value);
  for (const cell of cells) {
    if (cell !== title) addCell(item, cell, parsed.format);
  }
}

function addCell(item: Item, { field, value }: Cell, format: string): void {
  if (field === "fields") {
    addBitwardenFields(item, value);
  } else if (field === "url" && format === "Bitwarden CSV") {
    for (const url of value.split(COMMA_BEFORE_URL)) item.add(field, url);
  } else {
    item.add(field, value, SENSITIVE_NOTE.test(value) ? "l3" : "plain");
  }

  if (format === "LastPass CSV" && HTML_ENTITY.test(value)) {
    item.warn(
      `its ${field} holds an HTML entity, which LastPass sometimes writes for a mark such as &. It is kept as it is; check it.`,
    );
  }
}

/** Bitwarden's custom fields share a cell, one `name: value` to a line. A line with no name continues a value. */
function addBitwardenFields(item: Item, text: string): void {
  for (const field of text.split(BREAK_BEFORE_NAMED_LINE)) {
    const [firstLine = ""] = field.split("\n", 1);
    const colon = firstLine.indexOf(": ");
    if (colon < 0) item.add("field", field);
    else item.add(field.slice(0, colon), field.slice(colon + ": ".length));
  }
}
