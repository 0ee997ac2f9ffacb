// `npm run deploy`: deploys one vault to Cloudflare. Its settings go up as Worker secrets, so wrangler.toml needs no edit.
// It is safe to run again, and never replaces a root key that the Worker already has. Once the vault is set up, it deletes
// the setup code, and sets COVAULT_SETUP_DONE so that no later deploy makes another.

import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { openKeyring, type WrappedVaultKey } from "../src/crypto/keyring.ts";
import { newToken } from "../src/crypto/tokens.ts";
import { prepareFolder, rootKeyFor } from "../src/node/data-folder.ts";
import { ROOT_KEY_FILE } from "../src/node/options.ts";
import { Database } from "../src/store/database.ts";
import { remoteConnector } from "../src/store/drivers/remote.ts";
import {
  badSetting,
  readKey,
  readOrigin,
  readRemoteDatabase,
  readSetupCode,
  type Settings,
  setting,
} from "../src/vault/core/config.ts";
import { storedSetupDone, storedVaultKey } from "../src/vault/lifecycle/open.ts";

/** All that a deploy needs from the outside. tasks/deploy.ts supplies the real terminal and Wrangler. */
export interface Deployment {
  env: Settings;
  /** Remembers the origin and the database between deploys, and holds a root key that was made here. */
  folder: string;
  dryRun: boolean;
  changeOrigin: boolean;
  say(text: string): void;
  /** Unset when there is no terminal. */
  ask: ((question: string, hidden: boolean) => Promise<string>) | undefined;
  /** Runs Wrangler. With `show`, its output goes to the terminal and is not returned. */
  wrangler(args: string[], show: boolean): { ok: boolean; stdout: string; stderr: string };
  /** Asks the deployed vault whether it is set up. It is for a deploy that does not have the database's token. */
  saysSetUp?(origin: string): Promise<boolean>;
}

type Secrets = Record<string, string>;

/** Where the vault is deployed. It is remembered between deploys. */
type Target = Record<"COVAULT_ORIGIN" | "LIBSQL_URL", string>;

/** Matches the JSON array among Wrangler's other output: `[]`, or from a line that starts with `[` to one with `]`. */
const JSON_ARRAY = /^\[(?:\]|[\s\S]*^\])/m;

const HOW_TO_GET = {
  COVAULT_ORIGIN:
    "It is the vault's public address: https://covault.YOUR-SUBDOMAIN.workers.dev, or a host in a domain that you have on Cloudflare. Choose it with care, since hardware keys are tied to it.",
  LIBSQL_URL: "It is the database's URL. With Turso: `turso db create covault`, then `turso db show covault --url`.",
  LIBSQL_AUTH_TOKEN: "It is the database's token. With Turso: `turso db tokens create covault`.",
};

export async function deployVault(deployment: Deployment): Promise<void> {
  const { env, folder, say } = deployment;
  const rememberedPath = join(folder, "settings.json");
  const remembered: Secrets = existsSync(rememberedPath) ? JSON.parse(readFileSync(rememberedPath, "utf8")) : {};
  const target = await readTarget(deployment, remembered);
  const chosenCode = readSetupCode(env);
  // Check a given root key now, so that a dry run reports a malformed one too.
  if (setting(env, "COVAULT_ROOT_KEY")) readKey(env, "COVAULT_ROOT_KEY");

  if (deployment.dryRun) {
    runWrangler(deployment, ["deploy", "--dry-run"]);
    say("The settings are well formed and the Worker builds. Nothing was sent to Cloudflare or the database.");
    return;
  }

  const existing = existingSecrets(deployment);
  const isFirstDeploy = !existing.has("COVAULT_ROOT_KEY");
  const secrets: Secrets = { ...target };
  prepareFolder(folder);

  let isSetUp = existing.has("COVAULT_SETUP_DONE");
  const workerHasToken =
    !isFirstDeploy && existing.has("LIBSQL_AUTH_TOKEN") && target.LIBSQL_URL === remembered.LIBSQL_URL;
  if (!workerHasToken || setting(env, "LIBSQL_AUTH_TOKEN")) {
    secrets.LIBSQL_AUTH_TOKEN = await settingOrAsk(deployment, "LIBSQL_AUTH_TOKEN");
    // This read also proves that the URL and the token work, before anything is uploaded.
    const connect = remoteConnector(readRemoteDatabase(secrets));
    const vaultKey = await storedVaultKey(new Database(connect));
    if (isFirstDeploy) {
      secrets.COVAULT_ROOT_KEY = await rootKeyFor(env, folder, connect);
      if (vaultKey) await requireRootKeyOpens(secrets, vaultKey);
    }
    isSetUp ||= await storedSetupDone(new Database(connect));
  } else {
    isSetUp ||= (await deployment.saysSetUp?.(target.COVAULT_ORIGIN)) ?? false;
  }
  if (isSetUp) {
    secrets.COVAULT_SETUP_DONE = "1";
  } else if (chosenCode || !existing.has("COVAULT_SETUP_CODE")) {
    secrets.COVAULT_SETUP_CODE = chosenCode ?? newToken("setup");
  }

  // This comes before the upload, which may set the secrets and still fail at a later step.
  sayWhereRootKeyIs(deployment, isFirstDeploy);
  upload(deployment, secrets);
  writeFileSync(rememberedPath, JSON.stringify(target, null, 2));
  if (isSetUp && existing.has("COVAULT_SETUP_CODE")) {
    say("The vault is set up, so its setup code will be deleted from the Worker.");
    runWrangler(deployment, ["secret", "delete", "COVAULT_SETUP_CODE"]);
  }

  say(`\nCovault is deployed at ${target.COVAULT_ORIGIN}`);
  if (isSetUp) {
    say("It has been set up, and accepts no setup code.");
    return;
  }
  if (secrets.COVAULT_SETUP_CODE && !chosenCode) {
    say(`Open this link to enrol your hardware key:\n  ${target.COVAULT_ORIGIN}/#setup=${secrets.COVAULT_SETUP_CODE}`);
  } else {
    say(
      "If it is not set up yet, open it and enter the setup code. To choose a new code, deploy with COVAULT_SETUP_CODE set.",
    );
  }
  say("Once it is set up, deploy again. That deletes the setup code from the Worker.");
}

