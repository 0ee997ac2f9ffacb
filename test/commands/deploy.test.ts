// The decisions of a deploy, against mocks of Cloudflare and Turso. Wrangler is stood in for, because it is slow to start;
// test/clients/wrangler.test.ts runs the real one.
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { parse } from "smol-toml";
import { expect, onTestFinished, test } from "vitest";
import { deployVault } from "../../scripts/deploy/deploy.ts";
import { deployedRuntime } from "../../scripts/workerd.ts";
import { CLOUDFLARE_API_TOKEN, mockCloudflare } from "../support/cloudflare.ts";
import { scratchFolder } from "../support/commands.ts";
import { newRootKey, startDatabase } from "../support/hosts.ts";
import { freshTurso, TURSO_API_TOKEN } from "../support/turso.ts";
import { freshVault, ok } from "../support/vault.ts";

const WORKERS_DEV = "https://covault.acme.workers.dev";
const CUSTOM = { COVAULT_ORIGIN: "https://vault.example.com" };
const NO_KEY = { COVAULT_ROOT_KEY: "" };

function mockWrangler(user) {
  const { cloudflare } = user;
  const printed = (json) => ({ ok: true, stdout: JSON.stringify(json, null, 2), stderr: "" });

  async function upload(name, args) {
    const file = args[args.indexOf("--secrets-file") + 1];
    expect(statSync(file).mode & 0o777).toBe(0o600);
    const secrets = Object.entries(JSON.parse(readFileSync(file, "utf8")));
    const bindings = secrets.map(([name, text]) => ({ name, text, type: "secret_text" }));
    const isStandalone = args.includes("--env=standalone");
    if (isStandalone) bindings.push({ name: "VAULT", type: "durable_object_namespace", class_name: "VaultObject" });
    if (args.includes("--config")) {
      const config = parse(readFileSync(args[args.indexOf("--config") + 1], "utf8"));
      const [{ binding, bucket_name }] = (isStandalone ? config.env.standalone : config).r2_buckets;
      bindings.push({ name: binding, type: "r2_bucket", bucket_name });
    }
    const metadata = {
      compatibility_date: deployedRuntime().compatibilityDate,
      keep_bindings: ["secret_text"],
      bindings,
    };
    await cloudflare.upload(
      name,
      metadata,
      readFileSync(isStandalone ? "dist/standalone.js" : "dist/worker.js", "utf8"),
    );
    if (user.failsAfterUpload) return { ok: false };

    const domains = args.filter((_, index) => args[index - 1] === "--domain");
    if (domains.length > 0) cloudflare.setDomains(name, domains);
    cloudflare.workers.get(name).workersDev = domains.length === 0;
    return { ok: true };
  }

  return async (args, { env } = {}) => {
    user.commands.push(args.join(" "));
    const [command] = args;
    if (command === "login") user.isSignedIn = true;
    if (!user.isSignedIn) return { ok: false, stdout: "", stderr: "Not logged in." };
    if (command === "auth") return printed({ type: "oauth", token: CLOUDFLARE_API_TOKEN });
    if (command === "whoami") return printed({ accounts: cloudflare.accounts });
    if (command === "secret") await cloudflare.deleteSecret(env.WRANGLER_CI_OVERRIDE_NAME, args[2]);
    return args.includes("--secrets-file") ? upload(env.WRANGLER_CI_OVERRIDE_NAME, args) : { ok: true };
  };
}

/** A user with empty accounts, whose shell has a root key and Turso's API token. */
async function newUser() {
  const [cloudflare, turso] = await Promise.all([mockCloudflare(), freshTurso()]);
  const user = { cloudflare, turso, folder: scratchFolder(), said: "", commands: [], isSignedIn: true };
  const shell = {
    CLOUDFLARE_API_BASE_URL: cloudflare.url,
    TURSO_API_URL: turso.url,
    TURSO_API_TOKEN,
    COVAULT_ROOT_KEY: newRootKey(),
  };
  /** With `answers`, there is a terminal, and they are typed into it in turn. */
  user.deploy = async (env = {}, { answers, ...options } = {}) => {
    user.said = "";
    const ask = async () => {
      const answer = answers.shift();
      return typeof answer === "function" ? answer() : answer;
    };
    await deployVault({
      env: { ...shell, ...env },
      folder: user.folder,
      waitSeconds: 0,
      say: (text) => {
        user.said += `${text}\n`;
      },
      ask: answers && ask,
      wrangler: mockWrangler(user),
      fetchVault: (url, init) => fetch(cloudflare.edgeUrl(url), init),
      ...options,
    });
    expect(answers ?? []).toEqual([]);
  };
  user.deployAndSetUp = async (...args) => {
    await user.deploy(...args);
    return cloudflare.setUpFrom(user.said);
  };
  user.keyFile = () => readFileSync(join(user.folder, "root.key"), "utf8").trim();
  return user;
}

