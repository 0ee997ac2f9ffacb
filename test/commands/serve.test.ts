import { renameSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { CLI } from "../support/cli.ts";
import { launch, scratchFolder } from "../support/commands.ts";
import { LONG_DATABASE_TIMEOUT } from "../support/hosts.ts";
import { freshVault } from "../support/vault.ts";

function serve(data, env) {
  return launch(CLI, ["serve", "--port", "0", "--data", data], { env: { ...LONG_DATABASE_TIMEOUT, ...env } });
}

test("covault serve names a wrong setting, and fails", async () => {
  const { status, stderr } = await serve(scratchFolder(), { COVAULT_ROOT_KEY: "short" }).done;
  expect([status, stderr]).toEqual([1, expect.stringContaining("COVAULT_ROOT_KEY is malformed")]);
});

test.each([
  [{ COVAULT_ORIGIN: "https://127.0.0.1" }, "COVAULT_ORIGIN must have a host name"],
  [{ COVAULT_SANDBOX: "yes" }, "COVAULT_SANDBOX must be 1"],
  [{ COVAULT_DATABASE_TIMEOUT: "0" }, "COVAULT_DATABASE_TIMEOUT must be a whole number"],
  [{ LIBSQL_URL: "postgres://db" }, "LIBSQL_URL must start with"],
])("its server does not start with %j", async (env, message) => {
  await expect(freshVault({ env })).rejects.toThrow(message);
});

test("covault serve makes no new root key for a vault whose key is missing", async () => {
  const data = scratchFolder();
  const first = serve(data);
  await first.printed(/#setup=/);
  first.child.kill("SIGTERM");
  expect((await first.done).status).toBe(0);
  renameSync(join(data, "root.key"), join(data, "moved"));
  expect((await serve(data).done).stderr).toContain("the database holds a vault. Supply its key");
});
