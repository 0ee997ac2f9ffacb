// Takes a vault to Cloudflare. Every setting travels as a Worker secret, so wrangler.toml needs no edit.
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { openKeyring } from "../src/crypto/keyring.ts";
import { newToken } from "../src/crypto/tokens.ts";
import { prepareFolder, ROOT_KEY_FILE, rootKeyFor } from "../src/node/data-folder.ts";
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
import { storedVaultKey } from "../src/vault/lifecycle/open.ts";

export interface Deployment {
  env: Settings;
  /** Remembers the origin and the database between deploys, and holds a root key that was made here. */
  folder: string;
  dryRun: boolean;
  changeOrigin: boolean;
  say(text: string): void;
  /** Unset when there is no terminal. */
  ask: ((question: string, hidden: boolean) => Promise<string>) | undefined;
  wrangler(words: string[], show: boolean): { ok: boolean; stdout: string; stderr: string };
}

type Secrets = Record<string, string>;

const HOW_TO_GET = {
  COVAULT_ORIGIN:
    "It is the vault's public address: https://covault.YOUR-SUBDOMAIN.workers.dev, or a host in a domain that you have on Cloudflare. Choose it with care, since hardware keys are tied to it.",
  LIBSQL_URL: "It is the database's URL. With Turso: `turso db create covault`, then `turso db show covault --url`.",
  LIBSQL_AUTH_TOKEN: "It is the database's token. With Turso: `turso db tokens create covault`.",
};

export async function deployVault(deployment: Deployment): Promise<void> {
  const { env, folder, say } = deployment;
  const memory = join(folder, "settings.json");
  const remembered: Secrets = existsSync(memory) ? JSON.parse(readFileSync(memory, "utf8")) : {};
  const target = await readTarget(deployment, remembered);
  const chosenCode = readSetupCode(env);
  if (setting(env, "COVAULT_ROOT_KEY")) readKey(env, "COVAULT_ROOT_KEY");

  if (deployment.dryRun) {
    run(deployment, ["deploy", "--dry-run"]);
    say("The settings are well formed and the Worker builds. Nothing was sent to Cloudflare or the database.");
    return;
  }

  const existing = existingSecrets(deployment);
  const isNew = !existing.has("COVAULT_ROOT_KEY");
  const secrets: Secrets = { ...target };
  prepareFolder(folder);

  const reuseToken = !isNew && existing.has("LIBSQL_AUTH_TOKEN") && target.LIBSQL_URL === remembered.LIBSQL_URL;
  if (!reuseToken || setting(env, "LIBSQL_AUTH_TOKEN")) {
    secrets.LIBSQL_AUTH_TOKEN = await need(deployment, "LIBSQL_AUTH_TOKEN");
    const connect = remoteConnector(readRemoteDatabase(secrets));
    const stored = await storedVaultKey(new Database(connect));
    if (isNew) {
      secrets.COVAULT_ROOT_KEY = await rootKeyFor(env, folder, connect);
      if (stored && !(await openKeyring(readKey(secrets, "COVAULT_ROOT_KEY"), stored))) {
        throw badSetting("COVAULT_ROOT_KEY", "does not open the vault that this database already holds.");
      }
    }
  }
  if (chosenCode || !existing.has("COVAULT_SETUP_CODE")) secrets.COVAULT_SETUP_CODE = chosenCode ?? newToken("setup");

  // Said before the upload, which may set the secrets and still fail at a later step.
  if (!isNew) say("The Worker already has a root key, which stays as it is.");
  else if (setting(env, "COVAULT_ROOT_KEY")) say("Keep a copy of COVAULT_ROOT_KEY somewhere safe.");
  else
    say(`The root key is in ${join(folder, ROOT_KEY_FILE)}. Keep a copy of it somewhere safe, away from the database.`);
  if (isNew) say("Cloudflare will never show it again, and without it the vault cannot be opened.");

  upload(deployment, secrets);
  writeFileSync(memory, JSON.stringify(target, null, 2));
  say(`\nCovault is deployed at ${target.COVAULT_ORIGIN}`);
  if (secrets.COVAULT_SETUP_CODE && !chosenCode) {
    say(`Open this link to enrol your hardware key:\n  ${target.COVAULT_ORIGIN}/#setup=${secrets.COVAULT_SETUP_CODE}`);
  } else {
    say(
      "If it is not set up yet, open it and enter the setup code. To choose a new code, deploy with COVAULT_SETUP_CODE set.",
    );
  }
}

async function need(deployment: Deployment, name: keyof typeof HOW_TO_GET, remembered: Secrets = {}): Promise<string> {
  const known = setting(deployment.env, name) ?? remembered[name];
  if (known !== undefined) return known;
  if (deployment.ask) deployment.say(`\n${name} is not set. ${HOW_TO_GET[name]}`);
  const answer = (await deployment.ask?.(`${name}: `, name === "LIBSQL_AUTH_TOKEN"))?.trim();
  if (!answer) throw badSetting(name, `is not set. ${HOW_TO_GET[name]}`);
  return answer;
}

async function readTarget(
  deployment: Deployment,
  remembered: Secrets,
): Promise<Record<"COVAULT_ORIGIN" | "LIBSQL_URL", string>> {
  const { origin, protocol } = readOrigin({ COVAULT_ORIGIN: await need(deployment, "COVAULT_ORIGIN", remembered) });
  if (protocol !== "https:") throw badSetting("COVAULT_ORIGIN", "must use https for a deploy.");
  if (remembered.COVAULT_ORIGIN && remembered.COVAULT_ORIGIN !== origin && !deployment.changeOrigin) {
    const warning = `was ${remembered.COVAULT_ORIGIN}, and a new host strands every hardware key.`;
    throw badSetting("COVAULT_ORIGIN", `${warning} If you mean it, pass --change-origin.`);
  }
  const LIBSQL_URL = await need(deployment, "LIBSQL_URL", remembered);
  readRemoteDatabase({ LIBSQL_URL });
  return { COVAULT_ORIGIN: origin, LIBSQL_URL };
}

/** Only a clear "no such Worker" counts as having no secrets: a guess could replace a root key. */
function existingSecrets({ wrangler }: Deployment): Set<string> {
  if (!wrangler(["whoami", "--json"], false).ok) {
    throw new Error("Wrangler is not signed in to Cloudflare. Run `npx wrangler login`, then deploy again.");
  }
  const { ok, stdout, stderr } = wrangler(["secret", "list", "--format", "json"], false);
  if (!ok && /Worker "[^"]+" not found/.test(stderr)) return new Set();
  const json = ok ? /^\[(?:\]|[\s\S]*^\])/m.exec(stdout)?.[0] : undefined;
  if (json === undefined)
    throw new Error(`Wrangler could not list the Worker's secrets, so nothing was changed.\n${stderr}`);
  return new Set((JSON.parse(json) as { name: string }[]).map(({ name }) => name));
}

/** The secrets go in a private file, since a command line is there for any user of the machine to read. */
function upload(deployment: Deployment, secrets: Secrets): void {
  const file = join(deployment.folder, "upload.json");
  const { hostname } = readOrigin(secrets);
  const domain = hostname.endsWith(".workers.dev") ? [] : ["--domain", hostname];
  try {
    writeFileSync(file, JSON.stringify(secrets), { mode: 0o600 });
    run(deployment, ["deploy", "--secrets-file", file, ...domain]);
  } finally {
    rmSync(file, { force: true });
  }
}

function run({ wrangler }: Deployment, words: string[]): void {
  if (!wrangler(words, true).ok)
    throw new Error("Wrangler failed; its messages are above. It is safe to deploy again.");
}
