// `npm run deploy` with the real Wrangler. Cloudflare and Turso are mocks, and no process may connect beyond loopback.
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { spawn } from "@lydell/node-pty";
import { expect, onTestFinished, test } from "vitest";
import { CLOUDFLARE_API_TOKEN, mockCloudflare } from "../support/cloudflare.ts";
import { groupIsAlive, launch, scratchFolder } from "../support/commands.ts";
import { HOST, newRootKey } from "../support/hosts.ts";
import { freshTurso, TURSO_API_TOKEN } from "../support/turso.ts";
import { ok } from "../support/vault.ts";

// What is deployed always runs on workerd, so once is enough.
const testOnce = test.runIf(HOST === "workerd");

const preload = (name) => `--import ${pathToFileURL(resolve("test/support", name))}`;

async function newUser() {
  const [cloudflare, turso] = await Promise.all([mockCloudflare(), freshTurso()]);
  const home = scratchFolder();
  const folder = join(home, "deploy");
  const shell = {
    PATH: process.env.PATH,
    HOME: home,
    TMPDIR: home,
    NO_COLOR: "1",
    NODE_OPTIONS: `${preload("loopback-only.mjs")} ${preload("via-mock-edge.mjs")}`,
    CLOUDFLARE_API_BASE_URL: cloudflare.url,
    CLOUDFLARE_API_TOKEN,
    TURSO_API_URL: turso.url,
    WRANGLER_CACHE_DIR: join(home, "cache"),
    WRANGLER_SEND_METRICS: "false",
    WRANGLER_SEND_ERROR_REPORTS: "false",
    // Wrangler checks for an update when it prints its banner.
    WRANGLER_HIDE_BANNER: "true",
  };
  const command = ["scripts/run.mjs", "deploy", "--data", folder];
  const nothingInherited = Object.fromEntries(Object.keys(process.env).map((name) => [name, undefined]));

  function deploy(env, ...flags) {
    return launch(process.execPath, [...command, ...flags], { env: { ...nothingInherited, ...shell, ...env } }).done;
  }

  function deployInTerminal() {
    const pty = spawn(process.execPath, command, { cols: 200, env: { ...shell, TERM: "xterm" } });
    onTestFinished(() => groupIsAlive(pty.pid) && process.kill(-pty.pid, "SIGKILL"));
    const terminal = { screen: "", exited: new Promise((done) => pty.onExit(({ exitCode }) => done(exitCode))) };
    pty.onData((text) => {
      terminal.screen += text;
    });
    terminal.shows = (text) => expect.poll(() => terminal.screen, { timeout: 200_000 }).toContain(text);
    terminal.answer = async (question, answer) => {
      await terminal.shows(question);
      pty.write(`${answer()}\r`);
    };
    return terminal;
  }

  /** The files under the user's home that hold the text. Wrangler keeps its logs there. */
  function filesHolding(text) {
    const files = readdirSync(home, { recursive: true }).filter((name) => statSync(join(home, name)).isFile());
    return files.filter((name) => readFileSync(join(home, name), "utf8").includes(text));
  }

  return { cloudflare, turso, folder, deploy, deployInTerminal, filesHolding };
}

