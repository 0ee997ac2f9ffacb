// A backup is the database's rows, still encrypted, as lines of JSON, and then their checksum. docs/storage.md has the format.
import { createHash } from "node:crypto";
import { open, stat } from "node:fs/promises";
import { openKeyring, type WrappedVaultKey } from "../crypto/keyring.ts";
import { VaultError } from "../protocol/errors.ts";
import { Database } from "../store/database.ts";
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

async function writeBackup(db: Database, path: string): Promise<void> {
  await writePrivateFile(path, async (write) => {
    const checksum = createHash("sha256");
    const put = (value: object): void => {
      const line = `${JSON.stringify(value)}\n`;
      checksum.update(line);
      write(line);
    };
    put({ covault_backup: FORMAT, schema: await schemaVersionOf(db), created_at: Math.floor(Date.now() / 1000) });
    for await (const rows of dumpTables(db)) put(rows);
    write(`${JSON.stringify({ sha256: checksum.digest("hex") })}\n`);
  });
}

/** A slip of the shell must not put a backup over the root key, or over the database itself. */
async function requireReplaceable(path: string): Promise<void> {
  if (!(await stat(path).catch(() => undefined))?.size) return;
  const file = await open(path);
  const { buffer } = await file.read().finally(() => file.close());
  if (!buffer.toString("latin1").startsWith('{"covault_backup"'))
    throw new VaultError("conflict", `${path} exists and is no backup, so it was not replaced.`);
}

export function backUp(env: Settings, folder: string, path: string): Promise<void> {
  return withDatabase(env, folder, "existing", async (connect) => {
    await requireReplaceable(path);
    if (!(await storedVaultKey(new Database(connect))))
      throw new VaultError("not_found", "The database holds no vault. Check --data or LIBSQL_URL.");
    try {
      const snapshot = await openSnapshot(databaseSource(env, folder));
      return await writeBackup(new Database(snapshot.connect, TIME_BUDGET_MS), path).finally(snapshot.close);
    } catch (error) {
      // Only the file's own errors are final. Without a snapshot, the head of the change log fences the pages.
      if ((error as NodeJS.ErrnoException).path) throw error;
    }
    for (let tries = 0; tries < TRIES_WITHOUT_SNAPSHOT; tries++) {
      try {
        return await writeBackup(new Database(connect, TIME_BUDGET_MS), path);
      } catch (error) {
        if (!(error instanceof VaultChanged)) throw error;
      }
    }
    throw new VaultError("conflict", "The vault kept changing while it was copied. Try again when it is quieter.");
  });
}

function damaged(how: string): VaultError {
  return new VaultError("bad_request", `The backup is damaged (${how}), so nothing was written.`);
}

/** Throws at the end unless the checksum holds. `header` is filled in from the first line. */
async function* readBackup(path: string, header: { schema: number }): AsyncGenerator<TablePage> {
  const checksum = createHash("sha256");
  let [number, ended] = [0, false];
  for await (const line of (await open(path)).readLines()) {
    number++;
    let value: TablePage & { covault_backup?: number; schema: number; sha256?: string };
    try {
      value = { ...JSON.parse(line) };
    } catch {
      throw damaged(`line ${number} is not readable`);
    }
    if (ended) throw damaged("something follows its checksum");
    if (number === 1) {
      if (value.covault_backup !== FORMAT)
        throw new VaultError("bad_request", "This is not a backup that this release of Covault reads.");
      header.schema = value.schema;
    } else if (value.sha256 !== undefined) {
      if (value.sha256 !== checksum.copy().digest("hex")) throw damaged("its checksum does not match");
      ended = true;
    } else if (
      Array.isArray(value.rows) &&
      Array.isArray(value.columns) &&
      [value.table, ...value.columns].every((name) => /^[a-z]\w*$/.test(name))
    ) {
      yield value;
    } else throw damaged(`line ${number} is not rows of a table`);
    checksum.update(`${line}\n`);
  }
  if (!ended) throw damaged("it is cut short");
}

/** Reads the file twice: first to check all of it, then to write. */
export async function restore(env: Settings, folder: string, path: string): Promise<void> {
  const header = { schema: 0 };
  let last: TablePage | undefined;
  for await (const rows of readBackup(path, header)) last = rows;
  refuseNewerSchema(header.schema);
  if (last?.table !== "vault") throw damaged("it holds no vault key");
  const wrapped = Object.fromEntries(
    last.columns.map((column, i) => [column, last.rows[0]?.[i]]),
  ) as unknown as WrappedVaultKey;
  if (setting(env, "COVAULT_ROOT_KEY") && !(await openKeyring(readKey(env, "COVAULT_ROOT_KEY"), wrapped))) {
    throw badSetting(
      "COVAULT_ROOT_KEY",
      "does not open this backup, so nothing was written. Use the key from when it was made.",
    );
  }
  if (!setting(env, "LIBSQL_URL")) prepareFolder(folder);
  await withDatabase(env, folder, "any", (connect) =>
    loadTables(new Database(connect, TIME_BUDGET_MS), header.schema, readBackup(path, header)),
  );
}
