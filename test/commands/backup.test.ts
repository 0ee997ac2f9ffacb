import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { restore } from "../../src/node/backup.ts";
import { withDatabase } from "../../src/node/database.ts";
import { checkBackup, readBackup } from "../../src/protocol/backup-file.ts";
import { Database } from "../../src/store/database.ts";
import { loadTables } from "../../src/store/load.ts";
import { cliFor } from "../support/cli.ts";
import { startProxy } from "../support/database-proxy.ts";
import { newRootKey, startDatabase, startHost } from "../support/hosts.ts";
import { Api, freshVault, newRecovery, ok } from "../support/vault.ts";

async function emptyDatabase(remote) {
  const database = await startDatabase({ remote });
  onTestFinished(() => database.stop());
  return database;
}

async function serve(database, env, clock) {
  const host = await startHost(database, env, clock);
  onTestFinished(host.stop);
  return new Api(host.url);
}

test.each([
  ["a file to sqld", false],
  ["sqld to a file", true],
])("a backup taken under writes moves a vault from %s, whole", async (_, remote) => {
  const vault = await freshVault({ remote });
  const covault = cliFor();
  const agent = await vault.addAgent("Agent");
  const { id } = await vault.addEntry("Kept", { password: "marked-one" }, agent.scope);
  ok(await vault.get(`/api/entries/${id}`, agent));
  ok(await vault.signed("PUT", `/api/entries/${id}`, { fields: { password: "marked-two" } }));
  const bulk = Array.from({ length: 60 }, (_, i) => ({ name: `Bulk ${i}`, fields: { blob: "x".repeat(60_000) } }));
  ok(await vault.signed("POST", "/api/import", { entries: bulk }));
  const recovery = newRecovery();
  ok(await vault.signed("PUT", "/api/recovery", recovery));

  let taken;
  covault(["backup", "copy"], { env: { LIBSQL_URL: vault.db.url } }).then((result) => {
    taken = result;
  });
  while (!taken) {
    await vault.addEntry("Meanwhile");
    await sleep(20);
  }
  expect(taken).toMatchObject({ status: 0 });
  expect(readFileSync(join(covault.home, "copy"), "utf8")).not.toMatch(/marked-(one|two)|Meanwhile/);

  const target = await emptyDatabase(!remote);
  expect(await covault(["restore", "copy"], { env: { LIBSQL_URL: target.url } })).toMatchObject({ status: 0 });
  expect(await covault(["restore", "copy"], { env: { LIBSQL_URL: target.url } })).toMatchObject({
    status: 6,
    stderr: expect.stringContaining("not empty"),
  });
  const moved = Object.assign(await serve(target, vault.env, vault.clock), { owner: vault.owner });
  expect(ok(await moved.get(`/api/entries/${id}`, agent)).fields).toEqual({ password: "marked-two" });
  expect(ok(await moved.get(`/api/agents/${agent.id}/exposure`))).toHaveLength(1);
  vault.owner.key.origin = moved.url;
  expect(ok(await moved.signed("POST", `/api/entries/${id}/reveal`, { version: 1 })).fields).toEqual({
    password: "marked-one",
  });
  ok(await moved.enrol(recovery.proof, undefined, { recovery: newRecovery() }));

  const asOwner = cliFor(moved, vault.owner);
  await asOwner(["audit", "export", "log"]);
  expect((await asOwner(["audit", "verify", "log"])).status).toBe(0);
});

test("a backup takes about one plain reply for each table, and without a snapshot needs a pause in the changes", async () => {
  const vault = await freshVault({ remote: true });
  const covault = cliFor();
  const proxy = await startProxy(vault.db.url);
  onTestFinished(proxy.stop);
  const backUp = (name) => covault(["backup", name], { env: { LIBSQL_URL: proxy.url } });
  const rowsIn = (name) => readFileSync(join(covault.home, name), "utf8").split("\n").slice(1, -2);

  expect((await backUp("snapshot")).status).toBe(0);
  const tables = await vault.db.sql("select 1 from sqlite_master where type = 'table'");
  expect(proxy.trips).toBeLessThanOrEqual(tables.length + 5);
  expect(proxy.compressedReplies).toBe(0);

  proxy.mode = "no-snapshot";
  expect((await backUp("fenced")).status).toBe(0);
  expect(rowsIn("fenced")).toEqual(rowsIn("snapshot"));

  // Each try takes a trip for every table, so each meets a change.
  proxy.beforeTrip = () => proxy.trips % 4 === 0 && vault.addEntry("Meanwhile");
  expect(await backUp("fenced")).toMatchObject({ status: 6, stderr: expect.stringContaining("kept changing") });
  expect(rowsIn("fenced")).toEqual(rowsIn("snapshot"));
});

