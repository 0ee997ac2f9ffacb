import { closeSync, existsSync, openSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { VaultError } from "../protocol/errors.ts";
import type { Connector } from "../store/database.ts";
import { type FileDatabase, openFile } from "../store/drivers/file.ts";
import { type RemoteDatabase, remoteConnector } from "../store/drivers/remote.ts";
import { readRemoteDatabase, type Settings, setting } from "../vault/core/config.ts";

const DATABASE_FILE = "vault.db";

/** The database that LIBSQL_URL names, or else the file in the data folder. A file is given as its URL. */
export function databaseSource(env: Settings, folder: string): string | RemoteDatabase {
  const url = setting(env, "LIBSQL_URL") ?? pathToFileURL(join(folder, DATABASE_FILE)).href;
  return url.startsWith("file:") ? url : readRemoteDatabase(env);
}

export function openDatabase(env: Settings, folder: string): FileDatabase {
  const source = databaseSource(env, folder);
  if (typeof source !== "string") return { connect: remoteConnector(source), checkpoint: async () => {}, close() {} };
  const path = join(folder, DATABASE_FILE);
  // Made here for its mode, which SQLite then gives the write-ahead log too. Only if it is missing: closing any
  // descriptor of a file drops the locks that this process holds on it.
  if (!setting(env, "LIBSQL_URL") && !existsSync(path)) closeSync(openSync(path, "a", 0o600));
  return openFile(source);
}

export async function withDatabase<Result>(
  env: Settings,
  folder: string,
  which: "existing" | "any",
  work: (connect: Connector) => Promise<Result>,
): Promise<Result> {
  if (which === "existing" && !setting(env, "LIBSQL_URL") && !existsSync(join(folder, DATABASE_FILE))) {
    throw new VaultError("not_found", `There is no vault in ${folder}. Give --data DIR, or set LIBSQL_URL.`);
  }
  const database = openDatabase(env, folder);
  return work(database.connect).finally(database.close);
}