const onAnotherMachine = () => ({ folder: scratchFolder() });

test("a first deploy signs in, makes a root key, and goes on only once a copy of it is pasted back", async () => {
  const user = await newUser();
  user.isSignedIn = false;
  await expect(user.deploy(NO_KEY, { answers: ["", "yes", ""] })).rejects.toThrow("has no copy yet");
  await expect(user.deploy(NO_KEY)).rejects.toThrow(/COVAULT_ROOT_KEY is not set. Take the key in .*root\.key/);
  await expect(user.deploy(NO_KEY, onAnotherMachine())).rejects.toThrow("openssl rand");
  expect(user.cloudflare.workers.size).toBe(0);

  await user.deploy(NO_KEY, { answers: ["", user.keyFile] });
  const { COVAULT_ROOT_KEY, COVAULT_SETUP_CODE, LIBSQL_AUTH_TOKEN } = user.cloudflare.secretsOf();
  expect(user.keyFile()).toBe(COVAULT_ROOT_KEY);
  expect(user.said).toContain(`${WORKERS_DEV}/#setup=${COVAULT_SETUP_CODE}`);
  for (const secret of [COVAULT_ROOT_KEY, LIBSQL_AUTH_TOKEN, TURSO_API_TOKEN, CLOUDFLARE_API_TOKEN]) {
    expect(user.said + user.commands).not.toContain(secret);
  }
  expect(readdirSync(user.folder)).not.toContain("upload.json");
  expect([...user.turso.databases]).toEqual(["covault"]);
});

test("a later deploy never replaces the root key or the database, from any machine", async () => {
  const user = await newUser();
  const { cloudflare } = user;
  await user.deployAndSetUp();
  await user.deploy();
  const before = cloudflare.secretsOf();
  await user.deploy({ COVAULT_ROOT_KEY: newRootKey(), TURSO_DATABASE: "other" }, onAnotherMachine());
  await user.deploy({ ...NO_KEY, TURSO_API_TOKEN: "" }, onAnotherMachine());
  expect(cloudflare.secretsOf()).toEqual(before);

  cloudflare.failing = /settings$/;
  await expect(user.deploy({ COVAULT_ROOT_KEY: newRootKey() })).rejects.toThrow("nothing was deployed");
  cloudflare.failing = undefined;
  cloudflare.workers.get("covault").bindings.find(({ name }) => name === "COVAULT_ROOT_KEY").type = "plain_text";
  await expect(user.deploy()).rejects.toThrow("is not a secret");
});

test("what cannot be worked out is named, along with the choices", async () => {
  const user = await newUser();
  const { cloudflare, turso } = user;
  cloudflare.accounts.push({ id: "account-2", name: "Side project" });
  await expect(user.deploy()).rejects.toThrow(/CLOUDFLARE_ACCOUNT_ID is not set.*account-2 \(Side project\)/s);
  cloudflare.accounts.pop();

  cloudflare.subdomain = undefined;
  await expect(user.deploy()).rejects.toThrow("https://dash.cloudflare.com/account-1/workers/onboarding");
  const answers = ["not a name", "taken", "acme", "", "", ""];
  await expect(user.deploy({ TURSO_API_TOKEN: "" }, { answers })).rejects.toThrow(
    /LIBSQL_URL is not set.*TURSO_API_TOKEN/,
  );
  expect(cloudflare.subdomain).toBe("acme");

  for (const [env, problem] of [
    [{ COVAULT_ORIGIN: "https://covault.other.workers.dev" }, `Set it to ${WORKERS_DEV}`],
    [{ COVAULT_ORIGIN: "https://vault.example.org" }, "in none of this Cloudflare account's domains"],
    [{ COVAULT_ORIGIN: "http://localhost" }, "must use https"],
    [{ TURSO_API_TOKEN: "wrong" }, "refused the API token"],
    [{ TURSO_DATABASE: "../groups" }, "TURSO_DATABASE must be"],
    [{ TURSO_GROUP: "new" }, "TURSO_LOCATION is not set"],
    [{ LIBSQL_URL: turso.url }, "LIBSQL_AUTH_TOKEN is not set"],
    [{ LIBSQL_URL: turso.url, LIBSQL_AUTH_TOKEN: "wrong" }, "Check LIBSQL_AUTH_TOKEN"],
    [{ LIBSQL_URL: turso.url, LIBSQL_AUTH_TOKEN: "jwt-deleted" }, "no such database"],
  ]) {
    await expect(user.deploy(env)).rejects.toThrow(problem);
  }
  turso.groups[0].locations.push("aws-us-east-1");
  await expect(user.deploy()).rejects.toThrow("has replicas");
  expect([cloudflare.workers.size, turso.databases.size]).toEqual([0, 0]);
});