test("a damaged backup, or the wrong key, is refused before anything is written", async () => {
  const vault = await freshVault();
  const covault = cliFor();
  await covault(["backup", "good", "--data", vault.db.folder]);
  const good = readFileSync(join(covault.home, "good"), "utf8");
  const file = join(covault.home, "bad");
  const target = join(covault.home, "new");
  const edited = good.replace("vault.create", "vault.crease");
  const withoutChecksum = good.slice(0, good.lastIndexOf("{"));
  for (const text of [edited, withoutChecksum, good.slice(0, 500), ""]) {
    writeFileSync(file, text);
    await expect(restore({}, target, file)).rejects.toThrow("nothing was written");
  }
  const env = { COVAULT_ROOT_KEY: newRootKey() };
  expect((await covault(["restore", "good", "--data", target], { env })).stderr).toContain("nothing was written");
  expect(existsSync(target)).toBe(false);
});

test("wherever a restore stops, it leaves nothing that a host takes for a new vault, and can be run again", async () => {
  const lines = readFileSync("test/fixtures/format-1/vault.backup", "utf8").trim().split("\n");
  const header = await checkBackup(lines);
  async function* stoppingAfter(count) {
    let sent = 0;
    for await (const page of readBackup(lines)) {
      if (sent++ === count) throw new Error("stopped");
      yield page;
    }
  }
  const target = await emptyDatabase(false);
  const load = (count) =>
    withDatabase({ LIBSQL_URL: target.url }, "", "any", (connect) =>
      loadTables(new Database(connect, 60_000), header, stoppingAfter(count)),
    );

  await expect(load(0)).rejects.toThrow("stopped");
  expect(await target.sql("select name from sqlite_master")).toEqual([]);
  await expect(load(1)).rejects.toThrow("stopped");
  await expect(startHost(target, { COVAULT_ROOT_KEY: newRootKey() }, { now: 1 })).rejects.toThrow("Restore it");
  await load(Infinity);
  expect(await target.sql("select 1 from vault")).toHaveLength(1);
});

test("the root key rotates while the vault serves, and either key opens it in between", async () => {
  const vault = await freshVault();
  const [old, next] = [vault.env.COVAULT_ROOT_KEY, newRootKey()];
  const rotate = async (env, ...flags) =>
    (await cliFor()(["rotate-key", "--data", vault.db.folder, ...flags], { env })).status;
  const opens = (key) =>
    serve(vault.db, { COVAULT_ROOT_KEY: key }, vault.clock).then(
      () => true,
      () => false,
    );

  expect(await rotate({ COVAULT_ROOT_KEY: old, COVAULT_NEW_ROOT_KEY: next })).toBe(0);
  expect(await rotate({ COVAULT_ROOT_KEY: old, COVAULT_NEW_ROOT_KEY: newRootKey() })).toBe(6);
  expect([await opens(old), await opens(next)]).toEqual([true, true]);
  expect(await rotate({ COVAULT_ROOT_KEY: old }, "--finish")).toBe(6);
  expect(await rotate({ COVAULT_ROOT_KEY: next }, "--finish")).toBe(0);
  expect([await opens(old), await opens(next)]).toEqual([false, true]);

  // With the key in the data folder, after a run that was cut off once it had made the next.
  const file = join(vault.db.folder, "root.key");
  const third = newRootKey();
  writeFileSync(file, next);
  writeFileSync(`${file}.next`, third);
  await rotate({ COVAULT_ROOT_KEY: next, COVAULT_NEW_ROOT_KEY: third });
  expect(await rotate({})).toBe(0);
  expect([readFileSync(file, "utf8"), await opens(next), await opens(third)]).toEqual([third, false, true]);
  const kept = readdirSync(vault.db.folder).find((name) => name.startsWith("root.key.until-"));
  expect(readFileSync(join(vault.db.folder, kept), "utf8")).toBe(next);
  expect((await cliFor()(["backup", file, "--data", vault.db.folder])).stderr).toContain("is no backup");
  await vault.addEntry("Still serving");
});
