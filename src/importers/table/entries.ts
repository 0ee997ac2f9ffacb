// Turns the rows of one table into entries.
import { asSeedUri, mayBeSeed } from "../developers/seeds.ts";
import { hostOf, Item, type Parsed } from "../item.ts";
import { type KeePassEntry, type Resolve, referenceResolver } from "../managers/keepass-references.ts";
import { UnreadableFile } from "../text.ts";
import { type Column, holdsSecret, inImportOrder, isChosen, ownName } from "./columns.ts";
import { damageTo } from "./damage.ts";
import { BITWARDEN, KEEPASS_1, KEEPASSXC, LASTPASS } from "./formats.ts";
import { resemblesHeader } from "./headers.ts";
import { customFields, topFolder } from "./keeper.ts";
import { findHeadings, type Table } from "./layout.ts";
import { isFilled, type Row } from "./rows.ts";
import { keyOf, meaningOf, sureFieldOf } from "./vocabulary.ts";

/** LastPass writes a card, a passport and such as a note that starts with its type. */
const SENSITIVE_NOTE =
  /^NoteType:(Credit Card|Bank Account|Passport|Social Security|Driver's License|SSH Key|Health Insurance)/;
/** LastPass's placeholders for no URL: `http://sn` marks a secure note. */
const PLACEHOLDER_URL = /^http:\/\/(sn)?$/;
/** LastPass's URL for a row that is only a folder. */
const FOLDER_URL = "http://group";
const KEEPASS_RECYCLE_BIN = /^[^/]*\/Recycle Bin(\/|$)/;
/** Beside a card's number, a column that is only called "code" or "pin" is the card's. */
const CARD_NUMBER = /^(cc|card)[ _]?number$/;
const CARD_SECRET = /^((cc|card)[ _]?number|code|pin)$/;
/** What KeePass calls the fields that a reference can name. */
const KEEPASS_KEYS = { name: "Title", username: "UserName", password: "Password", url: "URL", notes: "Notes" };
const HTML_ENTITY = /&(amp|lt|gt|quot|#\d+);/;
const COMMA_BEFORE_URL = /,(?=\w+:\/\/)/;
const BREAK_BEFORE_NAMED_LINE = /\n(?=[^\n]*: )/;
/** What a column such as "2FA" holds when it says whether or how, and gives no seed. */
const NOT_A_SEED = /^\s*(\S{1,9}|((google|microsoft|ms) )?authenticator( app)?)\s*$/i;
/** A last header such as "Custom fields" stands for any number of cells. RoboForm's is known to. */
const FIELD_LIST = /fields(v\d+)?$/;
const ROBOFORM_FIELD_LIST = /^rffields/;

/** A row of data, with what the rest of its table says about it. */
export interface DataRow {
  row: Row;
  client: string;
  /** The heading or title that it stands under. */
  heading?: string;
}

/** A column, with what is asked of it for every row. */
interface Reader {
  column: Column;
  isSecret: boolean;
  /** Whether its field was guessed from a header that may mean something else. */
  isGuess: boolean;
}

interface Cell extends Reader {
  field: string;
  value: string;
}

export function placeOf({ label }: Table, { number }: Row): string {
  return label === undefined ? `Row ${number}` : `Row ${number} (table ${label})`;
}

/** Returns the rows that hold data. Throws if one has cells that belong to no column. */
export function recordsOf(table: Table, columns: Column[], warnings: string[]): DataRow[] {
  const headings = findHeadings(table);
  const clientColumn = inImportOrder(columns).find(({ field }) => field === "client");
  const typeColumn = columns.find(({ header }) => keyOf(header) === "type");
  const lastPassword = columns.filter(({ field }) => field === "password").at(-1)?.number ?? 0;
  const headingsAreClients = clientColumn !== undefined && clientColumn === columns.find(({ header }) => header);

  const records: DataRow[] = [];
  let heading = table.title;
  let clientAbove = "";
  for (const row of table.rows) {
    const { cells } = row;
    const text = headings.get(row);
    if (text !== undefined) {
      if (headingsAreClients) clientAbove = text;
      else heading = text;
      const field = headingsAreClients ? "client" : "folder";
      warnings.push(`${placeOf(table, row)} is only a heading, and became the ${field} of the rows below it.`);
      continue;
    }
    const isFolder = /^(folder|group)$/i.test(cellOf(row, typeColumn)) && cells.filter(isFilled).length <= 2;
    if (isFolder) continue;

    if (!table.isKeeper && cells.slice(columns.length).some(isFilled)) {
      const tooLong = `${placeOf(table, row)} has more cells than the header.`;
      const lastHeader = keyOf(table.headers?.at(-1) ?? "");
      if (!FIELD_LIST.test(lastHeader)) {
        throw new UnreadableFile(`${tooLong} A value that holds the separator must be in quotes.`);
      }
      if (!ROBOFORM_FIELD_LIST.test(lastHeader)) {
        warnings.push(`${tooLong} They were kept as further fields. Check that its values have not shifted.`);
      }
    }
    if (resemblesHeader(cells)) warnings.push(`${placeOf(table, row)} looks like a header, but was read as data.`);
    if (cells.length < lastPassword) warnings.push(`${placeOf(table, row)} ends before its password.`);

    const isKeeperFolder = table.isKeeper && clientColumn?.number === 1;
    const client = isKeeperFolder ? topFolder(cells) : cellOf(row, clientColumn);
    records.push({ row, heading, client: client.trim() || clientAbove });
  }
  return records;
}

/** With `namesClient`, each entry's name starts with its client, since many clients have a "Domain admin". */
export function addEntries(
  parsed: Parsed,
  table: Table,
  columns: Column[],
  records: DataRow[],
  namesClient: boolean,
): void {
  const readers = inImportOrder(columns).map((column) => ({
    column,
    isSecret: holdsSecret(column),
    isGuess: !isChosen(column) && !sureFieldOf(column.header),
  }));
  const resolve = resolverFor(table, columns);
  for (const record of records) {
    const warn = (what: string): number => parsed.warnings.push(`${placeOf(table, record.row)} ${what}`);
    const valueIn = (column: Column): string => resolve(cellOf(record.row, column), warn);
    const cells = readers
      .map((reader) => ({ ...reader, field: reader.column.field, value: valueIn(reader.column) }))
      .filter(({ field, value }) => value !== "" && !(field === "url" && PLACEHOLDER_URL.test(value)));
    const countBefore = parsed.entries.length;
    addEntry(parsed, table, record, cells, namesClient ? record.client : "");
    for (const entry of parsed.entries.slice(countBefore)) entry.place = placeOf(table, record.row);
  }
}

/** Only KeePass's own tables are resolved. In any other, a reference could copy one client's password to another. */
function resolverFor({ format, rows }: Table, columns: Column[]): Resolve {
  if (format !== KEEPASSXC && format !== KEEPASS_1) return (value) => value;

  const columnFor = (field: string): Column | undefined => columns.find((column) => column.field === field);
  const idColumn = columns.find(({ header }) => keyOf(header) === "uuid");
  const entryOf = (row: Row): KeePassEntry => ({
    id: cellOf(row, idColumn).replaceAll("-", ""),
    strings: new Map(Object.entries(KEEPASS_KEYS).map(([field, key]) => [key, cellOf(row, columnFor(field))])),
  });
  const kept = rows.filter((row) => !KEEPASS_RECYCLE_BIN.test(cellOf(row, columnFor("folder"))));
  return referenceResolver(kept.map(entryOf));
}

function cellOf({ cells }: Row, column: Column | undefined): string {
  return column ? (cells[column.number - 1] ?? "") : "";
}

function addEntry(parsed: Parsed, table: Table, record: DataRow, cells: Cell[], prefix: string): void {
  const firstCell = (field: string): Cell | undefined => cells.find((cell) => cell.field === field);
  const title = firstCell("name");
  const url = firstCell("url")?.value;
  if (url === FOLDER_URL) return;
  if (table.format === KEEPASSXC && KEEPASS_RECYCLE_BIN.test(firstCell("folder")?.value ?? "")) {
    parsed.warnings.push(`${title?.value ?? "Untitled"}: is in the recycle bin, and was left out.`);
    return;
  }

  const otherName = title ? undefined : cells.find(({ field }) => meaningOf(field) === "name")?.value;
  const fallback = otherName ?? firstCell("username")?.value;
  const name = prefix
    ? `${prefix} - ${title?.value.trim() || fallback || hostOf(url ?? "") || "Untitled"}`
    : title?.value;
  const hasCard = cells.some(({ field }) => CARD_NUMBER.test(field));
  const seed = cells.find(({ column, field, value }) => mayBeSeed(field === "totp" ? column.header : field, value));
  const byHeader = seed && Object.fromEntries(cells.map(({ column, value }) => [column.header, value]));
  const seedUri = byHeader && asSeedUri(seed.value, byHeader);
  const item = new Item(parsed, name, url, fallback);
  for (const cell of cells) {
    const damage = damageTo(cell.value, record.row.types?.[cell.column.number - 1], cell.isSecret);
    if (damage) item.warn(`its ${cell.field} in row ${record.row.number} ${damage}. Check it.`);

    const isFolderPath = table.isKeeper && cell.field === "client" && cell.value.trim() !== record.client;
    if (isFolderPath) item.add("folder", cell.value);
    else if (cell === seed && seedUri) item.addSeed(seedUri);
    else if (hasCard && CARD_SECRET.test(cell.field)) item.add(cell.field, cell.value, "l3");
    else if (cell !== title) addCell(item, cell, table.format);
  }

  if (firstCell("client")?.value.trim() !== record.client) item.add("client", record.client);
  if (record.heading) item.add(firstCell("folder") ? "section" : "folder", record.heading);
  if (table.isKeeper) {
    for (const [label, value] of customFields(record.row.cells)) item.add(label, value);
  } else {
    for (const value of record.row.cells.slice(table.headers?.length ?? Infinity).filter(isFilled))
      item.add("form field", value);
  }
}

function addCell(item: Item, { column, field, value, isGuess }: Cell, format: string | undefined): void {
  if (field === "fields") {
    addBitwardenFields(item, value);
  } else if (field === "url" && format === BITWARDEN) {
    for (const url of value.split(COMMA_BEFORE_URL)) item.add(field, url);
  } else if (field === "totp" && isGuess && column.header && !value.includes("://") && NOT_A_SEED.test(value)) {
    item.add(ownName(column), value);
  } else {
    item.add(field, value, SENSITIVE_NOTE.test(value) ? "l3" : "plain");
  }

  if (format === LASTPASS && HTML_ENTITY.test(value)) {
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