test("DNS changes only with consent, which is asked once, and no other domain is detached", async () => {
  const user = await newUser();
  const { cloudflare } = user;
  await expect(user.deploy(CUSTOM)).rejects.toThrow("pass --change-dns");
  await expect(user.deploy({}, { answers: ["vault.example.com", ""] })).rejects.toThrow("DNS was left as it is");
  expect([cloudflare.workers.size, user.turso.databases.size]).toEqual([0, 0]);

  await user.deploy(CUSTOM, { answers: ["y"] });
  cloudflare.domains.set("added-by-hand.example.com", "covault");
  await user.deploy();
  expect([...cloudflare.domains.keys()]).toEqual(["vault.example.com", "added-by-hand.example.com"]);
});

test("the origin stays as it is, from any machine, unless a change is meant", async () => {
  const user = await newUser();
  const { cloudflare } = user;
  await user.deploy(CUSTOM, { changeDns: true });
  await user.deploy({}, onAnotherMachine());
  expect(cloudflare.secretsOf()).toMatchObject(CUSTOM);

  const moved = { COVAULT_ORIGIN: WORKERS_DEV };
  for (const options of [{}, { dryRun: true }, onAnotherMachine()]) {
    await expect(user.deploy(moved, options)).rejects.toThrow("--change-origin");
  }
  cloudflare.edgeReplies = [[500, "down"]];
  await expect(user.deploy({}, onAnotherMachine())).rejects.toThrow("did not say what its origin is");
  await user.deploy(moved, { changeOrigin: true });
  expect(cloudflare.secretsOf()).toMatchObject(moved);
});

test("success is reported only once the vault answers ready, and a deploy that failed can be repeated", async () => {
  const user = await newUser();
  const { cloudflare } = user;
  user.failsAfterUpload = true;
  await expect(user.deploy()).rejects.toThrow("Wrangler failed");
  user.failsAfterUpload = false;

  for (const [reply, problem] of [
    [[403, "<html>"], "Bot blocking"],
    [[200, "<html>"], "Something other than the vault"],
    [[200, '{"ready":true,"version":"0.0.0"}'], "An earlier deploy"],
    [[503, '{"error":"service_unavailable","message":"The quota is spent."}'], "The quota is spent."],
  ]) {
    cloudflare.edgeReplies = [reply, reply];
    await expect(user.deploy()).rejects.toThrow(problem);
    expect(user.said).not.toContain("is deployed");
  }

  cloudflare.edgeReplies = Array(2).fill([404, "not yet"]);
  const vault = await user.deployAndSetUp({}, { waitSeconds: 200 });
  ok(await vault.get("/api/whoami"));
});

test("once the vault says that it is set up, a deploy deletes the setup code, and none makes another", async () => {
  const user = await newUser();
  const { cloudflare } = user;
  await user.deployAndSetUp();
  for (const env of [{}, { COVAULT_SETUP_CODE: "left-in-the-environment" }]) {
    await user.deploy(env, onAnotherMachine());
    expect(cloudflare.secretsOf()).not.toHaveProperty("COVAULT_SETUP_CODE");
  }
  expect(cloudflare.secretsOf().COVAULT_SETUP_DONE).toBe("1");
});

