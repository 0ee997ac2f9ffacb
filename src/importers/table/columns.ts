// Decides which field each column becomes: as the user chose, or else by what its header means.
import { bookkeepingIn, ONE_PASSWORD } from "./formats.ts";
import { isSameHeader } from "./headers.ts";
import { KEEPER_FIELDS } from "./keeper.ts";
import { type Table, widthOf } from "./layout.ts";
import { type MappedColumn, SKIP, TABLE_FIELDS } from "./mapping.ts";
import {
  distanceTo,
  isSecret,
  keyOf,
  LIKELY_FIELDS,
  mayNameEntries,
  meaningOf,
  SURE_HEADERS,
  sureFieldOf,
} from "./vocabulary.ts";

export interface Column extends MappedColumn {
  /** The keys of the user's map that name this column. */
  chosenBy: string[];
}

type ColumnMap = Record<string, string>;

const SURE_KEYS = Object.values(SURE_HEADERS).flat();
const FIELD_ORDER = Object.keys(SURE_HEADERS);

export function columnsOf(table: Table, map: ColumnMap): Column[] {
  const columns = Array.from({ length: widthOf(table) }, (_, index): Column => {
    const column = { number: index + 1, header: table.headers?.[index]?.trim() ?? "", table: table.label };
    // A key that names its table comes last, and so wins.
    const chosenBy = [
      ...Object.keys(map).filter((key) => namesColumn(key, column)),
      ...Object.keys(map).filter((key) => namesColumn(withoutTable(key, table), column)),
    ];
    const key = chosenBy.at(-1);
    return { ...column, chosenBy, field: key === undefined ? "" : chosenField(map[key] ?? "") };
  });

  if (table.headers) matchHeaders(columns, table);
  else matchPositions(columns, table);
  return columns;
}

/** Returns the headers that the keys of a map may stand for. */
export function headersIn(map: ColumnMap): string[] {
  const keys = Object.keys(map).flatMap((key) => [key, key.slice(key.indexOf(":") + 1)]);
  return keys.filter((key) => !/^([^:]*:)?\s*\d+\s*$/.test(key));
}

export function holdsSecret({ field }: Column): boolean {
  return isSecret(meaningOf(field));
}

export function isChosen({ chosenBy }: Column): boolean {
  return chosenBy.length > 0;
}

/** Returns the columns to import, in an order of our own, so that the file's order changes nothing. */
export function inImportOrder(columns: Column[]): Column[] {
  const position = (list: string[], item: string): number => (list.includes(item) ? list.indexOf(item) : list.length);
  const compare = (a: Column, b: Column): number =>
    position(FIELD_ORDER, a.field) - position(FIELD_ORDER, b.field) ||
    Number(isChosen(b)) - Number(isChosen(a)) ||
    position(SURE_KEYS, keyOf(a.header)) - position(SURE_KEYS, keyOf(b.header)) ||
    keyOf(a.header).localeCompare(keyOf(b.header), "en");
  return columns.filter(({ field }) => field !== SKIP).sort(compare);
}

/** What a column is called if it stands for none of our fields. */
export function ownName({ header }: MappedColumn): string {
  const name = header.toLowerCase() || "field";
  return name === SKIP ? `${SKIP} column` : name;
}

function matchHeaders(columns: Column[], { format }: Table): void {
  const isBookkeeping = bookkeepingIn(columns.map(({ header }) => header));
  const unmatched = (): Column[] => columns.filter(({ field }) => field === "");
  for (const column of unmatched()) {
    column.field = isBookkeeping[column.number - 1] ? SKIP : (sureFieldOf(column.header) ?? "");
  }

  // 1Password's "company" is a part of a person's identity, and not a client.
  const likelyFields = LIKELY_FIELDS.filter((field) => !(field === "client" && format === ONE_PASSWORD));
  for (const field of likelyFields) {
    if (columns.some((column) => column.field === field)) continue;
    const matches = unmatched().filter(({ header }) => distanceTo(field, header) < Infinity);
    const [best] = matches.sort((a, b) => distanceTo(field, a.header) - distanceTo(field, b.header));
    if (best) best.field = field;
  }
  const naming = unmatched().find(({ header }) => mayNameEntries(header));
  if (naming && !columns.some(({ field }) => field === "name")) naming.field = "name";
  for (const column of unmatched()) column.field = ownName(column);
}

/** Without a header, a table that is not Keeper's is read only once the user has said what a column is. */
function matchPositions(columns: Column[], { isKeeper }: Table): void {
  const chosen = columns.filter(isChosen).map(({ field }) => field);
  for (const column of columns.filter((column) => !isChosen(column))) {
    const keeperField = isKeeper ? KEEPER_FIELDS[column.number - 1] : undefined;
    if (keeperField && !chosen.includes(keeperField)) column.field = keeperField;
    else column.field = `column ${column.number}`;
  }
}

function namesColumn(key: string | undefined, { number, header }: Omit<MappedColumn, "field">): boolean {
  if (key === undefined) return false;
  return /^\d+$/.test(key.trim()) ? Number(key) === number : isSameHeader(key, header);
}

/** Returns the column's part of `TABLE:COLUMN`, if the key is for this table. */
function withoutTable(key: string, { label }: Table): string | undefined {
  const prefix = `${label}:`.toLowerCase();
  return label !== undefined && key.toLowerCase().startsWith(prefix) ? key.slice(prefix.length) : undefined;
}

function chosenField(given: string): string {
  const field = given.trim();
  return [...TABLE_FIELDS, SKIP].find((known) => known === field.toLowerCase()) ?? field;
}
