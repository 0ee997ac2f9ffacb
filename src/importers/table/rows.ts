// The rows of a CSV file or of a sheet, before anything is known of their meaning.
import { requireEntryCount } from "../text.ts";

/** What a workbook held in a cell, if it was not text. */
export type CellType = "number" | "date" | "boolean" | "formula";

export interface Row {
  /** Counted from 1, as a spreadsheet shows it. */
  number: number;
  cells: string[];
  types?: (CellType | undefined)[];
  followsBlank: boolean;
}

export interface Sheet {
  /** A CSV file is one sheet with no name. */
  name?: string;
  rows: Row[];
}

/** More cells than this would not fit in memory. */
export const MAX_CELLS = 10_000_000;

/** Titles, headers and headings are rows but not entries. */
const SPARE_ROWS = 1000;

export function isFilled(cell: string | undefined): cell is string {
  return cell !== undefined && cell.trim() !== "";
}

/** Keeps a row unless it is blank. Throws as soon as there are too many, so that a huge file is never held whole. */
export function keepRow(rows: Row[], row: Omit<Row, "followsBlank">): void {
  if (!row.cells.some(isFilled)) return;
  requireEntryCount(rows.length - SPARE_ROWS);
  const previous = rows.at(-1)?.number ?? 0;
  rows.push({ ...row, followsBlank: row.number > previous + 1 });
}