testOnce("a terminal leads from two empty accounts to a working vault, and a second run upgrades it", async () => {
  const { cloudflare, turso, folder, deploy, deployInTerminal, filesHolding } = await newUser();
  cloudflare.accounts.push({ id: "account-2", name: "Side project" });
  cloudflare.subdomain = undefined;
  turso.groups = [];
  turso.notFound = [true, true];
  const rootKey = () => readFileSync(join(folder, "root.key"), "utf8").trim();

  const terminal = deployInTerminal();
  await terminal.answer("Number of the Cloudflare account", () => "1");
  await terminal.answer("where NAME is", () => "acme");
  await terminal.answer("Origin [https://covault.acme.workers.dev]", () => "");
  await terminal.answer("TURSO_API_TOKEN:", () => TURSO_API_TOKEN);
  await terminal.answer("Number of the location", () => "2");
  await terminal.answer("Paste the key", rootKey);
  await terminal.answer("Back up to the bucket covault-backups", () => "y");
  await terminal.shows("Once it is set up");
  expect(await terminal.exited).toBe(0);

  const { metadata, script, crons } = cloudflare.workers.get("covault");
  expect(script).toBe(readFileSync("dist/worker.js", "utf8"));
  expect(metadata.compatibility_flags).toEqual(["global_fetch_strictly_public"]);
  expect(crons).toEqual(["* * * * *"]);
  expect(turso.groups).toEqual([{ name: "default", locations: ["aws-us-east-1"] }]);
  expect(metadata.bindings).toContainEqual({ name: "BACKUPS", type: "r2_bucket", bucket_name: "covault-backups" });
  const vault = await cloudflare.setUpFrom(terminal.screen);
  const entry = await vault.addEntry("Kept");

  const upgrade = await deploy({ COVAULT_ROOT_KEY: newRootKey(), CLOUDFLARE_ENV: "hosted" });
  expect(upgrade.status, upgrade.stderr).toBe(0);
  expect(upgrade.stdout).toContain("accepts no setup code");
  expect(cloudflare.secretsOf()).toEqual({
    COVAULT_ORIGIN: "https://covault.acme.workers.dev",
    COVAULT_ROOT_KEY: rootKey(),
    COVAULT_SETUP_DONE: "1",
    LIBSQL_URL: turso.url,
    LIBSQL_AUTH_TOKEN: "jwt-covault",
  });
  expect(ok(await vault.get(`/api/entries/${entry.id}`)).name).toBe("Kept");

  const tokens = [CLOUDFLARE_API_TOKEN, TURSO_API_TOKEN, "jwt-covault"];
  for (const secret of [...tokens, rootKey()]) {
    expect(terminal.screen + upgrade.stdout + upgrade.stderr).not.toContain(secret);
  }
  expect(tokens.flatMap(filesHolding)).toEqual([]);
  expect(filesHolding(rootKey())).toEqual(["deploy/root.key"]);
});

testOnce("with no terminal, it needs a token, and a flag before it changes DNS", async () => {
  const { cloudflare, turso, deploy } = await newUser();
  const env = { COVAULT_ORIGIN: "https://vault.example.com", COVAULT_ROOT_KEY: newRootKey(), TURSO_API_TOKEN };

  const signedOut = await deploy({ ...env, CLOUDFLARE_API_TOKEN: undefined });
  expect([signedOut.status, signedOut.stderr]).toEqual([1, expect.stringContaining("set CLOUDFLARE_API_TOKEN")]);
  const refused = await deploy(env);
  expect([refused.status, refused.stderr]).toEqual([1, expect.stringContaining("pass --change-dns")]);
  expect([...cloudflare.seen, ...turso.seen].filter(({ method }) => method !== "GET")).toEqual([]);

  const deployed = await deploy(env, "--change-dns");
  expect(deployed.status, deployed.stderr).toBe(0);
  expect([...cloudflare.domains]).toEqual([["vault.example.com", "covault"]]);
  expect(cloudflare.workers.get("covault").workersDev).toBe(false);
  ok(await (await cloudflare.setUpFrom(deployed.stdout)).get("/api/whoami"));
});

testOnce("a standalone vault needs no database, and keeps its entries through an upgrade", async () => {
  const { cloudflare, turso, deploy } = await newUser();
  const first = await deploy({ COVAULT_ROOT_KEY: newRootKey() }, "--standalone");
  expect(first.status, first.stderr).toBe(0);
  expect(first.stdout).toContain("deployed at https://covault-standalone.acme.workers.dev");
  const { metadata, script, crons } = cloudflare.workers.get("covault-standalone");
  expect(script).toBe(readFileSync("dist/standalone.js", "utf8"));
  expect(metadata.migrations.steps).toEqual([{ new_sqlite_classes: ["VaultObject"] }]);
  expect(metadata.compatibility_flags).toContain("global_fetch_strictly_public");
  expect(crons).toEqual(["* * * * *"]);
  const vault = await cloudflare.setUpFrom(first.stdout);
  const entry = await vault.addEntry("Kept");

  const upgrade = await deploy({}, "--standalone");
  expect(upgrade.status, upgrade.stderr).toBe(0);
  const secrets = Object.keys(cloudflare.secretsOf("covault-standalone"));
  expect(secrets.sort()).toEqual(["COVAULT_ORIGIN", "COVAULT_ROOT_KEY", "COVAULT_SETUP_DONE"]);
  expect(ok(await vault.get(`/api/entries/${entry.id}`)).name).toBe("Kept");
  expect(turso.seen).toEqual([]);
});
