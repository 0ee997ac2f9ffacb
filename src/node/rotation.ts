// `covault rotate-key`. The steps are ordered so that, wherever they are interrupted, the key that a host would start
// with still opens the vault.

import { existsSync, linkSync, readFileSync, renameSync } from "node:fs";
import { join } from "node:path";
import { type Bytes, fromBase64 } from "../protocol/bytes.ts";
import { Database } from "../store/database.ts";
import { readKey, type Settings, setting } from "../vault/core/config.ts";
import { endRotation, setRootKeys } from "../vault/lifecycle/root-key.ts";
import { readOrCreateKey, syncFolder } from "./data-folder.ts";
import { withDatabase } from "./database.ts";
import { ROOT_KEY_FILE } from "./options.ts";

/** Returns what to tell the operator. */
export function rotateRootKey(env: Settings, folder: string, step: "begin" | "finish" | "abort"): Promise<string> {
  return withDatabase(env, folder, "existing", async (connect) => {
    const db = new Database(connect);
    const path = join(folder, ROOT_KEY_FILE);
    const keyIsInFile = !setting(env, "COVAULT_ROOT_KEY") && existsSync(path);
    const keySource = keyIsInFile ? { COVAULT_ROOT_KEY: readFileSync(path, "utf8") } : env;
    const current = readKey(keySource, "COVAULT_ROOT_KEY");

    if (step !== "begin") {
      await endRotation(db, current, step);
      return "Only the current root key opens the vault now.";
    }
    if (!keyIsInFile || setting(env, "COVAULT_NEW_ROOT_KEY")) {
      await setRootKeys(db, current, readKey(env, "COVAULT_NEW_ROOT_KEY"));
      return "Both keys open the vault. Give every host the new one as COVAULT_ROOT_KEY, then run this again with it and --finish.";
    }
    return rotateKeyFile(db, folder, current);
  });
}

/** Does a whole rotation at once, for a root key that is kept in the data folder. */
async function rotateKeyFile(db: Database, folder: string, current: Bytes): Promise<string> {
  const path = join(folder, ROOT_KEY_FILE);
  const nextPath = `${path}.next`;
  const timestamp = new Date().toISOString().replace(/\W/g, "");
  const oldPath = `${path}.until-${timestamp}`;

  // Drop any second key. This ends an earlier rotation that was interrupted after its rename.
  await setRootKeys(db, current);

  // Let both keys open the vault, swap the files, and then drop the old key.
  const next = fromBase64(readOrCreateKey(nextPath));
  await setRootKeys(db, current, next);
  linkSync(path, oldPath);
  renameSync(nextPath, path);
  syncFolder(folder);
  await setRootKeys(db, next);

  return `The new root key is in ${path}. Keep a copy of it. Older backups need the old one, which is in ${oldPath}: move it somewhere safe.`;
}
