// The defaults that let a vault start on a laptop with no settings at all.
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

export const ROOT_KEY_FILE = "root.key";

export function prepareFolder(folder: string): void {
  // A folder that we made stays out of whatever repository it happens to be in.
  if (mkdirSync(folder, { recursive: true, mode: 0o700 })) writeFileSync(join(folder, ".gitignore"), "*\n");
}

/** Makes a new name in the folder survive a power cut. Windows has no such call, and needs none. */
export function syncFolder(folder: string): void {
  if (process.platform === "win32") return;
  const handle = openSync(folder, "r");
  fsyncSync(handle);
  closeSync(handle);
}

/** Reads a key file, making it first if need be. It appears whole or not at all, and racing instances agree on it. */
export function keepKey(path: string): string {
  if (!existsSync(path)) {
    const draft = `${path}.${randomId()}`;
    const file = openSync(draft, "wx", 0o600);
    try {
      writeFileSync(file, `${Buffer.from(randomBytes(KEY_BYTES)).toString("base64")}\n`);
      fsyncSync(file);
      linkSync(draft, path);
      syncFolder(dirname(path));
    } catch (error) {
      if (!existsSync(path)) throw error;
    } finally {
      closeSync(file);
      rmSync(draft);
    }
  }
  return readFileSync(path, "utf8").trim();
}

/** The root key from the settings, else from the folder. A new one is made only for a database with no vault. */
export async function rootKeyFor(env: Settings, folder: string, connect: Connector): Promise<string> {
  const given = setting(env, "COVAULT_ROOT_KEY");
  if (given !== undefined) return given;
  const path = join(folder, ROOT_KEY_FILE);
  // The second look is for an instance that made both the key and the vault in the meantime.
  if (!existsSync(path) && (await storedVaultKey(new Database(connect))) && !existsSync(path)) {
    throw badSetting(
      "COVAULT_ROOT_KEY",
      `is not set and ${path} is missing, but the database holds a vault. Supply its key.`,
    );
  }
  return keepKey(path);
}

export function withLocalDefaults(env: Settings, port: number, rootKey: string): Record<string, string> {
  const given = Object.keys(env)
    .filter((name) => /^(COVAULT|LIBSQL)_/.test(name))
    .flatMap((name) => (setting(env, name) === undefined ? [] : [[name, setting(env, name)]]));
  return {
    COVAULT_ORIGIN: `http://localhost:${port}`,
    COVAULT_SETUP_CODE: newToken("setup"),
    ...Object.fromEntries(given),
    COVAULT_ROOT_KEY: rootKey,
  };
}

/** What to tell whoever started the vault. A setup code that they chose themselves is not printed. */
export function greeting(env: Settings, settings: Settings, folder: string, setupRequired: boolean): string {
  const origin = new URL(String(settings.COVAULT_ORIGIN)).origin;
  const lines = [`Covault is running at ${origin}`, `Its data is in ${folder}`];
  if (setupRequired) {
    if (setting(env, "COVAULT_ROOT_KEY") === undefined) {
      lines.push(
        `Keep a copy of ${join(folder, ROOT_KEY_FILE)} somewhere safe: without it the vault cannot be opened.`,
      );
    }
    const chosen = setting(env, "COVAULT_SETUP_CODE") !== undefined;
    lines.push(
      "",
      `Open this link to enrol your hardware key${chosen ? ", and enter your COVAULT_SETUP_CODE" : ""}:`,
      `  ${origin}/${chosen ? "" : `#setup=${settings.COVAULT_SETUP_CODE}`}`,
    );
  }
  return lines.join("\n");
}
