import { closeSync, openSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { type FileDatabase, openFile } from "../store/file.ts";
import { remoteConnector } from "../store/remote.ts";
import { readRemoteDatabase, type Settings, setting } from "../vault/config.ts";

export const DATABASE_FILE = "vault.db";

/** The database that LIBSQL_URL names, or else the file in the data folder. */
export function openDatabase(env: Settings, folder: string): FileDatabase {
  const url = setting(env, "LIBSQL_URL");
  if (url?.startsWith("file:")) return openFile(url);
  if (url !== undefined)
    return { connect: remoteConnector(readRemoteDatabase(env)), checkpoint: async () => {}, close() {} };
  const path = join(folder, DATABASE_FILE);
  // Made here for its mode, which SQLite then gives the write-ahead log too.
  closeSync(openSync(path, "a", 0o600));
  return openFile(pathToFileURL(path).href);
}
