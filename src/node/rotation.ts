import { existsSync, linkSync, readFileSync, renameSync } from "node:fs";
import { join } from "node:path";
import { fromBase64 } from "../protocol/bytes.ts";
import { Database } from "../store/database.ts";
import { readKey, type Settings, setting } from "../vault/core/config.ts";
import { endRotation, setRootKeys } from "../vault/lifecycle/root-key.ts";
import { keepKey, ROOT_KEY_FILE, syncFolder } from "./data-folder.ts";
import { withDatabase } from "./database.ts";

/** Gives what to tell the operator. At every point, the key that a host would start with opens the vault. */
export function rotateRootKey(env: Settings, folder: string, step: "begin" | "finish" | "abort"): Promise<string> {
  return withDatabase(env, folder, "existing", async (connect) => {
    const db = new Database(connect);
    const path = join(folder, ROOT_KEY_FILE);
    const inFile = !setting(env, "COVAULT_ROOT_KEY") && existsSync(path);
    const current = readKey(inFile ? { COVAULT_ROOT_KEY: readFileSync(path, "utf8") } : env, "COVAULT_ROOT_KEY");
    if (step !== "begin") {
      await endRotation(db, current, step);
      return "Only the current root key opens the vault now.";
    }
    if (!inFile || setting(env, "COVAULT_NEW_ROOT_KEY")) {
      await setRootKeys(db, current, readKey(env, "COVAULT_NEW_ROOT_KEY"));
      return "Both keys open the vault. Give every host the new one as COVAULT_ROOT_KEY, then run this again with it and --finish.";
    }
    // This also ends a rotation that was interrupted after its rename.
    await setRootKeys(db, current);
    const next = fromBase64(keepKey(`${path}.next`));
    await setRootKeys(db, current, next);
    const old = `${path}.until-${new Date().toISOString().replace(/\W/g, "")}`;
    linkSync(path, old);
    renameSync(`${path}.next`, path);
    syncFolder(folder);
    await setRootKeys(db, next);
    return `The new root key is in ${path}. Keep a copy of it. Older backups need the old one, which is in ${old}: move it somewhere safe.`;
  });
}
