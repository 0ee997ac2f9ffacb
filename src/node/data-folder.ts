// The data folder, the root key in it, and the other defaults that let a vault start on a laptop with no settings.

import {
  closeSync,
  existsSync,
  fsyncSync,
  linkSync,
  mkdirSync,
  openSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { KEY_BYTES } from "../crypto/keyring.ts";
import { newToken, randomId } from "../crypto/tokens.ts";
import { randomBytes } from "../protocol/bytes.ts";
import { type Connector, Database } from "../store/database.ts";
import { badSetting, type Settings, setting } from "../vault/core/config.ts";
import { storedVaultKey } from "../vault/lifecycle/open.ts";
import { ROOT_KEY_FILE } from "./options.ts";

export function prepareFolder(folder: string): void {
  const created = mkdirSync(folder, { recursive: true, mode: 0o700 });
  // A new folder may be inside someone's repository, and its keys must not be committed.
  if (created) writeFileSync(join(folder, ".gitignore"), "*\n");
}

/** Makes the name of a new file in the folder survive a power cut. Windows has no such call, and needs none. */
export function syncFolder(folder: string): void {
  if (process.platform === "win32") return;
  const handle = openSync(folder, "r");
  fsyncSync(handle);
  closeSync(handle);
}

/** Reads a key file, and first creates it with a random key if it is missing. */
export function readOrCreateKey(path: string): string {
  if (!existsSync(path)) createKeyFile(path);
  return readFileSync(path, "utf8").trim();
}

/**
 * Writes a temporary file and then links it into place, so the key appears whole or not at all. Unlike a rename, a link
 * fails if the file exists. So when several instances start together, all of them use the first one's key.
 */
function createKeyFile(path: string): void {
  const temporary = `${path}.${randomId()}`;
  const file = openSync(temporary, "wx", 0o600);
  try {
    const key = Buffer.from(randomBytes(KEY_BYTES)).toString("base64");
    writeFileSync(file, `${key}\n`);
    fsyncSync(file);
    linkSync(temporary, path);
    syncFolder(dirname(path));
  } catch (error) {
    if (!existsSync(path)) throw error;
  } finally {
    closeSync(file);
    rmSync(temporary);
  }
}

/** The root key from the settings, or else from the folder. A new one is made only for a database with no vault. */
export async function rootKeyFor(env: Settings, folder: string, connect: Connector): Promise<string> {
  const given = setting(env, "COVAULT_ROOT_KEY");
  if (given !== undefined) return given;
  const path = join(folder, ROOT_KEY_FILE);
  if (!existsSync(path)) {
    const vaultKey = await storedVaultKey(new Database(connect));
    // Look for the file again, in case another instance has just made both the key and the vault.
    if (vaultKey && !existsSync(path)) {
      throw badSetting(
        "COVAULT_ROOT_KEY",
        `is not set and ${path} is missing, but the database holds a vault. Supply its key.`,
      );
    }
  }
  return readOrCreateKey(path);
}

/** The vault's settings from the environment, with a default origin and a random setup code. */
export function withLocalDefaults(env: Settings, port: number, rootKey: string): Record<string, string> {
  const given: Record<string, string> = {};
  for (const name of Object.keys(env)) {
    if (!name.startsWith("COVAULT_") && !name.startsWith("LIBSQL_")) continue;
    const value = setting(env, name);
    if (value !== undefined) given[name] = value;
  }
  return {
    COVAULT_ORIGIN: `http://localhost:${port}`,
    COVAULT_SETUP_CODE: newToken("setup"),
    ...given,
    COVAULT_ROOT_KEY: rootKey,
  };
}

/** What to tell whoever started the vault. A setup code that they chose themselves is not printed. */
export function greeting(env: Settings, settings: Settings, folder: string, setupRequired: boolean): string {
  const origin = new URL(String(settings.COVAULT_ORIGIN)).origin;
  const lines = [`Covault is running at ${origin}`, `Its data is in ${folder}`];
  if (!setupRequired) return lines.join("\n");

  if (setting(env, "COVAULT_ROOT_KEY") === undefined) {
    lines.push(`Keep a copy of ${join(folder, ROOT_KEY_FILE)} somewhere safe: without it the vault cannot be opened.`);
  }
  lines.push("");
  if (setting(env, "COVAULT_SETUP_CODE") === undefined) {
    lines.push("Open this link to enrol your hardware key:", `  ${origin}/#setup=${settings.COVAULT_SETUP_CODE}`);
  } else {
    lines.push("Open this link to enrol your hardware key, and enter your COVAULT_SETUP_CODE:", `  ${origin}/`);
  }
  return lines.join("\n");
}
