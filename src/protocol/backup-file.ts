// The backup's file format, which docs/design/storage.md describes. It is lines of JSON: a header, the database's rows (still
// encrypted), and a checksum. The vault, the CLI and the console all write or check it here.

// WebCrypto cannot hash a stream.
import { sha256 } from "@noble/hashes/sha2.js";
import { toHex, toUtf8 } from "./bytes.ts";
import { VaultError } from "./errors.ts";

const FORMAT = 1;

/** The end of the year 9999. */
export const LATEST_DATE = 253_402_300_799;

/** The names of tables and columns go into SQL, so a backup may hold only plain ones. */
export const PLAIN_IDENTIFIER = /^[a-z]\w*$/;

/** Some consecutive rows of one table. */
export interface TablePage {
  table: string;
  columns: string[];
  rows: (string | number | null)[][];
}

/** The page's first row, by the names of its columns. */
export function firstRowOf({ columns, rows: [cells] }: TablePage): Record<string, string | number | null> {
  return Object.fromEntries(columns.map((column, i) => [column, cells?.[i] ?? null]));
}

export interface BackupHeader {
  schema: number;
  created_at: number;
}

/** Yields each line of a backup, with its line ending. */
export async function* backupLines(header: BackupHeader, pages: AsyncIterable<TablePage>): AsyncGenerator<Uint8Array> {
  const checksum = sha256.create();
  function counted(value: object): Uint8Array {
    const line = lineOf(value);
    checksum.update(line);
    return line;
  }
  yield counted({ covault_backup: FORMAT, ...header });
  for await (const page of pages) yield counted(page);
  yield lineOf({ sha256: toHex(checksum.digest()) });
}

/** A download that fails has already had its status. So it ends with this line, in place of the checksum. */
export function failureLine(message: string): Uint8Array {
  return lineOf({ failed: message });
}

/** JSON may hold the two Unicode line separators as they are, but newer releases of Node end a line at each. */
function lineOf(value: object): Uint8Array {
  const json = JSON.stringify(value).replaceAll("\u2028", "\\u2028").replaceAll("\u2029", "\\u2029");
  return toUtf8(`${json}\n`);
}

/** A line as it was parsed. It may be of any kind, and nothing in it has been checked. */
type BackupLine = TablePage & BackupHeader & { covault_backup?: number; sha256?: string; failed?: string };

type Lines = AsyncIterable<string> | Iterable<string>;

/** Splits bytes into lines. Unlike Node's `readline`, it reads nothing ahead, so it holds one line at a time. */
export async function* linesIn(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  const decoder = new TextDecoder();
  let unfinished = "";
  for await (const chunk of chunks) {
    const [first = "", ...others] = decoder.decode(chunk, { stream: true }).split("\n");
    unfinished += first;
    for (const next of others) {
      yield unfinished.endsWith("\r") ? unfinished.slice(0, -1) : unfinished;
      unfinished = next;
    }
  }
  if (unfinished !== "") yield unfinished;
}

/** Not every browser can iterate over a stream. */
export async function* chunksOf(stream: ReadableStream<Uint8Array>): AsyncGenerator<Uint8Array> {
  const reader = stream.getReader();
  try {
    for (let read = await reader.read(); !read.done; read = await reader.read()) yield read.value;
  } finally {
    await reader.cancel().catch(() => undefined);
  }
}

/** Yields the pages, and throws at the end if the checksum is wrong or missing. It fills in `header` from line 1. */
export async function* readBackup(lines: Lines, header = { schema: 0, created_at: 0 }): AsyncGenerator<TablePage> {
  const checksum = sha256.create();
  let lineNumber = 0;
  let sawChecksum = false;
  for await (const text of lines) {
    lineNumber++;
    const line = parseLine(text, lineNumber);
    if (sawChecksum) throw damaged("something follows its checksum");
    if (line.failed !== undefined) throw new VaultError("conflict", `The backup was not finished. ${line.failed}`);

    if (lineNumber === 1) {
      if (line.covault_backup !== FORMAT) {
        throw new VaultError("bad_request", "This is not a backup that this release of Covault reads.");
      }
      const { schema, created_at } = line;
      if (!Number.isInteger(created_at) || created_at < 0 || created_at > LATEST_DATE) throw damaged("it has no date");
      Object.assign(header, { schema, created_at });
    } else if (line.sha256 !== undefined) {
      if (line.sha256 !== toHex(checksum.clone().digest())) throw damaged("its checksum does not match");
      sawChecksum = true;
    } else {
      if (!isTablePage(line)) throw damaged(`line ${lineNumber} is not rows of a table`);
      yield line;
    }
    checksum.update(toUtf8(`${text}\n`));
  }
  if (!sawChecksum) throw damaged("it is cut short");
}

/** Reads a backup to its end, and throws unless it is whole. Its last page holds the wrapped vault key. */
export async function checkBackup(
  lines: Lines,
  inspect?: (page: TablePage) => void,
): Promise<BackupHeader & { keyPage: TablePage }> {
  const header = { schema: 0, created_at: 0 };
  let lastPage: TablePage | undefined;
  for await (const page of readBackup(lines, header)) {
    inspect?.(page);
    lastPage = page;
  }
  if (lastPage?.table !== "vault") throw damaged("it holds no vault key");
  return { ...header, keyPage: lastPage };
}

function parseLine(text: string, lineNumber: number): BackupLine {
  try {
    // The spread makes an object even of a line such as `null`.
    return { ...JSON.parse(text) };
  } catch {
    throw damaged(`line ${lineNumber} is not readable`);
  }
}

function isTablePage({ table, columns, rows }: BackupLine): boolean {
  if (!Array.isArray(rows) || !Array.isArray(columns)) return false;
  return [table, ...columns].every((name) => PLAIN_IDENTIFIER.test(name));
}

function damaged(how: string): VaultError {
  return new VaultError("bad_request", `The backup is damaged (${how}), so nothing was written.`);
}