async function requireRootKeyOpens(secrets: Secrets, vaultKey: WrappedVaultKey): Promise<void> {
  const keys = await openKeyring(readKey(secrets, "COVAULT_ROOT_KEY"), vaultKey);
  if (!keys) throw badSetting("COVAULT_ROOT_KEY", "does not open the vault that this database already holds.");
}

function sayWhereRootKeyIs({ env, folder, say }: Deployment, isFirstDeploy: boolean): void {
  if (!isFirstDeploy) {
    say("The Worker already has a root key, which stays as it is.");
    return;
  }
  if (setting(env, "COVAULT_ROOT_KEY")) {
    say("Keep a copy of COVAULT_ROOT_KEY somewhere safe.");
  } else {
    say(`The root key is in ${join(folder, ROOT_KEY_FILE)}. Keep a copy of it somewhere safe, away from the database.`);
  }
  say("Cloudflare will never show it again, and without it the vault cannot be opened.");
}

/** Takes a setting from the environment, or else from the last deploy, or else asks for it on the terminal. */
async function settingOrAsk(
  { env, say, ask }: Deployment,
  name: keyof typeof HOW_TO_GET,
  remembered: Secrets = {},
): Promise<string> {
  const known = setting(env, name) ?? remembered[name];
  if (known !== undefined) return known;
  if (ask) {
    say(`\n${name} is not set. ${HOW_TO_GET[name]}`);
    const hidden = name === "LIBSQL_AUTH_TOKEN";
    const answer = (await ask(`${name}: `, hidden)).trim();
    if (answer) return answer;
  }
  throw badSetting(name, `is not set. ${HOW_TO_GET[name]}`);
}

async function readTarget(deployment: Deployment, remembered: Secrets): Promise<Target> {
  const givenOrigin = await settingOrAsk(deployment, "COVAULT_ORIGIN", remembered);
  const { origin, protocol } = readOrigin({ COVAULT_ORIGIN: givenOrigin });
  if (protocol !== "https:") throw badSetting("COVAULT_ORIGIN", "must use https for a deploy.");
  if (remembered.COVAULT_ORIGIN && remembered.COVAULT_ORIGIN !== origin && !deployment.changeOrigin) {
    const warning = `was ${remembered.COVAULT_ORIGIN}, and a new host strands every hardware key.`;
    throw badSetting("COVAULT_ORIGIN", `${warning} If you mean it, pass --change-origin.`);
  }

  const databaseUrl = await settingOrAsk(deployment, "LIBSQL_URL", remembered);
  // This throws if the URL is malformed.
  readRemoteDatabase({ LIBSQL_URL: databaseUrl });
  return { COVAULT_ORIGIN: origin, LIBSQL_URL: databaseUrl };
}

/** The names of the Worker's secrets. Only a clear "no such Worker" counts as none: a guess could replace a root key. */
function existingSecrets({ wrangler }: Deployment): Set<string> {
  if (!wrangler(["whoami", "--json"], false).ok) {
    throw new Error("Wrangler is not signed in to Cloudflare. Run `npx wrangler login`, then deploy again.");
  }
  const { ok, stdout, stderr } = wrangler(["secret", "list", "--format", "json"], false);
  if (!ok && /Worker "[^"]+" not found/.test(stderr)) return new Set();

  const json = JSON_ARRAY.exec(stdout)?.[0];
  if (!ok || json === undefined) {
    throw new Error(`Wrangler could not list the Worker's secrets, so nothing was changed.\n${stderr}`);
  }
  const secrets: { name: string }[] = JSON.parse(json);
  return new Set(secrets.map(({ name }) => name));
}

/** The secrets go in a private file, because any user of the machine can read a command line. */
function upload(deployment: Deployment, secrets: Secrets): void {
  const file = join(deployment.folder, "upload.json");
  const { hostname } = readOrigin(secrets);
  const domainArgs = hostname.endsWith(".workers.dev") ? [] : ["--domain", hostname];
  try {
    writeFileSync(file, JSON.stringify(secrets), { mode: 0o600 });
    runWrangler(deployment, ["deploy", "--secrets-file", file, ...domainArgs]);
  } finally {
    rmSync(file, { force: true });
  }
}

function runWrangler({ wrangler }: Deployment, args: string[]): void {
  const { ok } = wrangler(args, true);
  if (!ok) throw new Error("Wrangler failed; its messages are above. It is safe to deploy again.");
}
