import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { CLI, cliFor } from "../support/cli.ts";
import { launch, scratchFolder } from "../support/commands.ts";
import { sharedVault } from "../support/vault.ts";

const vault = sharedVault();
const SECRET = "maple-otter-5521";
const ACCOUNT = JSON.stringify({ type: "service_account", private_key: "line-one-of-key\nline-two-of-key\n" });
let agent;

beforeAll(async () => {
  agent = await vault.addAgent("Runner");
  const url = "postgres://reporter:p%40ss-word@db.example.com/orders";
  await vault.addEntry("App", { password: SECRET, "account.json": ACCOUNT, url }, agent.scope);
});

const KEY_FILE = { KEY: "cvt+file://App/account.json" };
const shell = (script, env) => cliFor(vault, agent).start(["run", "--", "sh", "-c", script], { env });

test("a key file is private, exact, masked, and gone at the end", async () => {
  const copy = join(scratchFolder(), "copy");
  const script = `echo "$KEY"; ls -ld "$KEY" "$(dirname "$KEY")" | cut -c1-10; cp "$KEY" ${copy}; cat "$KEY"`;
  const { stdout } = await shell(script, KEY_FILE).done;
  const [path, ...rest] = stdout.split("\n");
  expect(path).toMatch(/\/account\.json$/);
  expect(rest).toEqual(["drwx------", "-rw-------", "[masked]"]);
  expect(readFileSync(copy, "utf8")).toBe(ACCOUNT);
  expect(existsSync(dirname(path))).toBe(false);
});

test.each([
  ["SIGINT", "SIGINT"],
  ["SIGTERM", 143],
  ["SIGHUP", 129],
])("a key file is removed after %s", async (signal, status) => {
  const { child, printed, done } = shell('echo "$KEY"; exec sleep 600', KEY_FILE);
  const [path] = await printed(/.*json/);
  child.kill(signal);
  expect((await done).status).toBe(status);
  expect(existsSync(dirname(path))).toBe(false);
});

test("no key file is left by a command that cannot start, or a reference that fails", async () => {
  const covault = cliFor(vault, agent);
  const env = { ...KEY_FILE, TMPDIR: scratchFolder() };
  expect((await covault(["run", "no-such-program"], { env })).status).toBe(127);
  expect((await covault(["run", "true"], { env: { ...env, BAD: "cvt+file://App/missing" } })).status).toBe(5);
  expect((await covault(["run", "true"], { env: { ...env, BAD: "cvt+file://App" } })).status).toBe(2);
  expect(readdirSync(env.TMPDIR)).toEqual([]);
});

test("placeholders in an env file are filled in, and any other inner reference is warned of", async () => {
  const covault = cliFor(vault, agent);
  const lines = [
    "FILLED=a:{{ cvt://App/password }}@b/{{cvt://App/password}}",
    "BARE=hidden:cvt://App/password",
    "OPEN=hidden {{ cvt://App/password",
  ];
  writeFileSync(join(covault.home, ".env"), lines.join("\n"));
  const env = { INHERITED: "hidden {{ cvt://App/password }}", npm_lifecycle_script: "A=cvt://App/password job" };
  const args = ["run", "--no-mask", "--env-file", ".env", "sh", "-c", 'echo "$FILLED"; echo "$INHERITED"'];
  const { stdout, stderr } = await covault(args, { env });
  expect(stdout).toBe(`a:${SECRET}@b/${SECRET}\n${env.INHERITED}\n`);
  expect(stderr.match(/\w+(?= has a reference)/g)).toEqual(["INHERITED", "BARE", "OPEN"]);
  expect(stderr).not.toContain("hidden");
});

test("the parts that a program parses out are masked, with one note, and harmless parts are not", async () => {
  const script = `const url = new URL(process.env.DB); const account = JSON.parse(process.env.ACCOUNT);
    console.log(url.host, url.username, url.password, decodeURIComponent(url.password), account.type);
    console.error(account.private_key.split("\\n")[1]);`;
  const env = { DB: "cvt://App/url", ACCOUNT: "cvt://App/account.json" };
  const { stdout, stderr } = await cliFor(vault, agent)(["run", process.execPath, "-e", script], { env });
  expect(stdout).toBe("db.example.com reporter [masked] [masked] service_account\n");
  expect(stderr).toMatch(/^\[masked\]\ncovault: A secret was masked .* --no-mask\.\n$/);
});

test("there is no note if masking changed nothing", async () => {
  expect(await shell("echo plain", KEY_FILE).done).toMatchObject({ stdout: "plain\n", stderr: "" });
});

test("an interrupt stops the script that called it", async () => {
  const loop = `for i in 1 2; do "${CLI}" run -- sh -c 'echo ready $0; [ $0 = 2 ] || exec sleep 600' $i; done`;
  const { child, printed, done } = launch("bash", ["-c", loop], { env: { ...cliFor(vault, agent).env, ...KEY_FILE } });
  await printed(/ready/);
  process.kill(-child.pid, "SIGINT");
  expect(await done).toMatchObject({ status: "SIGINT", stdout: "ready 1\n" });
});
