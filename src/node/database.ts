// Chooses the database on Node: the one that LIBSQL_URL names, or else a file in the data folder.

import { closeSync, existsSync, openSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { VaultError } from "../protocol/errors.ts";
import type { Connector, LostData } from "../store/database.ts";
import { type FileDatabase, openFile } from "../store/drivers/file.ts";
import { type RemoteDatabase, remoteConnector } from "../store/drivers/remote.ts";
import { readRemoteDatabase, type Settings, setting } from "../vault/core/config.ts";
import { refuseIfOnlyLogIsLeft } from "./file-faults.ts";
import { watchFile } from "./watched-file.ts";

const DATABASE_FILE = "vault.db";

/** Returns a `file:` URL for an embedded database, and the connection's settings for a server. */
export function databaseSource(env: Settings, folder: string): string | RemoteDatabase {
  const url = setting(env, "LIBSQL_URL") ?? pathToFileURL(join(folder, DATABASE_FILE)).href;
  return url.startsWith("file:") ? url : readRemoteDatabase(env);
}

/** Returns undefined for a database on a server. */
export function databasePath(env: Settings, folder: string): string | undefined {
  const source = databaseSource(env, folder);
  return typeof source === "string" ? pathOf(source) : undefined;
}

/** The driver takes `file:vault.db` to be in the working folder. */
function pathOf(url: string): string {
  return fileURLToPath(new URL(url, pathToFileURL("./")));
}

export function openDatabase(env: Settings, folder: string, onDamage?: (damage: LostData) => void): FileDatabase {
  const source = databaseSource(env, folder);
  if (typeof source !== "string") {
    // A server checkpoints by itself, and no connection to it is kept open.
    return { connect: remoteConnector(source), async checkpoint() {}, close() {} };
  }
  const path = pathOf(source);
  refuseIfOnlyLogIsLeft(path);
  // Create the file here to give it mode 0600, which SQLite copies to the write-ahead log. Never open a file that
  // exists: closing any descriptor of a file drops all the locks that this process holds on it.
  if (isLocalFileMissing(env, folder)) closeSync(openSync(join(folder, DATABASE_FILE), "a", 0o600));
  return watchFile(path, openFile(source), onDamage);
}

function isLocalFileMissing(env: Settings, folder: string): boolean {
  return !setting(env, "LIBSQL_URL") && !existsSync(join(folder, DATABASE_FILE));
}

/** Opens the database for the length of `work`. With "existing", it refuses to create a missing file. */
export async function withDatabase<Result>(
  env: Settings,
  folder: string,
  which: "existing" | "any",
  work: (connect: Connector) => Promise<Result>,
): Promise<Result> {
  if (which === "existing" && isLocalFileMissing(env, folder)) {
    throw new VaultError("not_found", `There is no vault in ${folder}. Give --data DIR, or set LIBSQL_URL.`);
  }
  const database = openDatabase(env, folder);
  return work(database.connect).finally(database.close);
}
