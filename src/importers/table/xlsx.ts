// Turns each sheet of an Excel workbook into rows of text. It is loaded only for such a file.
import { unzipSync, zipSync } from "fflate";
import { type Cell, type CellValue, formatValue, readXlsx, type Sheet as Worksheet } from "hucre";
import type { Parsed } from "../item.ts";
import { UnreadableFile } from "../text.ts";
import type { TableChoices } from "./mapping.ts";
import { readTables } from "./read.ts";
import { type CellType, keepRow, type Row } from "./rows.ts";

/** The library holds a workbook in memory, with a place for every cell up to each sheet's last. */
const LIMITS = { bytes: 32 * 2 ** 20, cells: 5_000_000, sheets: 500 };
const TOO_LARGE = "The workbook is too large. Save its sheets as CSV.";

/** The parts that hold cells and what they refer to. Pictures, charts and macros are never unzipped. */
const NEEDED_PART =
  /^(\[Content_Types\]\.xml|_rels\/\.rels|xl\/(_rels\/)?[^/]+\.(xml|rels)|xl\/worksheets\/[^/]+\.xml)$/;
const CELL_ADDRESS = /\sr\s*=\s*["']([A-Z]*)(\d+)["']/gi;
/** A number format that pads with zeros, as `00000` and `000-000` do. */
const PADDED_FORMAT = /^0[0\\ -]*0$/;

export async function readWorkbook(zip: Uint8Array, choices: TableChoices): Promise<Parsed> {
  const worksheets = await openWorksheets(zip);
  const sheets = worksheets.map((sheet) => ({ name: sheet.name, rows: rowsOf(sheet) }));
  const parsed = readTables(sheets, "Excel workbook", choices);
  for (const { name, hidden, veryHidden } of worksheets) {
    if (hidden || veryHidden) parsed.warnings.push(`The sheet "${name}" is hidden, and was read like the others.`);
  }
  return parsed;
}

async function openWorksheets(zip: Uint8Array): Promise<Worksheet[]> {
  let count = 0;
  function countSheet(): boolean {
    if (++count > LIMITS.sheets) throw new UnreadableFile(TOO_LARGE);
    return true;
  }
  try {
    const { sheets } = await readXlsx(withinLimits(zip), { readStyles: true, sheets: countSheet });
    return sheets;
  } catch (error) {
    // The library's own message may quote a cell.
    throw error instanceof UnreadableFile ? error : new UnreadableFile("The workbook is damaged. Save it again.");
  }
}

/** Returns an uncompressed copy of the needed parts. fflate fills a buffer of a part's declared size, and no more. */
function withinLimits(zip: Uint8Array): Uint8Array {
  let bytes = 0;
  const parts = unzipSync(zip, {
    filter({ name, size, originalSize }) {
      if (!NEEDED_PART.test(name)) return false;
      bytes += Math.max(size, originalSize);
      if (bytes > LIMITS.bytes) throw new UnreadableFile(TOO_LARGE);
      return true;
    },
  });
  const cells = Object.values(parts).reduce((sum, part) => sum + cellsSpannedBy(part), 0);
  if (cells > LIMITS.cells) throw new UnreadableFile(TOO_LARGE);
  return zipSync(parts, { level: 0 });
}

/** A few bytes can put a cell in the far corner of a sheet. */
function cellsSpannedBy(part: Uint8Array): number {
  let rows = 0;
  let columns = 1;
  for (const [, letters = "", digits] of new TextDecoder().decode(part).matchAll(CELL_ADDRESS)) {
    const column = [...letters].reduce((sum, letter) => sum * 26 + Number.parseInt(letter, 36) - 9, 0);
    rows = Math.max(rows, Number(digits));
    columns = Math.max(columns, column);
  }
  return rows * columns;
}

function rowsOf(sheet: Worksheet): Row[] {
  repeatMergedCells(sheet);
  const rows: Row[] = [];
  for (const [index, values] of sheet.rows.entries()) {
    const read = values.map((value, column) => readCell(value, sheet.cells?.get(`${index},${column}`)));
    keepRow(rows, { number: index + 1, cells: read.map(([text]) => text), types: read.map(([, type]) => type) });
  }
  return rows;
}

/** A cell that is merged downward, such as a client's name, belongs to each row of data that it spans. */
function repeatMergedCells({ rows, merges = [] }: Worksheet): void {
  for (const { startRow, endRow, startCol } of merges) {
    const value = rows[startRow]?.[startCol] ?? null;
    for (const row of rows.slice(startRow + 1, endRow + 1)) {
      if (row.some((cell) => cell !== null)) row[startCol] ??= value;
    }
  }
}

function readCell(value: CellValue, cell: Cell | undefined): [text: string, type?: CellType] {
  const text = textOf(value, cell?.style?.numFmt);
  if (cell?.formula !== undefined) {
    // A password that starts with "=" is taken for a formula and fails. The formula is then the nearest to it.
    const hasFailed = value === null || cell.type === "error";
    return [hasFailed && cell.formula ? `=${cell.formula}` : text, "formula"];
  }
  if (value instanceof Date) return [text, "date"];
  if (typeof value === "number") return [text, "number"];
  return typeof value === "boolean" ? [text, "boolean"] : [text];
}

function textOf(value: CellValue, format = ""): string {
  if (value === null) return "";
  if (typeof value === "boolean") return value ? "TRUE" : "FALSE";
  if (value instanceof Date) return value.toJSON()?.replace(/(T00:00:00)?\.\d+Z$/, "") ?? "#NUM!";
  if (typeof value !== "number") return value.replace(/\r\n?/g, "\n");
  if (!Number.isInteger(value)) return String(Number(value.toPrecision(15)));
  if (PADDED_FORMAT.test(format)) return formatValue(value, format);
  return value.toLocaleString("en", { useGrouping: false });
}
