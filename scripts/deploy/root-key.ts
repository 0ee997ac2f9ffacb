// Finds the root key for a Worker that has none, and makes sure that the user has a copy. Cloudflare never shows it again.

import { existsSync } from "node:fs";
import { join } from "node:path";
import { openKeyring, type WrappedVaultKey } from "../../src/crypto/keyring.ts";
import { prepareFolder, readOrCreateKey } from "../../src/node/data-folder.ts";
import { ROOT_KEY_FILE } from "../../src/node/options.ts";
import { badSetting, readKey, setting } from "../../src/vault/core/config.ts";
import type { Deployment } from "./deployment.ts";

const NAME = "COVAULT_ROOT_KEY";

/** With no terminal, only a key that was given is known to be kept. A file on a CI machine is gone when its job ends. */
export function requireWayToKeepKey({ env, ask, folder }: Deployment): void {
  if (ask || setting(env, NAME)) return;
  const path = join(folder, ROOT_KEY_FILE);
  const source = existsSync(path) ? `Take the key in ${path}` : "Make a key with `openssl rand -base64 32`";
  throw badSetting(NAME, `is not set. ${source}, keep a copy of it somewhere safe, and deploy again with it set.`);
}

interface Existing {
  /** Whether there is already a vault that the key must open. If so, no new key is made. */
  hasVault: boolean;
  /** That vault's key, if the deploy can read it. */
  vaultKey: WrappedVaultKey | undefined;
}

export async function firstRootKey(deployment: Deployment, { hasVault, vaultKey }: Existing): Promise<string> {
  const { env, folder, say } = deployment;
  const given = setting(env, NAME);
  const path = join(folder, ROOT_KEY_FILE);
  if (hasVault && !given && !existsSync(path)) {
    throw badSetting(NAME, `is not set and ${path} is missing, but there is already a vault. Supply its key.`);
  }

  prepareFolder(folder);
  const key = given ?? readOrCreateKey(path);
  const keyBytes = readKey({ [NAME]: key }, NAME);
  if (vaultKey && !(await openKeyring(keyBytes, vaultKey))) {
    throw badSetting(NAME, "does not open the vault that this database already holds.");
  }

  say(`\nThe root key is in ${given ? NAME : path}. Keep a copy of it somewhere safe, away from the database.`);
  say("Cloudflare will never show it again, and without it neither the vault nor a backup can be opened.");
  if (!given) await requireCopy(deployment, key);
  return key;
}

/** Pasting the key back shows that the copy exists and is whole, which a "yes" would not. */
async function requireCopy({ ask, say }: Deployment, key: string): Promise<void> {
  for (;;) {
    const pasted = (await ask?.("Paste the key from your copy: ", true))?.trim();
    if (pasted === key) return;
    if (!pasted) throw new Error("The root key has no copy yet, so nothing was deployed. Make one, and deploy again.");
    say("That is not the root key.");
  }
}
