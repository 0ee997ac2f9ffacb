// `covault backup` and `covault restore`, for whoever can open the database itself.

import { setImmediate } from "node:timers/promises";
import { openKeyring } from "../crypto/keyring.ts";
import { backupLines, checkBackup, readBackup, type TablePage } from "../protocol/backup-file.ts";
import { VaultError } from "../protocol/errors.ts";
import { type Connector, Database } from "../store/database.ts";
import type { RemoteDatabase } from "../store/drivers/remote.ts";
import { openSnapshot } from "../store/drivers/snapshot.ts";
import { dumpTables, schemaVersionOf, VaultChanged } from "../store/dump.ts";
import { loadTables } from "../store/load.ts";
import { refuseNewerSchema } from "../store/migrations.ts";
import { badSetting, readKey, type Settings, setting } from "../vault/core/config.ts";
import { vaultKeyIn } from "../vault/lifecycle/key-page.ts";
import { storedVaultKey, systemClock } from "../vault/lifecycle/open.ts";
import { linesOf, requireReplaceable } from "./backup-path.ts";
import { prepareFolder } from "./data-folder.ts";
import { databaseSource, withDatabase } from "./database.ts";
import { writePrivateFile } from "./private-file.ts";

const TIME_BUDGET_MS = 3_600_000;
const TRIES_WITHOUT_SNAPSHOT = 5;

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
  async function fill(write: (data: Uint8Array) => void): Promise<void> {
    const header = { schema: await schemaVersionOf(db), created_at: systemClock() };
    for await (const line of backupLines(header, dumpTables(db))) {
      write(line);
      // The file driver never waits, so without this Ctrl-C would be noticed only at the end.
      await setImmediate();
    }
  }
  await writePrivateFile(path, fill, { isSlow: true });
}

/** Reads the file twice: first to check all of it, and then to write it to the database. */
export async function restore(env: Settings, folder: string, path: string): Promise<void> {
  const { keyPage, ...header } = await checkBackup(linesOf(path));
  refuseNewerSchema(header.schema);
  if (setting(env, "COVAULT_ROOT_KEY")) await requireRootKeyOpens(env, keyPage);

  if (!setting(env, "LIBSQL_URL")) prepareFolder(folder);
  await withDatabase(env, folder, "any", (connect) => {
    const db = new Database(connect, TIME_BUDGET_MS);
    return loadTables(db, header, readBackup(linesOf(path)));
  });
}

async function requireRootKeyOpens(env: Settings, keyPage: TablePage): Promise<void> {
  if (await openKeyring(readKey(env, "COVAULT_ROOT_KEY"), vaultKeyIn(keyPage))) return;
  const problem = "does not open this backup, so nothing was written. Use the key from when it was made.";
  throw badSetting("COVAULT_ROOT_KEY", problem);
}
