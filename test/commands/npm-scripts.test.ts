// The scripts that run a vault from a checkout: `start` on Node, and `dev` and `hosted` on workerd.
import { cpSync, existsSync, mkdirSync, readFileSync, renameSync, rmSync, statSync, symlinkSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { expect, test } from "vitest";
import { BUILD_TOOLS } from "../../scripts/install.mjs";
import { freePort } from "../../scripts/sqld.ts";
import { groupIsAlive, launch, scratchFolder } from "../support/commands.ts";
import { HOST, LONG_DATABASE_TIMEOUT, newRootKey } from "../support/hosts.ts";
import { Api, ok } from "../support/vault.ts";

const SOURCES = [
  "migrations",
  "scripts",
  "src",
  "web",
  "package.json",
  "package-lock.json",
  "tsconfig.json",
  "wrangler.toml",
];

/** What `npm start` installs. It must build and run with nothing else. */
function packagesOfStart() {
  const { packages } = JSON.parse(readFileSync("package-lock.json", "utf8"));
  const outermost = Object.keys(packages).filter((path) => path.lastIndexOf("node_modules/") === 0);
  const runtime = outermost.filter((path) => !packages[path].dev && !packages[path].devOptional && existsSync(path));
  return [...runtime, ...BUILD_TOOLS.map((name) => `node_modules/${name}`)];
}

/** Returns `npm run` for a copy of the checkout. Each script rebuilds dist/, which other tests are running from. */
function npmInCopy() {
  const cwd = scratchFolder();
  for (const path of SOURCES) cpSync(path, join(cwd, path), { recursive: true });
  for (const path of HOST === "node" ? packagesOfStart() : ["node_modules"]) {
    mkdirSync(dirname(join(cwd, path)), { recursive: true });
    symlinkSync(resolve(path), join(cwd, path));
  }
  return (script, args, env) =>
    launch("npm", ["run", "--no-update-notifier", script, "--", ...args], {
      cwd,
      env: { npm_config_offline: "true", ...LONG_DATABASE_TIMEOUT, ...env },
    });
}

const {
  script,
  signal,
  flags = [],
} = {
  node: { script: "start", signal: "SIGTERM" },
  workerd: { script: "dev", signal: "SIGINT" },
  standalone: { script: "dev", signal: "SIGINT", flags: ["--standalone"] },
}[HOST];

test(`npm run ${script} prints a setup link, stops whole on ${signal}, and keeps the vault and its key`, async () => {
  const npm = npmInCopy();
  const data = join(scratchFolder(), "data");
  const port = await freePort();
  const args = [...flags, "--port", String(port), "--data", data];
  const first = npm(script, args);
  const [, origin, code] = await first.printed(/(http:\S+)\/#setup=(\S+)/);
  expect(origin).toBe(`http://localhost:${port}`);
  expect(statSync(join(data, "root.key")).mode & 0o777).toBe(0o600);

  const vault = await new Api(origin).setUp(code);
  const agent = await vault.addAgent("Agent");
  const own = await vault.addEntry("Own", { password: "mine" }, agent.scope);
  first.child.kill(signal);
  const { stdout, stderr } = await first.done;
  await expect.poll(() => groupIsAlive(first.child.pid)).toBe(false);
  expect(stderr).not.toContain("Installing");
  expect(stdout + stderr).not.toContain(readFileSync(join(data, "root.key"), "utf8").trim());

  const wrong = await npm(script, args, { COVAULT_ROOT_KEY: newRootKey() }).done;
  expect(wrong).toMatchObject({ status: 1, stderr: expect.stringContaining("COVAULT_ROOT_KEY does not open") });

  const again = npm(script, args);
  await again.printed(/Its data is in/);
  expect(ok(await vault.get(`/api/entries/${own.id}`, agent)).fields).toEqual({ password: "mine" });
  again.child.kill(signal);
  expect((await again.done).stdout).not.toContain("#setup=");

  for (const name of ["vault.db", "sqld", "object"]) rmSync(join(data, name), { recursive: true, force: true });
  const emptied = await npm(script, args).done;
  expect(emptied).toMatchObject({ status: 1, stderr: expect.stringContaining("Restore the latest backup") });
});

if (HOST === "workerd") {
  test("npm run hosted makes an operator key, stops whole, and keeps its vaults and its key", async () => {
    const npm = npmInCopy();
    const data = scratchFolder();
    const args = ["--port", String(await freePort()), "--data", data];
    const hosted = npm("hosted", args);
    const [, url, token] = await hosted.printed(/running at (\S+)[\s\S]*COVAULT_OPERATOR_KEY=(\S+)/);
    const create = async (path, body) => ok(await new Api(url).call("POST", `/manage/${path}`, { token, body }));
    const account = await create("accounts", { name: "Acme", tier: "pro" });
    const made = await create(`accounts/${account.id}/vaults`, { slug: "acme" });
    const vault = await new Api(made.url).setUp(made.setup_code);
    const { id } = await vault.addEntry("Own", { password: "mine" });
    hosted.child.kill("SIGTERM");
    await hosted.done;
    await expect.poll(() => groupIsAlive(hosted.child.pid)).toBe(false);

    const key = join(data, "hosted.key");
    renameSync(key, `${key}.moved`);
    expect((await npm("hosted", args).done).stderr).toContain("the control database needs its key");
    expect(existsSync(key)).toBe(false);
    renameSync(`${key}.moved`, key);

    await npm("hosted", args).printed(/running at/);
    expect(ok(await vault.get(`/api/entries/${id}`)).fields).toEqual({ password: "mine" });
  });
}
