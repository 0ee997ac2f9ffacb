// Tells a file's format from its content, and reads it. All of it runs on the user's machine.
import { unzipSync } from "fflate";
import { decryptAge } from "./age.ts";
import { readJson, readToml, readYaml } from "./developers/documents.ts";
import { isIni, isNpmrc, readIni, readNpmrc } from "./developers/ini.ts";
import { isKeyFile, readKeyFile } from "./developers/key-file.ts";
import { isNetrc, readNetrc } from "./developers/netrc.ts";
import { BadSyntax } from "./developers/syntax.ts";
import { readEnvFile } from "./env-file.ts";
import type { Parsed } from "./item.ts";
import { readKeePass } from "./managers/keepass.ts";
import { readOtpauthList } from "./otpauth.ts";
import { refuseByStart, refuseByText } from "./refusals.ts";
import { findDialect, readCsv } from "./table/csv.ts";
import type { TableChoices } from "./table/mapping.ts";
import {
  type Decoded,
  decodeText,
  expansionBudget,
  FILE_LIMITS,
  requireEntryCount,
  requireFileSize,
  UnreadableFile,
} from "./text.ts";

export interface Source extends TableChoices {
  bytes: Uint8Array;
  /** What to call the entry that a .env file, or another file of bare values, becomes. */
  name: string;
  /** Asked only for a file in the age format, or a KeePass database. */
  passphrase(): Promise<string>;
}

// How each binary format starts.
const AGE_START = /^(age-encryption\.org\/|-----BEGIN AGE)/;
const KEEPASS_DATABASE_START = "\x03\xd9\xa2\x9a";
const OLD_OFFICE_START = "\xd0\xcf\x11\xe0";
const ZIP_START = "PK\x03\x04";

