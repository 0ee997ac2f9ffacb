// A local host must not take a database that has lost its contents for a new one. So its data folder remembers that it has
// been used, and the host refuses to start with nothing, or with a damaged file. Refusing changes none of the data.

import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { VaultError } from "../protocol/errors.ts";
import { type Connector, Database, LostData } from "../store/database.ts";
import { badSetting, type Settings, setting } from "../vault/core/config.ts";
import { copiesAmong, prefixOf } from "../vault/lifecycle/backup-copies.ts";
import { storedVaultKey } from "../vault/lifecycle/open.ts";
import { databasePath } from "./database.ts";
import { damaged, findDamage, sizeOf } from "./file-faults.ts";
import { ROOT_KEY_FILE } from "./options.ts";
import { vaultsSetUpIn } from "./used-setup-code.ts";

const USED_MARKER = "in-use";
/** What the marker holds if the host's last start used that setting. Otherwise it is empty. */
const USED_WITH_URL = "LIBSQL_URL\n";

function readMarker(folder: string): string | undefined {
  const path = join(folder, USED_MARKER);
  return existsSync(path) ? readFileSync(path, "utf8") : undefined;
}

/** Call it once the host has opened its database. */
export function markAsUsed(env: Settings, folder: string): void {
  const text = setting(env, "LIBSQL_URL") ? USED_WITH_URL : "";
  if (readMarker(folder) !== text) writeFileSync(join(folder, USED_MARKER), text, { mode: 0o600 });
}

/**
 * Whether the folder's own database has held a vault. It knows nothing of one that LIBSQL_URL names. A key alone proves
 * nothing: it may have been put there for a restore, or by a first start that was killed.
 */
export function hasBeenUsed(env: Settings, folder: string): boolean {
  if (setting(env, "LIBSQL_URL")) return false;
  return readMarker(folder) !== undefined || vaultsSetUpIn(folder).length > 0;
}

/** Call it before the file is opened, since that would create it, and closing it would move its log into it. */
export async function requireSoundFile(env: Settings, folder: string): Promise<void> {
  const path = databasePath(env, folder);
  if (path === undefined) return;

  // The marks are read first, in case another instance is just making both them and the file.
  const isUsed = hasBeenUsed(env, folder);
  const hasKey = existsSync(join(folder, ROOT_KEY_FILE));
  if (!existsSync(path)) {
    if (isUsed) throw damaged(path, "is missing, though its data folder has held a vault");
  } else if (sizeOf(path) === 0 && (isUsed || hasKey)) {
    throw damaged(path, "is empty, though its data folder has held a vault");
  }
  const damage = await findDamage(path);
  if (damage) throw damage;
}

export async function requireVaultIfUsed(env: Settings, folder: string, connect: Connector): Promise<void> {
  const isUsed = hasBeenUsed(env, folder);
  const vaultKey = await storedVaultKey(new Database(connect));
  if (isUsed && !vaultKey)
    throw new LostData("The database holds no vault, though the data folder has been used for one.");
}

/** Adds the paths that only the operator should see to an error about lost data. Any other is returned as it is. */
export async function withWayBack(error: unknown, env: Settings, folder: string): Promise<unknown> {
  if (!(error instanceof LostData)) return error;
  const forNewVault = "For a new vault, give another --data.";
  // Nothing is lost in this case, and restoring a backup would split the vault in two.
  if (!setting(env, "LIBSQL_URL") && readMarker(folder) === USED_WITH_URL) {
    return badSetting("LIBSQL_URL", `is not set, but ${folder} was last used with it. Set it again. ${forNewVault}`);
  }

  const sentences = [error.message];
  const backups = setting(env, "COVAULT_BACKUP_DIR");
  if (backups !== undefined) {
    const latest = await latestBackup(backups, folder);
    sentences.push(latest ? `Use the file ${latest}.` : "None was found in COVAULT_BACKUP_DIR.");
  }
  sentences.push(`Keep what is in ${folder}, and follow "When the data is damaged" in docs/operate.md.`, forNewVault);
  return new VaultError(error.code, sentences.join(" "), error.details);
}

/** Other vaults may share the backups' folder, so only a copy of one that was set up in `folder` counts. */
async function latestBackup(backups: string, folder: string): Promise<string | undefined> {
  try {
    const names = readdirSync(backups);
    const prefixes = await Promise.all(vaultsSetUpIn(folder).map(prefixOf));
    const copies = prefixes.flatMap((prefix) => copiesAmong(names, prefix, Infinity));
    const [latest] = copies.sort((a, b) => b.at - a.at);
    return latest && resolve(backups, latest.name);
  } catch {
    return undefined;
  }
}
