import { readFileSync, renameSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { freePort } from "../../scripts/sqld.ts";
import { groupIsAlive, launch, scratchFolder } from "../support/commands.ts";
import { newRootKey } from "../support/hosts.ts";
import { Api, ok } from "../support/vault.ts";

const npm = (script, args, env) => launch("npm", ["run", script, "--", ...args], { env });

describe.each([
  ["start", "SIGTERM"],
  ["dev", "SIGINT"],
])("npm run %s", (script, signal) => {
  test(`prints a setup link, stops whole on ${signal}, and keeps the vault and its key`, async () => {
    const data = join(scratchFolder(), "data");
    const port = await freePort();
    const args = ["--port", String(port), "--data", data];
    const first = npm(script, args);
    const [, origin, code] = await first.printed(/(http:\S+)\/#setup=(\S+)/);
    expect(origin).toBe(`http://localhost:${port}`);
    expect(statSync(join(data, "root.key")).mode & 0o777).toBe(0o600);

    const vault = await new Api(origin).setUp(code);
    const agent = await vault.addAgent("Agent");
    const own = await vault.addEntry("Own", { password: "mine" }, agent.scope);
    first.child.kill(signal);
    const { stdout, stderr } = await first.done;
    await expect.poll(() => groupIsAlive(first.child.pid), { timeout: 15_000 }).toBe(false);
    expect(stdout + stderr).not.toContain(readFileSync(join(data, "root.key"), "utf8").trim());

    const wrong = await npm(script, args, { COVAULT_ROOT_KEY: newRootKey() }).done;
    expect(wrong).toMatchObject({ status: 1, stderr: expect.stringContaining("COVAULT_ROOT_KEY does not open") });

    const again = npm(script, args);
    await again.printed(/Its data is in/);
    expect(ok(await vault.get(`/api/entries/${own.id}`, agent)).fields).toEqual({ password: "mine" });
    again.child.kill(signal);
    expect((await again.done).stdout).not.toContain("#setup=");
  });
});

describe("covault serve", () => {
  const serve = (args, env) => launch(process.execPath, ["dist/covault.cjs", "serve", "--port", "0", ...args], { env });

  test.each([
    [{ COVAULT_ROOT_KEY: "short" }, "COVAULT_ROOT_KEY is malformed"],
    [{ COVAULT_ORIGIN: "https://127.0.0.1" }, "COVAULT_ORIGIN must have a host name"],
    [{ COVAULT_SANDBOX: "yes" }, "COVAULT_SANDBOX must be 1"],
    [{ LIBSQL_URL: "postgres://db" }, "LIBSQL_URL must start with"],
  ])("names the wrong setting in %j", async (env, message) => {
    const { status, stderr } = await serve(["--data", scratchFolder()], env).done;
    expect([status, stderr]).toEqual([1, expect.stringContaining(message)]);
  });

  test("makes no new root key for a vault whose key is missing", async () => {
    const data = scratchFolder();
    const first = serve(["--data", data]);
    await first.printed(/#setup=/);
    first.child.kill("SIGTERM");
    expect((await first.done).status).toBe(0);
    renameSync(join(data, "root.key"), join(data, "moved"));
    expect((await serve(["--data", data]).done).stderr).toContain("the database holds a vault. Supply its key");
  });
});

test("npm run hosted makes an operator key, serves with it, and stops whole", async () => {
  const hosted = npm("hosted", ["--port", "0", "--data", scratchFolder()]);
  const [, url, token] = await hosted.printed(/running at (\S+)[\s\S]*COVAULT_OPERATOR_KEY=(\S+)/);
  expect(ok(await new Api(url).get("/manage/accounts", { token }))).toEqual([]);
  hosted.child.kill("SIGTERM");
  await hosted.done;
  await expect.poll(() => groupIsAlive(hosted.child.pid), { timeout: 15_000 }).toBe(false);
});
