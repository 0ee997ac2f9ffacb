// Refuses a workbook that is small as a file and huge once it is read, before the library that reads it is called.
import { unzipSync, zipSync } from "fflate";
import { SaxesParser } from "saxes";
import { budget, type Spend, UnreadableFile } from "../text.ts";

/** The library holds a workbook in memory, with a place for every cell up to each sheet's last. */
export const WORKBOOK_LIMITS = { bytes: 32 * 2 ** 20, cells: 5_000_000, sheets: 500 };
export const TOO_LARGE = "The workbook is too large once it is expanded. Save its sheets as CSV.";

/** The parts that hold cells and what they refer to. Pictures, charts and macros are never unzipped. */
const NEEDED_PART =
  /^(\[Content_Types\]\.xml|_rels\/\.rels|xl\/(_rels\/)?[^/]+\.(xml|rels)|xl\/worksheets\/[^/]+\.xml)$/;
/** A sheet's name and a number format count for each of their cells. Excel allows neither to be this long. */
const MAX_SHARED_CHARS = 1000;
const MAX_COLUMNS = 16_384;
const MAX_FAULTS = 10_000;

/** Returns an uncompressed copy of the needed parts. fflate fills a buffer of a part's declared size, and no more. */
export function withinLimits(zip: Uint8Array): Uint8Array {
  const spendBytes = budget(WORKBOOK_LIMITS.bytes, TOO_LARGE);
  const parts = unzipSync(zip, {
    filter({ name, size, originalSize }) {
      if (!NEEDED_PART.test(name)) return false;
      spendBytes(Math.max(size, originalSize));
      return true;
    },
  });
  const spendCells = budget(WORKBOOK_LIMITS.cells, TOO_LARGE);
  for (const part of Object.values(parts)) measure(part, spendCells);
  return zipSync(parts, { level: 0 });
}

/** A few bytes can put a cell in the far corner of a sheet, style every column, or list one sheet many times. */
function measure(part: Uint8Array, spendCells: Spend): void {
  const last = { row: 0, column: 0 };
  const current = { row: 0, column: 0 };
  let styledColumns = 0;
  const listed = new Set<string>();
  function listOnce(key: string): void {
    if (listed.has(key)) throw new UnreadableFile("The workbook lists one sheet twice. Save it again.");
    listed.add(key);
  }

  const parser = new SaxesParser();
  parser.on("opentag", (tag) => {
    const name = localName(tag.name);
    const attributes = tag.attributes as Record<string, string | undefined>;
    if (name === "row") {
      current.row = Number(attributes.r) || current.row + 1;
      current.column = 0;
    } else if (name === "c") {
      // A cell with no address follows the one before it.
      const [, letters = "", digits] = /([A-Z]*)\$?(\d+)/i.exec(attributes.r ?? "") ?? [];
      current.column = columnNumber(letters) || current.column + 1;
      last.column = Math.max(last.column, current.column);
      last.row = Math.max(last.row, Number(digits) || current.row);
    } else if (name === "col") {
      const first = Math.max(Number(attributes.min) || 1, 1);
      styledColumns += Math.max(Math.min(Number(attributes.max) || 0, MAX_COLUMNS) - first + 1, 0);
    } else if (name === "sheet" || name === "numFmt") {
      if ((attributes.name ?? attributes.formatCode ?? "").length > MAX_SHARED_CHARS)
        throw new UnreadableFile(TOO_LARGE);
      const link = Object.keys(attributes).find((key) => key.endsWith(":id"));
      if (link) listOnce(`link ${attributes[link]}`);
    } else if (name === "Relationship" && attributes.Type?.endsWith("/worksheet")) {
      listOnce(`part ${attributes.Target?.split("/").at(-1)?.toLowerCase()}`);
    }
  });
  // The library passes over small faults in the XML, so the measuring goes on after one too.
  const spendFault = budget(MAX_FAULTS, "The workbook is damaged. Save it again.");
  parser.on("error", () => spendFault(1));
  parser.write(new TextDecoder().decode(part)).close();

  // A sheet that styles each column once is ordinary, and costs little.
  spendCells(last.row * last.column + Math.max(styledColumns - MAX_COLUMNS, 0));
}

function localName(name: string): string {
  return name.slice(name.indexOf(":") + 1);
}

/** A is 1, and AA is 27. */
function columnNumber(letters: string): number {
  return [...letters].reduce((sum, letter) => sum * 26 + Number.parseInt(letter, 36) - 9, 0);
}