/** How much of a text is looked at to tell its format. */
const SAMPLE_CHARS = 2 ** 16;
/** `NAME=` or `export NAME =`, as the .env parser takes it. */
const ASSIGNMENT = /^(export\s+)?[\w.-]+\s*=/;
/** The same with no dots, dashes or spaces, which other text is less likely to match by chance. */
const PLAIN_ASSIGNMENT = /^(export\s+)?\w+=/;
/** Excel's first line, as in `sep=;`, which looks like an assignment. */
const EXCEL_SEPARATOR_LINE = /^sep=.$/i;
const OTPAUTH_URI = /^(QR-Code:)?otpauth(-migration)?:\/\//i;
/** A table of MCP servers, as Codex writes it. Other TOML cannot be told from INI. */
const TOML_MCP_TABLE = /^\[mcp_servers[.\]]/;
/** A brace, a bracket or a comment. */
const JSON_START = /^([{[]|\/[/*])/;
/** A document's start, an item of a list, or `name:`. */
const YAML_START = /^(---|%YAML|- |-$|("[^"]*"|'[^']*'|[^\s,;=:][^,;\t=:]*)\s*:(\s|$))/;

/** Reads a file of any format that we import. Throws `UnreadableFile` if it cannot. */
export async function readImport({ bytes, name, passphrase, map, client }: Source): Promise<Parsed & Decoded> {
  requireFileSize(bytes.length);

  let content = bytes;
  if (AGE_START.test(startOf(content))) content = await decryptAge(content, await passphrase());
  refuseByStart(startOf(content));
  if (startOf(content).startsWith(KEEPASS_DATABASE_START)) {
    if (hasChoices({ map, client })) throw new UnreadableFile("Columns and clients are chosen only for a table.");
    const { readKdbx } = await import("./managers/kdbx.ts");
    return { ...withinLimits(await readKdbx(content, passphrase)), text: "", encoding: "utf-8" };
  }
  if (startOf(content).startsWith(OLD_OFFICE_START)) {
    throw new UnreadableFile(
      "This is an old .xls workbook, or one with a password. Save it as .xlsx, with no password.",
    );
  }
  if (startOf(content).startsWith(ZIP_START)) {
    if (isWorkbook(content)) {
      const { readWorkbook } = await import("./table/xlsx.ts");
      return { ...withinLimits(await readWorkbook(content, { map, client })), text: "", encoding: "utf-8" };
    }
    content = unzipOnePassword(content);
  }

  const decoded = decodeText(content);
  const parsed = await readText(withoutFence(decoded.text), name, { map, client });
  if (!parsed.columns && hasChoices({ map, client })) {
    throw new UnreadableFile(`Columns and clients are chosen only for a table, and this file is ${parsed.format}.`);
  }
  return { ...withinLimits(parsed), ...decoded };
}

function withinLimits(parsed: Parsed): Parsed {
  requireEntryCount(parsed.entries.length);
  const spend = expansionBudget();
  for (const warning of parsed.warnings) spend(warning.length);
  return parsed;
}

/** Returns the first bytes as text, one character to a byte. */
function startOf(bytes: Uint8Array): string {
  return String.fromCharCode(...bytes.subarray(0, 40));
}

function hasChoices({ map = {}, client }: TableChoices): boolean {
  return Object.keys(map).length > 0 || client !== undefined;
}

/** Looks at the names in a zip file, and unzips nothing. */
function isWorkbook(zip: Uint8Array): boolean {
  let found = false;
  function noteName({ name }: { name: string }): boolean {
    found ||= name === "xl/workbook.xml";
    return false;
  }
  try {
    unzipSync(zip, { filter: noteName });
  } catch {
    throw new UnreadableFile("The zip file is damaged or encrypted.");
  }
  return found;
}

/**
 * Returns the file `export.data` from a 1PUX archive. Checking its declared size is enough: the library fills a buffer
 * of that size and no more.
 */
function unzipOnePassword(zip: Uint8Array): Uint8Array {
  let found = false;
  function isWanted({ name, originalSize }: { name: string; originalSize: number }): boolean {
    // An archive may hold one name many times, and only the first is unzipped.
    if (name !== "export.data" || found) return false;
    if (originalSize > FILE_LIMITS.bytes) {
      throw new UnreadableFile(`Unzipped, the export is over ${FILE_LIMITS.bytes / 2 ** 20} MiB.`);
    }
    found = true;
    return true;
  }

  let data: Uint8Array | undefined;
  try {
    data = unzipSync(zip, { filter: isWanted })["export.data"];
  } catch (error) {
    throw error instanceof UnreadableFile ? error : new UnreadableFile("The zip file is damaged or encrypted.");
  }
  if (!data) {
    throw new UnreadableFile("This zip file is not a 1PUX export or an Excel workbook. Unzip it, or save it as CSV.");
  }
  return data;
}

/** A document that was copied from a chat or a wiki may still be in its Markdown fence. */
function withoutFence(text: string): string {
  return /^```(?:jsonc?|ya?ml|toml)?\n(.*\n)```\s*$/s.exec(text.trimStart())?.[1] ?? text;
}

/** Tries the formats from the surest sign to the weakest. */
async function readText(text: string, name: string, choices: TableChoices): Promise<Parsed> {
  const firstChar = /\S/.exec(text)?.[0];
  if (firstChar === undefined) throw new UnreadableFile("The file is empty.");

  refuseByText(text);

  // The user's word that it is a table outweighs a first cell that looks like something else.
  const dialect = firstChar === "{" ? undefined : findDialect(text);
  if (dialect && hasChoices(choices)) return readCsv(text, dialect, choices);

  if (firstChar === "<") return readKeePass(text);

  const sample = text.slice(0, SAMPLE_CHARS).split("\n");
  const lines = sample.map((line) => line.trim()).filter((line) => line !== "" && !line.startsWith("#"));
  const [firstLine = ""] = lines;
  if (isKeyFile(lines)) return readKeyFile(text, name);
  const startsAsToml = firstLine.startsWith("[") || ASSIGNMENT.test(firstLine);
  if (startsAsToml && lines.some((line) => TOML_MCP_TABLE.test(line))) return readToml(text, name);
  if (isIni(lines)) return readIni(text, name);
  if (isNpmrc(lines)) return readNpmrc(text, name);
  if (isNetrc(lines)) return readNetrc(text);

  const hasUris = lines.slice(0, 5).some((line) => OTPAUTH_URI.test(line));
  try {
    if (JSON_START.test(firstLine)) return await readJson(text, name);
    if (YAML_START.test(firstLine)) return await readYaml(text, name);
  } catch (error) {
    // The title above a table or a list may start as these do.
    const mayBeTitle =
      dialect?.header && !/^(\[\s*([{"]|$)|---|- )/.test(firstLine) && !YAML_START.test(lines[1] ?? "");
    if (!(error instanceof BadSyntax && (mayBeTitle || hasUris))) throw error;
  }
  if (ASSIGNMENT.test(firstLine) && !EXCEL_SEPARATOR_LINE.test(firstLine)) return readEnvFile(text, name);

  if (dialect?.header) return readCsv(text, dialect, choices);
  if (hasUris) return readOtpauthList(text);

  // This is likely a .env file with a bad first line, which its parser will name.
  if (lines.some((line) => PLAIN_ASSIGNMENT.test(line) && !EXCEL_SEPARATOR_LINE.test(line)))
    return readEnvFile(text, name);
  if (dialect) return readCsv(text, dialect, choices);
  throw new UnreadableFile(
    "The format is not known. Write each value as NAME=value, or as a table with commas, semicolons or tabs.",
  );
}
