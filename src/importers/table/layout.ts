// Finds the tables of a sheet. People put a title above one, a second one below it, and headings among its rows.
import { formatOf } from "./formats.ts";
import { isHeader, isNextHeader, isPlainHeader, isSameHeader, isSameRow } from "./headers.ts";
import { hasKeeperShape, KEEPER_FIELDS } from "./keeper.ts";
import { isFilled, type Row, type Sheet } from "./rows.ts";
import { isSecret, meaningOf } from "./vocabulary.ts";

export interface Table {
  /** The sheet's name or the table's number, if the file has several tables. */
  label?: string;
  /** The text that stands alone above the header, or else the name of one sheet among several. */
  title?: string;
  /** Undefined if the table has no header row. */
  headers?: string[];
  /** The program that wrote it, if the headers show that. */
  format?: string;
  isKeeper?: boolean;
  rows: Row[];
  /** The rows above the header, which are taken for titles. */
  titleRows?: Row[];
}

/** How many rows at the top of a sheet are searched for a header. */
const HEADER_SEARCH_ROWS = 30;
/** As in `SERVERS`, `Servers:`, `-- Servers --` or `[Servers]`. */
const HEADING = /^[^\p{Ll}]*\p{Lu}{4}[^\p{Ll}]*$|:$|^[-=#*[]/u;

/** `mapped` holds the columns that the user named. A row that has one of them is a header, whatever its words. */
export function findTables(sheets: Sheet[], mapped: string[]): Table[] {
  const hasSeveralSheets = sheets.filter(({ rows }) => rows.length > 0).length > 1;
  const tables = sheets.flatMap(({ name, rows }) =>
    tablesOf(rows, mapped).map((table, index) => {
      const numbered = index === 0 ? name : `${name} ${index + 1}`;
      const title = table.title ?? (hasSeveralSheets ? name : undefined);
      return { ...table, title, label: name === undefined ? `${index + 1}` : numbered };
    }),
  );
  // A lone table needs no label, and its title is that of the whole file.
  return tables.length > 1 ? tables : tables.map((table) => ({ ...table, label: undefined, title: undefined }));
}

/** Returns the index of the first row that names a secret, or -1. */
export function findHeader(rows: Row[]): number {
  return rows.slice(0, HEADER_SEARCH_ROWS).findIndex(({ cells }, index) => {
    if (!isHeader(cells)) return false;
    // Below a row that is as full as this one, it takes more to be a header.
    const above = rows[index - 1];
    const followsData = above !== undefined && filledCount(above) > 2 && !rows[index]?.followsBlank;
    return !followsData || cells.filter(isFilled).every(meaningOf) || formatOf(cells) !== undefined;
  });
}

function tablesOf(rows: Row[], mapped: string[]): Table[] {
  const isMapped = ({ cells }: Row): boolean =>
    cells.some((cell) => mapped.some((header) => isSameHeader(header, cell)));
  // A common word, such as "user", may be data even though the user named a column so.
  const hasRareMappedWord = (row: Row): boolean =>
    isMapped({ ...row, cells: row.cells.filter((cell) => !meaningOf(cell)) });
  const top = rows.findIndex((row) => filledCount(row) > 1);
  const topRow = rows[top];
  if (!topRow) return rows.length > 0 ? [{ rows }] : [];

  let start = findHeader(rows);
  const isWide = filledCount(topRow) >= filledCount(rows[top + 1] ?? topRow) && top + 1 !== start;
  if (isWide && (isMapped(topRow) || isPlainHeader(topRow.cells))) start = top;
  if (start < 0) start = rows.slice(0, HEADER_SEARCH_ROWS).findIndex((row) => filledCount(row) > 1 && isMapped(row));
  if (start < 0) return [{ rows, isKeeper: hasKeeperShape(rows) }];

  const tables: Table[] = [];
  const above = rows.slice(0, start);
  const header = rows[start] as Row;
  const titleCells = Math.min(2, filledCount(header) - 1);
  const hasDataAbove = above.some((row) => filledCount(row) > titleCells);
  if (hasDataAbove) tables.push({ rows: above, isKeeper: hasKeeperShape(above) });

  let table = tableUnder(header, above.at(-1));
  if (!hasDataAbove) table.titleRows = above;
  tables.push(table);
  for (const row of rows.slice(start + 1)) {
    const headers = table.headers ?? [];
    if (isSameRow(row.cells, headers)) continue;

    const previous = table.rows.at(-1);
    const title = previous && loneText(previous, headers) !== undefined ? previous : undefined;
    const isSetApart = row.followsBlank || title !== undefined;
    if (isNextHeader(row, headers, isSetApart) || (isSetApart && hasRareMappedWord(row))) {
      if (title) table.rows.pop();
      table = tableUnder(row, title);
      tables.push(table);
    } else {
      table.rows.push(row);
    }
  }
  return tables;
}

function tableUnder({ cells }: Row, above: Row | undefined): Table {
  const title = above && filledCount(above) === 1 ? above.cells.find(isFilled)?.trim() : undefined;
  return { title, headers: cells, format: formatOf(cells), rows: [] };
}

/**
 * Returns the rows that are headings for those below them, with their text. An entry with nothing but a name looks the
 * same, so one of them at least must be set out as a heading.
 */
export function findHeadings({ rows, headers, format }: Table): Map<Row, string> {
  const headings = new Map<Row, string>();
  if (format || !headers) return headings;

  let isSetOut = false;
  for (const [index, row] of rows.entries()) {
    const text = loneText(row, headers);
    const next = rows[index + 1];
    if (text === undefined || !next || filledCount(next) < 2) continue;
    headings.set(row, text.replace(/^[-=#*[\s]+|[-=#*\]:\s]+$/g, ""));
    isSetOut ||= index === 0 || row.followsBlank || row.cells.length === 1 || HEADING.test(text);
  }
  return isSetOut ? headings : new Map();
}

/** The number of columns, not counting Keeper's custom fields. */
export function widthOf({ headers, isKeeper, rows }: Table): number {
  if (isKeeper) return KEEPER_FIELDS.length;
  return headers?.length ?? rows.reduce((width, { cells }) => Math.max(width, cells.length), 0);
}

/** Returns the text of a row that fills the table's first column and no other, unless that column holds secrets. */
function loneText(row: Row, headers: string[]): string | undefined {
  const first = headers.findIndex(isFilled);
  const text = row.cells[first];
  const isLone = filledCount(row) === 1 && isFilled(text) && text.length <= 100;
  const holdsSecrets = (): boolean => isSecret(meaningOf(headers[first] ?? ""));
  return isLone && !holdsSecrets() ? text.trim() : undefined;
}

function filledCount({ cells }: Row): number {
  return cells.filter(isFilled).length;
}