test("a vault that was set up elsewhere needs its own root key, and is deployed with no setup code", async () => {
  const [user, vault] = await Promise.all([newUser(), freshVault({ remote: true })]);
  const database = { LIBSQL_URL: vault.db.url, LIBSQL_AUTH_TOKEN: "db-token", LIBSQL_NAMESPACE: "default" };
  await expect(user.deploy(database)).rejects.toThrow("does not open the vault");
  await expect(user.deploy({ ...database, ...NO_KEY }, { answers: [""] })).rejects.toThrow("Supply its key");

  await user.deploy({ ...database, ...vault.env });
  expect(user.cloudflare.secretsOf()).not.toHaveProperty("COVAULT_SETUP_CODE");
  expect(user.cloudflare.secretsOf()).toMatchObject(database);
  expect(user.said).not.toContain("#setup=");
  expect(user.turso.seen).toEqual([]);
});

test("a deploy puts an empty database in place of a vault only if that is meant", async () => {
  const [user, other] = await Promise.all([newUser(), startDatabase({ remote: true })]);
  onTestFinished(other.stop);
  const empty = { LIBSQL_URL: other.url, LIBSQL_AUTH_TOKEN: "db-token" };
  await user.deployAndSetUp();
  await expect(user.deploy(empty)).rejects.toThrow("back it up and restore it");
  await user.deploy();
  await expect(user.deploy(empty)).rejects.toThrow("back it up and restore it");

  const vault = await user.deployAndSetUp(empty, { changeStorage: true });
  ok(await vault.get("/api/whoami"));
});

test("a deploy changes between libSQL and standalone only if that is meant, and keeps the root key", async () => {
  const user = await newUser();
  const { cloudflare } = user;
  const standalone = { standalone: true };
  await user.deployAndSetUp({ ...CUSTOM, ...NO_KEY }, { answers: ["y", user.keyFile] });
  for (const where of [{}, onAnotherMachine()]) {
    await expect(user.deploy({}, { ...standalone, ...where })).rejects.toThrow(/on libSQL.*back it up and restore it/);
  }
  const meant = { ...standalone, changeStorage: true };
  await expect(user.deploy({}, meant)).rejects.toThrow("pass --change-dns");
  const withoutKey = user.deploy(NO_KEY, { ...meant, ...onAnotherMachine(), answers: ["y"] });
  await expect(withoutKey).rejects.toThrow("Supply its key");
  expect([...cloudflare.workers.keys()]).toEqual(["covault"]);

  await user.deploy(NO_KEY, { ...meant, answers: ["y", user.keyFile] });
  expect(user.said).toContain("This vault is empty");
  expect(cloudflare.secretsOf("covault-standalone")).toEqual({
    ...CUSTOM,
    COVAULT_ROOT_KEY: cloudflare.secretsOf("covault").COVAULT_ROOT_KEY,
    COVAULT_SETUP_CODE: expect.any(String),
  });
  expect([...cloudflare.domains]).toEqual([["vault.example.com", "covault-standalone"]]);
  await expect(user.deploy()).rejects.toThrow("deploy with --standalone");
});

test("a standalone vault is not left behind by a forgotten flag, nor given a new root key if it loses its own", async () => {
  const user = await newUser();
  const standalone = { standalone: true };
  await user.deploy({}, standalone);
  await expect(user.deploy({}, onAnotherMachine())).rejects.toThrow("deploy with --standalone");
  await user.cloudflare.deleteSecret("covault-standalone", "COVAULT_ROOT_KEY");
  await expect(user.deploy(NO_KEY, { ...standalone, answers: [] })).rejects.toThrow("Supply its key");
  expect(user.turso.seen).toEqual([]);
});

test("a bucket for backups is offered once, is made if need be, and stays bound through an upgrade from anywhere", async () => {
  const user = await newUser();
  const bound = () => user.cloudflare.workers.get("covault").bindings.find(({ name }) => name === "BACKUPS");
  await user.deploy({}, { answers: ["", "n"] });
  await user.deploy({}, { answers: [] });
  expect(user.said).not.toContain("can back itself up");
  expect([bound(), user.said]).toEqual([undefined, expect.stringContaining("no daily backups")]);

  await expect(user.deploy({ COVAULT_BACKUP_BUCKET: "Not/a name" })).rejects.toThrow("COVAULT_BACKUP_BUCKET must");
  user.cloudflare.failing = /r2/;
  await expect(user.deploy({ COVAULT_BACKUP_BUCKET: "mine" })).rejects.toThrow("nothing was deployed");
  user.cloudflare.failing = undefined;

  await user.deploy({}, { folder: scratchFolder(), answers: ["y"] });
  await user.deploy({}, { folder: scratchFolder() });
  expect([bound().bucket_name, ...user.cloudflare.buckets]).toEqual(["covault-backups", "covault-backups"]);
});
