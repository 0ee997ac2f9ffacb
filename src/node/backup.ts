// `covault backup` and `covault restore`. A backup is a file of JSON lines: a header, the database's rows (still
// encrypted), and a checksum. docs/storage.md has the format.

import { createHash } from "node:crypto";
import { open, stat } from "node:fs/promises";
import { openKeyring, type WrappedVaultKey } from "../crypto/keyring.ts";
import { VaultError } from "../protocol/errors.ts";
import { type Connector, Database } from "../store/database.ts";
import type { RemoteDatabase } from "../store/drivers/remote.ts";
import { openSnapshot } from "../store/drivers/snapshot.ts";
import { dumpTables, loadTables, schemaVersionOf, type TablePage, VaultChanged } from "../store/dump.ts";
import { refuseNewerSchema } from "../store/migrations.ts";
import { badSetting, readKey, type Settings, setting } from "../vault/core/config.ts";
import { storedVaultKey } from "../vault/lifecycle/open.ts";
import { prepareFolder } from "./data-folder.ts";
import { databaseSource, withDatabase } from "./database.ts";
import { writePrivateFile } from "./private-file.ts";

const FORMAT = 1;
const TIME_BUDGET_MS = 3_600_000;
const TRIES_WITHOUT_SNAPSHOT = 5;

/** The names of tables and columns go into SQL, so a backup may hold only plain ones. */
const PLAIN_IDENTIFIER = /^[a-z]\w*$/;

export function backUp(env: Settings, folder: string, path: string): Promise<void> {
  return withDatabase(env, folder, "existing", async (connect) => {
    await requireReplaceable(path);
    const vaultKey = await storedVaultKey(new Database(connect));
    if (!vaultKey) throw new VaultError("not_found", "The database holds no vault. Check --data or LIBSQL_URL.");
    try {
      await backUpFromSnapshot(databaseSource(env, folder), path);
    } catch (error) {
      // If the file cannot be written, another try cannot help. Any other error may mean that the snapshot was ended.
      const isFileError = Boolean((error as NodeJS.ErrnoException).path);
      if (isFileError) throw error;
      await backUpBetweenChanges(connect, path);
    }
  });
}

/** A mistyped path must not put a backup over the root key, or over the database itself. */
async function requireReplaceable(path: string): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  if (!existing?.size) return;
  const file = await open(path);
  const { buffer } = await file.read().finally(() => file.close());
  if (!buffer.toString("latin1").startsWith('{"covault_backup"')) {
    throw new VaultError("conflict", `${path} exists and is no backup, so it was not replaced.`);
  }
}

async function backUpFromSnapshot(source: string | RemoteDatabase, path: string): Promise<void> {
  const snapshot = await openSnapshot(source);
  try {
    await writeBackup(snapshot.connect, path);
  } finally {
    snapshot.close();
  }
}

/** Without a snapshot, a copy is consistent only if no change was made during it, so it starts again after each. */
async function backUpBetweenChanges(connect: Connector, path: string): Promise<void> {
  for (let tries = 0; tries < TRIES_WITHOUT_SNAPSHOT; tries++) {
    try {
      return await writeBackup(connect, path);
    } catch (error) {
      if (!(error instanceof VaultChanged)) throw error;
    }
  }
  throw new VaultError("conflict", "The vault kept changing while it was copied. Try again when it is quieter.");
}

async function writeBackup(connect: Connector, path: string): Promise<void> {
  const db = new Database(connect, TIME_BUDGET_MS);
  await writePrivateFile(path, async (write) => {
    const checksum = createHash("sha256");
    const writeLine = (value: object): void => {
      const line = `${JSON.stringify(value)}\n`;
      checksum.update(line);
      write(line);
    };
    const schema = await schemaVersionOf(db);
    writeLine({ covault_backup: FORMAT, schema, created_at: Math.floor(Date.now() / 1000) });
    for await (const page of dumpTables(db)) writeLine(page);
    write(`${JSON.stringify({ sha256: checksum.digest("hex") })}\n`);
  });
}

/** Reads the file twice: first to check all of it, and then to write it to the database. */
export async function restore(env: Settings, folder: string, path: string): Promise<void> {
  const header = { schema: 0 };
  let lastPage: TablePage | undefined;
  for await (const page of readBackup(path, header)) lastPage = page;
  refuseNewerSchema(header.schema);
  if (lastPage?.table !== "vault") throw damaged("it holds no vault key");
  if (setting(env, "COVAULT_ROOT_KEY")) await requireRootKeyOpens(env, lastPage);

  if (!setting(env, "LIBSQL_URL")) prepareFolder(folder);
  await withDatabase(env, folder, "any", (connect) => {
    const db = new Database(connect, TIME_BUDGET_MS);
    return loadTables(db, header.schema, readBackup(path, header));
  });
}

async function requireRootKeyOpens(env: Settings, { columns, rows }: TablePage): Promise<void> {
  const [cells] = rows;
  const row = Object.fromEntries(columns.map((column, i) => [column, cells?.[i]]));
  const keys = await openKeyring(readKey(env, "COVAULT_ROOT_KEY"), row as unknown as WrappedVaultKey);
  if (!keys) {
    throw badSetting(
      "COVAULT_ROOT_KEY",
      "does not open this backup, so nothing was written. Use the key from when it was made.",
    );
  }
}

/** A line as it was parsed. It may be the header, a page or the checksum, and nothing in it has been checked. */
type BackupLine = TablePage & { covault_backup?: number; schema: number; sha256?: string };

/** Yields the pages, and throws at the end if the checksum is wrong or missing. It fills in `header` from line 1. */
async function* readBackup(path: string, header: { schema: number }): AsyncGenerator<TablePage> {
  const checksum = createHash("sha256");
  const file = await open(path);
  let lineNumber = 0;
  let sawChecksum = false;
  for await (const text of file.readLines()) {
    lineNumber++;
    const line = parseLine(text, lineNumber);
    if (sawChecksum) throw damaged("something follows its checksum");

    if (lineNumber === 1) {
      if (line.covault_backup !== FORMAT) {
        throw new VaultError("bad_request", "This is not a backup that this release of Covault reads.");
      }
      header.schema = line.schema;
    } else if (line.sha256 !== undefined) {
      if (line.sha256 !== checksum.copy().digest("hex")) throw damaged("its checksum does not match");
      sawChecksum = true;
    } else {
      if (!isTablePage(line)) throw damaged(`line ${lineNumber} is not rows of a table`);
      yield line;
    }
    checksum.update(`${text}\n`);
  }
  if (!sawChecksum) throw damaged("it is cut short");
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
