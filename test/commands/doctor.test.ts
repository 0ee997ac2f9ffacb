import { chmodSync, mkdirSync, realpathSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { CLI, cliFor } from "../support/cli.ts";
import { launch, scratchFolder } from "../support/commands.ts";
import { LONG_DATABASE_TIMEOUT } from "../support/hosts.ts";
import { ok, sharedVault } from "../support/vault.ts";

const vault = sharedVault();

/** Returns the exit status, and each check as one line. */
async function doctor(covault, options) {
  const { status, stdout } = await covault(["doctor", "--json"], options);
  const checks = JSON.parse(stdout);
  for (const check of checks.filter(({ status }) => /warning|failed/.test(status)))
    expect(check.next_step).toBeTruthy();
  return { status, lines: checks.map(({ status, check, message }) => `${status} ${check}: ${message}`) };
}

test("names each reference that would fail, without reading a value or tripping a canary", async () => {
  const agent = await vault.addAgent("App");
  await vault.addEntry("My Shop", { key: "a", hidden: { use_only: true, value: "b" } }, agent.scope);
  const canary = (name, scopes) =>
    vault.signed("POST", "/api/entries", { name, scopes, canary: true, fields: { key: "c" } });
  ok(await canary("Decoy", agent.scope));
  const outOfReach = ok(await canary("Far decoy", ""));
  const covault = cliFor(vault, agent);
  const good = ["cvt://my shop/key", "cvt+file://My%20Shop/key", "a:{{ cvt://My Shop/key }}@b", "cvt://Decoy/key"];
  const writeEnv = (values) =>
    writeFileSync(join(covault.home, ".env"), values.map((value, i) => `V${i}=${value}\n`).join(""));

  writeEnv(good);
  const healthy = await doctor(covault);
  expect(healthy.status).toBe(0);
  expect(healthy.lines).toEqual(expect.arrayContaining(["ok references: 4 references would resolve."]));

  writeEnv([`cvt://${outOfReach.id}/key`, "cvt://My Shop/hidden", "cvt+broker://My Shop/url", "cvt://My Shop"]);
  writeFileSync(join(covault.home, ".mcp.json"), '{\n"a": "cvt://My Shop/key", "b": "cvt://My Shop/nope"}');
  const faulty = await doctor(covault);
  expect(faulty.status).toBe(1);
  expect(faulty.lines.filter((line) => line.startsWith("failed"))).toEqual([
    "failed references: .env:1 names an entry that this token does not reach.",
    "failed references: .env:2 names a use-only field of My Shop.",
    "failed references: .env:3 needs a broker, and My Shop has none.",
    "failed references: .env:4 is not a well-formed reference.",
    "failed references: .mcp.json:2 names a field that My Shop does not have.",
  ]);
  expect(ok(await vault.get("/api/whoami", agent)).locked).toBe(false);
  expect(ok(await vault.get(`/api/agents/${agent.id}/exposure`))).toEqual([]);
});

test("warns of an admin's token, a wrong clock and an open env file, and fails open profiles", async () => {
  const covault = cliFor(vault, vault.owner);
  const folder = join(covault.home, ".config/covault");
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  const files = {
    [join(folder, "profiles.json")]: '{"profiles": {}}',
    [join(covault.home, ".env")]: "API_KEY=hunter2",
  };
  for (const [path, text] of Object.entries(files)) {
    writeFileSync(path, text);
    chmodSync(path, 0o644);
  }
  const fastClock = join(covault.home, "fast-clock.cjs");
  writeFileSync(fastClock, "const { now } = Date; Date.now = () => now() + 3_600_000;");

  const { status, lines } = await doctor(covault, { env: { NODE_OPTIONS: `--require ${fastClock}` } });
  expect(status).toBe(1);
  expect(lines.slice(1, 5)).toEqual([
    expect.stringMatching(/^warning token: .*an admin/),
    expect.stringMatching(/^warning clock: .*seconds ahead/),
    expect.stringMatching(/^failed file modes: .*profiles.json/),
    expect.stringMatching(/^warning file modes: .env/),
  ]);
});

test("takes a URL for a secret only if the password is its own, and not a variable", async () => {
  const covault = cliFor(vault);
  const files = {
    ".env": `DATABASE_URL=postgres://app:\${DB_PASSWORD}@localhost/shop`,
    ".env.local": `DATABASE_URL=postgres://app:hunter2@\${DB_HOST}/shop`,
  };
  for (const [name, text] of Object.entries(files)) {
    writeFileSync(join(covault.home, name), text);
    chmodSync(join(covault.home, name), 0o644);
  }

  const { lines } = await doctor(covault);
  expect(lines.filter((line) => line.includes("file modes"))).toEqual([
    expect.stringMatching(/^warning file modes: .env.local /),
  ]);
});

test("goes on to the other checks with no vault chosen, or with a bad token", async () => {
  const [none, bad] = await Promise.all([doctor(cliFor(vault)), doctor(cliFor(vault, { token: "wrong" }))]);
  const statusesOf = ({ status, lines }) => `${status} ${lines.slice(0, 5).map((line) => line.split(" ")[0])}`;
  expect(statusesOf(none)).toBe("1 failed,skipped,skipped,ok,skipped");
  expect(statusesOf(bad)).toBe("1 ok,failed,ok,ok,skipped");
});

test("finds the data folder of a local vault that was started elsewhere", async () => {
  const data = realpathSync(scratchFolder());
  const host = launch(CLI, ["serve", "--port", "0", "--data", data], { env: LONG_DATABASE_TIMEOUT });
  const [, url] = await host.printed(/running at (\S+)/);

  const { lines } = await doctor(cliFor({ url }, { token: "none-yet" }));
  expect(lines[0]).toMatch(/^failed connection: .*has not been set up/);
  expect(lines).toContainEqual(
    expect.stringContaining(`warning data folder: This account can read the root key in ${data},`),
  );
});

test("warns of an entry whose preset has been tightened, until the owner has answered", async () => {
  const agent = await vault.addAgent("Texter");
  const broker = { preset: "slack", base_url: "https://slack.com/api", field: "key", methods: ["GET", "POST"] };
  const entry = { name: "Chat", scopes: agent.scope, fields: { key: "made-up" }, broker };
  const { id } = ok(await vault.signed("POST", "/api/entries", entry));
  const covault = cliFor(vault, agent);

  const behind = await covault(["doctor"]);
  expect(behind.status).toBe(0);
  expect(behind.stdout).toMatch(/warning +presets +The Slack preset has been tightened since Chat was saved/);
  expect(behind.stdout).toContain(`${vault.url}/#/entries/${id}`);

  ok(await vault.signed("PUT", `/api/entries/${id}`, { broker: { ...broker, preset_revision: 1 } }));
  expect((await doctor(covault)).lines).toContain("ok presets: No entry that this token reaches is behind its preset.");
});
