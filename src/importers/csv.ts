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
const ALSO_BOOKKEEPING = /^(type|scope|created(date)?|(last)?modified(date)?)$/;
const OF_A_PROGRAM = ["loginpassword", "autosubmit", "uuid", "icon"];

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
const TITLE_LINES = 10;
const SENSITIVE_NOTE =
  /^NoteType:(Credit Card|Bank Account|Passport|Social Security|Driver's License|SSH Key|Health Insurance)/;

const keyOf = (header: string): string => header.toLowerCase().replace(/[^a-z\d]/g, "");
const fieldOf = (header: string): string | undefined =>
  Object.keys(COLUMNS).find((field) => COLUMNS[field]?.includes(keyOf(header)));

function parse(text: string, delimiter: string): Papa.ParseResult<string[]> {
  return Papa.parse<string[]>(text, { delimiter, newline: "\n" });
}

/** The line that names a password or a one-time password, and one more known column. Above it may stand a title. */
export function findHeader(text: string): { line: number; delimiter: string } | undefined {
  for (const [line, row] of text.split("\n", TITLE_LINES).entries()) {
    for (const delimiter of DELIMITERS) {
      const fields = new Set(
        parse(row.slice(0, 10_000), delimiter).data[0]?.flatMap((header) => fieldOf(header) ?? []),
      );
      if (fields.size >= 2 && (fields.has("password") || fields.has("totp"))) return { line, delimiter };
    }
  }
  return undefined;
}

export function readCsv(text: string, { line, delimiter }: { line: number; delimiter: string }): Parsed {
  const start = text.split("\n", line).reduce((sum, above) => sum + above.length + 1, 0);
  const { data, errors } = parse(text.slice(start), delimiter);
  const rowNumber = (index: number): number => line + index + 1;
  if (errors[0])
    throw new UnreadableFile(`Row ${rowNumber(errors[0].row ?? 0)} has a quote that is out of place or never closed.`);

  const [headers = []] = data;
  const spaced = (row: string[]): boolean => row.slice(1).every((cell) => cell.startsWith(" "));
  if (spaced(headers) && data[1]?.[1] !== undefined && spaced(data[1])) {
    throw new UnreadableFile(
      "A space follows each separator, and may or may not belong to the passwords. Save the file without them.",
    );
  }
  const keys = headers.map(keyOf);
  const format = FORMATS.find(([key]) => keys.includes(key))?.[1] ?? "CSV";
  const parsed: Parsed = { format, entries: [], warnings: [] };
  // In an order of our own, so that the file's order of columns changes nothing.
  const known = Object.values(COLUMNS).flat();
  const rank = (key: string): string => (known.includes(key) ? String(100 + known.indexOf(key)) : `z${key}`);
  const columns = headers
    .map((header, at) => ({ at, key: keyOf(header), field: fieldOf(header) ?? header.trim().toLowerCase() }))
    .filter(
      ({ key }) =>
        !BOOKKEEPING.test(key) && !(ALSO_BOOKKEEPING.test(key) && OF_A_PROGRAM.some((mark) => keys.includes(mark))),
    )
    .sort((a, b) => rank(a.key).localeCompare(rank(b.key), "en"));

  for (const [index, row] of data.entries()) {
    if (row.every((cell) => cell.trim() === "") || row.join() === headers.join()) continue;
    if (row.slice(headers.length).some((cell) => cell !== "")) {
      throw new UnreadableFile(
        `Row ${rowNumber(index)} has more cells than the header. A value that holds the separator must be in quotes.`,
      );
    }
    if (columns.some(({ at, field }) => field === "password" && at >= row.length)) {
      parsed.warnings.push(`Row ${rowNumber(index)} ends before its password.`);
    }
    const cells = columns
      .map(({ at, field }): [string, string] => [field, row[at] ?? ""])
      .filter(([, value]) => value !== "");
    addRow(
      parsed,
      cells.filter(([field, value]) => !(field === "url" && /^http:\/\/(sn)?$/.test(value))),
    );
  }
  return parsed;
}

function addRow(parsed: Parsed, cells: [field: string, value: string][]): void {
  const first = (field: string) => cells.find(([name]) => name === field);
  const title = first("name");
  if (first("url")?.[1] === "http://group") return;
  if (parsed.format === "KeePassXC CSV" && /^[^/]*\/Recycle Bin(\/|$)/.test(first("folder")?.[1] ?? "")) {
    parsed.warnings.push(`${title?.[1] ?? "Untitled"}: is in the recycle bin, and was left out.`);
    return;
  }
  const item = new Item(parsed, title?.[1], first("url")?.[1], first("username")?.[1]);
  for (const [field, value] of cells.filter((cell) => cell !== title)) {
    if (field === "fields") addBitwardenFields(item, value);
    else if (field === "url" && parsed.format === "Bitwarden CSV")
      for (const url of value.split(/,(?=\w+:\/\/)/)) item.add(field, url);
    else item.add(field, value, SENSITIVE_NOTE.test(value) ? "l3" : "plain");
    if (parsed.format === "LastPass CSV" && /&(amp|lt|gt|quot|#\d+);/.test(value)) {
      item.warn(
        `its ${field} holds an HTML entity, which LastPass sometimes writes for a mark such as &. It is kept as it is; check it.`,
      );
    }
  }
}

/** One `name: value` to a line. A line without a name goes on from the one before. */
function addBitwardenFields(item: Item, text: string): void {
  for (const line of text.split(/\n(?=[^\n]*: )/)) {
    const split = line.split("\n", 1)[0]?.indexOf(": ") ?? -1;
    item.add(split < 0 ? "field" : line.slice(0, split), line.slice(split < 0 ? 0 : split + 2));
  }
}
