// The backup that a host makes each day: to a folder on Node, and to R2 on a Worker.

import { mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { checkBackup } from "../../src/protocol/backup-file.ts";
import { fromBase64, randomBytes } from "../../src/protocol/bytes.ts";
import { Database } from "../../src/store/database.ts";
import { raw } from "../../src/store/query.ts";
import { copiesAmong, newCopy, surplusOf } from "../../src/vault/lifecycle/backup-copies.ts";
import { backUpIfDue } from "../../src/vault/lifecycle/daily-backup.ts";
import { setRootKeys } from "../../src/vault/lifecycle/root-key.ts";
import { HOST, START_TIME, startHost } from "../support/hosts.ts";
import { mockServer } from "../support/mock-server.ts";
import { freshVault, ok } from "../support/vault.ts";

const DAY = 86_400;
const onNode = test.runIf(HOST === "node");

/** A vault that has made its first backup, and a way to look into its folder or bucket. */
async function backedUp() {
  const vault = await freshVault({ backups: true, env: { COVAULT_ALLOW_PRIVATE: "1" } });
  const status = async () => ok(await vault.get("/api/backup/status"));
  await vault.host.upkeep();
  await expect.poll(status).toMatchObject({ scheduled: true, last_good_at: START_TIME, failure: null });

  const folder = join(vault.db.folder, "backups");
  const bucket = await vault.host.bucket?.();
  return {
    vault,
    folder,
    status,
    names: async () => (bucket ? (await bucket.list()).objects.map(({ key }) => key) : readdirSync(folder)).toSorted(),
    read: async (name) => (bucket ? (await bucket.get(name)).text() : readFileSync(join(folder, name), "utf8")),
    put: (name, text) => (bucket ? bucket.put(name, text) : writeFileSync(join(folder, name), text)),
    snapshots: () => vault.db.sql("select name from sqlite_master where name glob 'snapshot_*'"),
    after(seconds) {
      vault.clock.now += seconds;
      return vault.host.upkeep();
    },
  };
}

test("a backup is made once a day, whole even if it takes several parts, and thinning spares others' files", async () => {
  const { vault, status, names, read, put, after, snapshots } = await backedUp();
  const [first] = await names();
  const foreign = ["notes.backup", first.replace(/-\w+-/, "-000000000000-"), `${first}.copy`];
  for (const name of foreign) await put(name, "Someone else's");
  await after(DAY - 1);
  expect(await names()).toHaveLength(4);

  for (let day = 1; day <= 8; day++) await after(DAY);
  const entries = Array.from({ length: 70 }, (_, i) => ({ name: `Bulk ${i}`, fields: { blob: "x".repeat(60_000) } }));
  ok(await vault.signed("POST", "/api/import", { entries }));
  await after(DAY);

  const kept = await names();
  expect(kept).toEqual(expect.arrayContaining([first, ...foreign]));
  expect(kept).toHaveLength(foreign.length + 1 + 7);
  const text = await read(kept.filter((name) => !foreign.includes(name)).at(-1));
  expect(text.length).toBeGreaterThan(5 * 2 ** 20);
  expect((await checkBackup(text.trim().split("\n"))).created_at).toBe(vault.clock.now);
  expect(await status()).toMatchObject({ last_good_at: vault.clock.now, failure: null });
  expect(await snapshots()).toEqual([]);
});

onNode.each(["a restore", "a new root key"])("after %s, earlier copies are kept but not counted", async (event) => {
  const { vault, status, names, after } = await backedUp();
  await after(DAY);
  const db = new Database(vault.host.instance.connect);
  const rootKey = fromBase64(vault.env.COVAULT_ROOT_KEY);
  // A backup leaves this table out.
  if (event === "a restore") await vault.db.sql("delete from backup_state");
  else await setRootKeys(db, rootKey, randomBytes(32));
  expect(await status()).toMatchObject({ last_good_at: null });

  await after(60);
  expect(await status()).toMatchObject({ last_good_at: vault.clock.now });
  await after(DAY);
  expect(await names()).toHaveLength(4);
});

test("the first backup waits for setup, so that it holds the owner", async () => {
  const vault = await freshVault({ backups: true, setUp: false });
  await vault.host.upkeep();
  await vault.setUp();
  const lastGoodAt = async () => ok(await vault.get("/api/backup/status")).last_good_at;
  expect(await lastGoodAt()).toBeNull();

  await vault.host.upkeep();
  await expect.poll(lastGoodAt).toBe(START_TIME);
});

test("a copy that fails its check is removed, and a failure that repeats sends one notice a day", async () => {
  const { vault, status, names, after, snapshots } = await backedUp();
  const phone = await mockServer((_, response) => response.end());
  ok(await vault.signed("POST", "/api/webhooks", { url: phone.url, format: "ntfy", events: ["canary.trip"] }));
  const good = await names();
  const [change] = await vault.db.sql("delete from changes where seq = 1 returning *");
  const failAfter = (seconds) => after(seconds).catch(() => undefined);
  const reports = async () => ok(await vault.get("/api/audit?action=vault.backup_failed")).length;

  await failAfter(DAY);
  const failure = { at: vault.clock.now, message: expect.stringContaining("failed its check") };
  await failAfter(599);
  expect(await status()).toMatchObject({ last_good_at: START_TIME, failure });
  await expect.poll(() => phone.seen.map(({ body }) => body).join()).toContain("The daily backup failed");
  await failAfter(1);
  expect([(await status()).failure.at, await reports()]).toEqual([vault.clock.now, 1]);
  await failAfter(DAY);
  expect([await reports(), await names(), await snapshots()]).toEqual([2, good, []]);

  await vault.db.sql("insert into changes values (?, ?, ?, ?)", ...Object.values(change));
  await after(4 * 3600);
  expect(await status()).toMatchObject({ last_good_at: vault.clock.now, failure: null });
});

test("a clock that leaps ahead and comes back loses no copy, and puts none off", async () => {
  const { vault, status, names, after } = await backedUp();
  await after(3650 * DAY);
  await after(-3649 * DAY);
  expect(await names()).toHaveLength(3);
  expect((await status()).last_good_at).toBe(vault.clock.now);
});

onNode("two instances make one copy, which is private, and a restart makes none", async () => {
  const { vault, folder, names } = await backedUp();
  const other = await startHost(vault.db, vault.env, vault.clock, { backups: true });
  onTestFinished(other.stop);
  await backUpIfDue(other.instance, { isStart: true });
  expect(await names()).toHaveLength(1);
  vault.clock.now += DAY;
  await Promise.all([vault.host, other, vault.host, other].map(({ instance }) => backUpIfDue(instance)));
  expect((await names()).map((name) => statSync(join(folder, name)).mode & 0o777)).toEqual([0o600, 0o600]);
});

onNode("a folder that cannot be used is named as the cause", async () => {
  const { folder, status, after } = await backedUp();
  rmSync(folder, { recursive: true });
  expect((await status()).last_good_at).toBeNull();
  writeFileSync(folder, "");
  await expect(after(DAY)).rejects.toThrow();
  expect((await status()).failure.message).toContain("COVAULT_BACKUP_DIR is not a folder");
  rmSync(folder);
  mkdirSync(folder);
  await after(600);
  expect((await status()).failure).toBeNull();
});

onNode.each(["a start", "its time"])("what a killed host left is cleared after %s", async (when) => {
  const { vault, folder, status, names, after, snapshots } = await backedUp();
  const { instance } = vault.host;
  // This try never gets past its second line, as if its process had been killed.
  const write = vi.fn(async (name, chunks) => {
    const lines = chunks[Symbol.asyncIterator]();
    writeFileSync(join(folder, `${name}.part`), (await lines.next()).value);
    await lines.next();
    return new Promise(() => {});
  });
  vault.clock.now += DAY;
  backUpIfDue({ ...instance, backups: { ...instance.backups, write } });
  await expect.poll(snapshots).not.toEqual([]);
  // A grant is spent by a write that must change exactly one row, and the snapshot's own rows must not count.
  expect(await new Database(instance.connect).write([raw("update agents set seal = seal")])).toEqual([1]);
  await after(60);
  expect(await names()).toEqual([expect.stringMatching(/backup$/), expect.stringMatching(/part$/)]);

  if (when === "a start") {
    await backUpIfDue(instance, { isStart: true });
  } else {
    await expect(after(1800)).rejects.toThrow("stopped during the backup");
    await after(600);
  }
  expect(await names()).toEqual(Array(2).fill(expect.stringMatching(/backup$/)));
  expect([await snapshots(), (await status()).last_good_at]).toEqual([[], vault.clock.now]);
});

onNode("after two years, the last 7 days and the first of the last 12 months are kept", () => {
  let names = [];
  const start = Date.parse("2027-01-01T12:00:00Z") / 1000;
  for (let now = start; now < start + 730 * DAY; now += DAY) {
    names.push(newCopy("v-", now).name);
    const surplus = surplusOf(copiesAmong(names, "v-", now)).map(({ name }) => name);
    names = names.filter((name) => !surplus.includes(name));
  }
  const months = Array.from({ length: 12 }, (_, i) => `2028${String(i + 1).padStart(2, "0")}01`);
  const days = Array.from({ length: 7 }, (_, i) => `202812${24 + i}`);
  expect(names.map((name) => name.slice(2, 10))).toEqual([...months, ...days]);
});
