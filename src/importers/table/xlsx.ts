// Turns each sheet of an Excel workbook into rows of text. It is loaded only for such a file.
import { unzipSync } from "fflate";
import { type Cell, type CellValue, formatValue, readXlsx, type Sheet as Worksheet } from "hucre";
import type { Parsed } from "../item.ts";
import { budget, type Spend, UnreadableFile } from "../text.ts";
import type { TableChoices } from "./mapping.ts";
import { readTables } from "./read.ts";
import { type CellType, keepRow, type Row } from "./rows.ts";
import { TOO_LARGE, WORKBOOK_LIMITS, withinLimits } from "./xlsx-size.ts";

/** What people put in a workbook besides cells, by the part of the zip file that holds it. */
const UNREAD_PARTS: [part: RegExp, what: string][] = [
  [/^xl\/(comments|threadedComments)/, "the workbook's comments"],
  [/^xl\/(media\/|embeddings\/|drawings\/drawing)/, "the workbook's pictures and text boxes"],
  [/^xl\/worksheets\/_rels\//, "the targets of any links in the workbook"],
];
/** A number format that pads with zeros, as `00000` and `000-000` do. */
const PADDED_FORMAT = /^0[0\\ -]*0$/;

export async function readWorkbook(zip: Uint8Array, choices: TableChoices): Promise<Parsed> {
  const worksheets = await openWorksheets(zip);
  const spendCells = budget(WORKBOOK_LIMITS.cells, TOO_LARGE);
  for (const sheet of worksheets) repeatMergedCells(sheet, spendCells);
  const spendChars = budget(WORKBOOK_LIMITS.bytes, TOO_LARGE);
  const sheets = worksheets.map((sheet) => ({ name: sheet.name, rows: rowsOf(sheet, spendChars) }));
  const parsed = readTables(sheets, "Excel workbook", choices);
  for (const { name, hidden, veryHidden } of worksheets) {
    if (hidden || veryHidden) parsed.warnings.push(`The sheet "${name}" is hidden, and was read like the others.`);
  }
  return { ...parsed, leftOut: [...(parsed.leftOut ?? []), ...unreadPartsOf(zip)] };
}

function unreadPartsOf(zip: Uint8Array): string[] {
  const names: string[] = [];
  function noteName({ name }: { name: string }): boolean {
    names.push(name);
    return false;
  }
  unzipSync(zip, { filter: noteName });
  return UNREAD_PARTS.filter(([part]) => names.some((name) => part.test(name))).map(([, what]) => what);
}

async function openWorksheets(zip: Uint8Array): Promise<Worksheet[]> {
  let count = 0;
  function countSheet(): boolean {
    if (++count > WORKBOOK_LIMITS.sheets) throw new UnreadableFile(TOO_LARGE);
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

/** Many cells may share one text, which counts for each of them. */
function rowsOf(sheet: Worksheet, spendChars: Spend): Row[] {
  const rows: Row[] = [];
  for (const [index, values] of sheet.rows.entries()) {
    const read = values.map((value, column) => {
      const [text, type] = readCell(value, sheet.cells?.get(`${index},${column}`));
      spendChars(text.length);
      return [text, type] as const;
    });
    keepRow(rows, { number: index + 1, cells: read.map(([text]) => text), types: read.map(([, type]) => type) });
  }
  return rows;
}

/** A cell that is merged downward, such as a client's name, belongs to each row of data that it spans. */
function repeatMergedCells({ rows, merges = [] }: Worksheet, spendCells: Spend): void {
  const filledRows = new Set(rows.filter((row) => row.some((cell) => cell !== null)));
  for (const { startRow, endRow, startCol } of merges) {
    const value = rows[startRow]?.[startCol] ?? null;
    for (const row of rows.slice(startRow + 1, endRow + 1)) {
      spendCells(1);
      if (filledRows.has(row) && startCol < row.length) row[startCol] ??= value;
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
