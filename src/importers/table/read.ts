// Reads the tables of a CSV file or a workbook. Every export is a table with its own names for the same few columns.
import type { Parsed } from "../item.ts";
import { budget, UnreadableFile } from "../text.ts";
import { type Column, columnsOf, headersIn, holdsSecret, isChosen } from "./columns.ts";
import { addEntries, placeOf, recordsOf } from "./entries.ts";
import { hasKeeperMark } from "./keeper.ts";
import { findTables, type Table } from "./layout.ts";
import { type MappedColumn, mapKeyOf, SKIP, type TableChoices, UnmappedTable } from "./mapping.ts";
import { isFilled, MAX_CELLS, type Sheet } from "./rows.ts";

interface MappedTable {
  table: Table;
  columns: Column[];
}

/** How many clients an error lists. */
const LISTED = 30;

/** `container` is the format's name if the headers do not show which program wrote them. */
export function readTables(sheets: Sheet[], container: string, { map = {}, client }: TableChoices): Parsed {
  const tables = findTables(sheets, headersIn(map)).map((table) => ({ table, columns: columnsOf(table, map) }));
  if (tables.length === 0) throw new UnreadableFile("The file is empty.");
  // A short row under a wide header is read as if it had every column.
  const spend = budget(MAX_CELLS, `The file's tables span over ${MAX_CELLS} cells. Split it.`);
  for (const { table, columns } of tables) spend(table.rows.length * columns.length);

  const columns = tables.flatMap((one) => one.columns);
  const shown = columns.map(present);
  requireUsableMap(map, columns, shown);
  if (!columns.some((column) => holdsSecret(column) || isChosen(column))) {
    const cause = tables.some(({ table }) => table.headers)
      ? "No column of this table is known to hold a password."
      : "This table has no header that is known.";
    throw new UnmappedTable(cause, shown);
  }

  const parsed: Parsed = { format: formatOf(tables, container), entries: [], warnings: [], columns: shown };
  parsed.warnings.push(...tables.flatMap(doubtsAbout));
  const read = tables
    .filter(isReadable)
    .map((one) => ({ ...one, records: recordsOf(one.table, one.columns, parsed.warnings) }));

  const clients = [...new Set(read.flatMap(({ records }) => records.map((record) => record.client)))].filter(Boolean);
  if (clients.length > 0) parsed.clients = clients;
  if (client !== undefined) requireClient(client, clients);

  for (const { table, columns, records } of read) {
    const taken = client === undefined ? records : records.filter((record) => isSameName(record.client, client));
    addEntries(parsed, table, columns, taken, client === undefined);
  }
  const unowned = read.flatMap(({ records }) => records).filter((record) => record.client === "").length;
  if (client !== undefined && unowned > 0) parsed.warnings.push(`Rows that name no client were left out: ${unowned}.`);

  parsed.leftOut = tables.flatMap(leftOutOf);
  if (client !== undefined && clients.some((other) => !isSameName(other, client))) {
    parsed.leftOut.push("the rows of other clients");
  }
  return parsed;
}

/** A known program's bookkeeping does not count, unless it was the user who left it out. */
function leftOutOf({ table, columns }: MappedTable): string[] {
  const skipped = columns
    .filter((column) => column.field === SKIP && (isChosen(column) || !table.format))
    .filter(({ number }) => table.rows.some(({ cells }) => isFilled(cells[number - 1])))
    .map((column) => `column ${mapKeyOf(column)}${column.header && ` (${column.header})`}`);
  const titles = (table.titleRows ?? []).filter(({ cells }) => cells.filter(isFilled).join().trim() !== table.title);
  return [...skipped, ...titles.map((row) => `${placeOf(table, row).replace("Row", "row")} above the header`)];
}

function present({ number, header, field, table }: Column): MappedColumn {
  return table === undefined ? { number, header, field } : { number, header, field, table };
}

function isReadable({ table, columns }: MappedTable): boolean {
  return table.headers !== undefined || table.isKeeper === true || columns.some(isChosen);
}

function formatOf(tables: MappedTable[], container: string): string {
  const [first] = tables;
  if (container !== "CSV" || !first || tables.length > 1) return container;
  if (first.table.isKeeper && hasKeeperMark(first.table.rows)) return "Keeper CSV";
  return first.table.format ?? container;
}

/** Says what had to be assumed about a table. */
function doubtsAbout(mapped: MappedTable): string[] {
  const { table, columns } = mapped;
  const [firstRow] = table.rows;
  if (!firstRow) return [];
  const subject = table.label === undefined ? "The table" : `Table ${table.label}`;

  if (!isReadable(mapped)) {
    const rows = `rows ${firstRow.number} to ${table.rows.at(-1)?.number}`;
    return [
      `${subject} (${rows}) has no header that is known, and was left out. To read it, map its columns, such as "${table.label}:2" to password.`,
    ];
  }
  if (columns.some(isChosen)) {
    const advice = "If it is a header, untick it in the console, or give the command a column by its header.";
    return table.headers || table.isKeeper ? [] : [`${placeOf(table, firstRow)} was read as data. ${advice}`];
  }
  if (table.isKeeper && !hasKeeperMark(table.rows)) {
    const order = "folder, name, username, password, URL, notes, shared folder";
    return [`${subject} has no header, and was read in Keeper's order: ${order}. Check the columns.`];
  }
  if (!columns.some(holdsSecret)) return [`${subject} has no column that is known to hold a password.`];
  if (columns.filter(({ field }) => field === "password").length > 1) {
    return [`${subject} has several password columns. If tables stand side by side, put one below the other.`];
  }
  return [];
}

function requireUsableMap(map: Record<string, string>, columns: Column[], shown: MappedColumn[]): void {
  for (const [key, field] of Object.entries(map)) {
    if (field.trim() === "") throw new UnmappedTable(`The map gives no field for the column "${key}".`, shown);
    if (!columns.some(({ chosenBy }) => chosenBy.includes(key))) {
      throw new UnmappedTable(`The table has no column "${key}".`, shown);
    }
  }
}

function requireClient(client: string, clients: string[]): void {
  if (clients.length === 0) {
    throw new UnreadableFile("No column of the table names a client. Map one to client, or take every row.");
  }
  if (!clients.some((known) => isSameName(known, client))) {
    throw new UnreadableFile(`No row is for the client "${client}". The clients are ${list(clients)}.`);
  }
}

function isSameName(a: string, b: string): boolean {
  return a.trim().normalize().toLowerCase() === b.trim().normalize().toLowerCase();
}

function list(items: string[]): string {
  const rest = items.length > LISTED ? ` and ${items.length - LISTED} more` : "";
  return items.slice(0, LISTED).join(", ") + rest;
}
