// Tells a file's format from its content, and reads it. All of it runs on the user's machine.
import { unzipSync } from "fflate";
import { readBitwarden } from "./bitwarden.ts";
import { readCovault } from "./covault.ts";
import { findHeader, readCsv } from "./csv.ts";
import { readEnv } from "./env-entry.ts";
import { objectOf, type Parsed } from "./item.ts";
import { readKeePass } from "./keepass.ts";
import { readOnePassword } from "./onepassword.ts";
import { readOtpauthList } from "./otpauth.ts";
import { type Decoded, decodeText, FILE_LIMITS, requireFileSize, UnreadableFile } from "./text.ts";

export interface Source {
  bytes: Uint8Array;
  /** What to call the entry that a .env file becomes. */
  name: string;
  /** Asked only for a file in the age format. */
  passphrase(): Promise<string>;
}

function startOf(bytes: Uint8Array): string {
  return String.fromCharCode(...bytes.subarray(0, 40));
}

export async function readImport({ bytes: given, name, passphrase }: Source): Promise<Parsed & Decoded> {
  requireFileSize(given.length);
  const isAge = /^(age-encryption\.org\/|-----BEGIN AGE)/.test(startOf(given));
  const bytes = isAge ? await (await import("./age.ts")).decryptAge(given, await passphrase()) : given;
  const start = startOf(bytes);
  if (start.startsWith("\x03\xd9\xa2\x9a"))
    throw new UnreadableFile("This is an encrypted KeePass database. Export it as XML or CSV first.");
  const decoded = decodeText(start.startsWith("PK\x03\x04") ? exportDataIn(bytes) : bytes);
  const parsed = readText(decoded.text, name);
  if (parsed.entries.length > FILE_LIMITS.entries)
    throw new UnreadableFile(`The file has over ${FILE_LIMITS.entries} entries. Split it.`);
  return { ...parsed, ...decoded };
}

/** The library fills a buffer of the size that the archive declares and no more, so a false size gains nothing. */
function exportDataIn(zip: Uint8Array): Uint8Array {
  let files: Record<string, Uint8Array>;
  let found = false;
  try {
    files = unzipSync(zip, {
      filter({ name, originalSize }) {
        if (name !== "export.data" || found) return false;
        if (originalSize > FILE_LIMITS.bytes)
          throw new UnreadableFile(`Unzipped, the export is over ${FILE_LIMITS.bytes / 2 ** 20} MiB.`);
        found = true;
        return true;
      },
    });
  } catch (error) {
    throw error instanceof UnreadableFile ? error : new UnreadableFile("The zip file is damaged or encrypted.");
  }
  const data = files["export.data"];
  if (!data)
    throw new UnreadableFile("This zip file is not a 1Password 1PUX export. Unzip it, or save a spreadsheet as CSV.");
  return data;
}

function readText(text: string, name: string): Parsed {
  const first = /\S/.exec(text)?.[0];
  if (first === undefined) throw new UnreadableFile("The file is empty.");
  if (first === "{" || first === "[") return readJson(text);
  if (first === "<") return readKeePass(text);
  const lines = text
    .slice(0, 2 ** 16)
    .split("\n")
    .map((line) => line.trim())
    .filter((line) => line !== "" && !line.startsWith("#"));
  if (/^(export\s+)?[\w.-]+\s*=/.test(lines[0] ?? "") && !/^sep=.$/i.test(lines[0] ?? "")) return readEnv(text, name);
  const header = findHeader(text);
  if (header) return readCsv(text, header);
  if (lines.slice(0, 5).some((line) => /^otpauth(-migration)?:\/\//i.test(line))) return readOtpauthList(text);
  if (lines.some((line) => /^(export\s+)?\w+=/.test(line))) return readEnv(text, name);
  throw new UnreadableFile(
    "The format is not known. A CSV file needs a header row that names a password column and one more, such as name or url.",
  );
}

function readJson(text: string): Parsed {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    throw new UnreadableFile("The file is not valid JSON. It may be cut short.");
  }
  const tooDeep = (node: unknown, depth: number): boolean =>
    typeof node === "object" &&
    node !== null &&
    (depth > FILE_LIMITS.depth || Object.values(node).some((child) => tooDeep(child, depth + 1)));
  if (tooDeep(value, 1)) throw new UnreadableFile(`The JSON nests deeper than ${FILE_LIMITS.depth} levels.`);
  const root = objectOf(value);
  if ("covault_export" in root) return readCovault(root);
  if (Array.isArray(root.accounts)) return readOnePassword(root);
  if (Array.isArray(root.items) || root.encrypted === true) return readBitwarden(root);
  throw new UnreadableFile("This JSON is not an export of Bitwarden, 1Password or Covault.");
}
