// The systemd unit that the package ships. No test starts systemd.
import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, test } from "vitest";
import { CLI } from "../support/cli.ts";
import { launch, scratchFolder } from "../support/commands.ts";
import { LONG_DATABASE_TIMEOUT } from "../support/hosts.ts";
import { Api } from "../support/vault.ts";

const UNIT = resolve("docs/covault.service");
const hasSystemd = spawnSync("systemd-analyze", ["--version"]).status === 0;

test.skipIf(!hasSystemd)("systemd-analyze accepts the unit, with no warning about it", () => {
  const { status, stderr } = spawnSync("systemd-analyze", ["verify", UNIT], { encoding: "utf8" });
  expect([status, stderr]).toEqual([0, expect.not.stringContaining("covault")]);
});

test("the unit's command serves a vault, stops cleanly, and backs it up in the state folder", async () => {
  const state = scratchFolder();
  const unit = readFileSync(UNIT, "utf8").replaceAll("/var/lib/covault", state);
  const args = /^ExecStart=\/usr\/bin\/env covault (.*)/m.exec(unit)[1].split(" ");
  const settings = [...unit.matchAll(/^Environment=(\w+)=(.*)/gm)].map(([, name, value]) => [name, value]);
  const env = { ...LONG_DATABASE_TIMEOUT, ...Object.fromEntries(settings) };
  const start = () => launch(CLI, [...args, "--port", "0"], { env, cwd: "/" });

  const first = start();
  const [, origin, code] = await first.printed(/(http:\S+)\/#setup=(\S+)/);
  await new Api(origin).setUp(code);
  first.child.kill("SIGTERM");
  expect((await first.done).status).toBe(0);

  await start().printed(/Its data is in/);
  await expect.poll(() => readdirSync(join(state, "backups")).some((name) => name.endsWith(".backup"))).toBe(true);
});
