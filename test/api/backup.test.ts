// Backups through the API, and rotating the root key with settings alone. test/commands/move.test.ts uses the CLI.
import { readFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { checkBackup } from "../../src/protocol/backup-file.ts";
import { HOST, newRootKey, SETUP_CODE, startHost } from "../support/hosts.ts";
import { Api, freshVault, ok, refusal, sharedVault } from "../support/vault.ts";

const source = sharedVault();
const UPLOAD = "a".repeat(32);

async function download(vault, admin = vault.owner) {
  const { ticket } = ok(await vault.signed("POST", "/api/backup", undefined, admin));
  const { text } = await vault.call("POST", "/api/backup/file", { token: admin.token, body: { ticket } });
  return text;
}

function parse(text) {
  const [{ schema }, ...pages] = text.trim().split("\n").map(JSON.parse);
  return { schema, pages: pages.slice(0, -1) };
}

async function upload(target, pages, id = UPLOAD) {
  for (const [number, page] of pages.entries()) {
    ok(await target.call("POST", "/api/restore/pages", { body: { code: SETUP_CODE, upload: id, number, page } }));
  }
}

function finish(target, { schema, pages }, more = {}) {
  const body = { code: SETUP_CODE, upload: UPLOAD, pages: pages.length, schema, root_key: source.env.COVAULT_ROOT_KEY };
  return target.call("POST", "/api/restore", { body: { ...body, ...more } });
}

test("a download is whole, shows no secret, is on record, and needs all-access and a ticket of its own kind", async () => {
  await source.addEntry("Marked name", { password: "marked value" });
  const text = await download(source);
  await checkBackup(text.trim().split("\n"));
  expect(text).not.toMatch(/marked/i);
  expect(ok(await source.get("/api/audit?action=vault.backup"))).toHaveLength(1);

  const admin = await source.addAdmin("Scoped admin");
  expect((await source.signed("POST", "/api/backup", undefined, admin)).status).toBe(403);
  const { token } = source.owner;
  for (const [from, to] of [
    ["/api/export", "/api/backup/file"],
    ["/api/backup", "/api/export/entries"],
  ]) {
    const { ticket } = ok(await source.signed("POST", from));
    expect(refusal(await source.call("POST", to, { token, body: { ticket } }))).toBe("403 bad_ticket");
  }
});

test("a ticket gives one copy, even in a race, and the next tap gives another", async () => {
  const vault = await freshVault();
  const { id } = await vault.addEntry("First");
  await vault.addEntry("Second");
  for (const [from, to] of [
    ["/api/backup", "/api/backup/file"],
    ["/api/backup", "/api/backup/file"],
    ["/api/export", "/api/export/entries"],
  ]) {
    const { ticket } = ok(await vault.signed("POST", from));
    const fetchCopy = () => vault.call("POST", to, { token: vault.owner.token, body: { ticket } });
    const replies = await Promise.all(Array.from({ length: 4 }, fetchCopy));
    expect(replies.map(({ status }) => status).toSorted()).toEqual([200, 403, 403, 403]);
  }

  const { ticket } = ok(await vault.signed("POST", "/api/export"));
  const page = (after) =>
    vault.call("POST", "/api/export/entries", { token: vault.owner.token, body: { ticket, after } });
  expect(ok(await page(0)).entries).toHaveLength(2);
  expect(refusal(await page(id))).toBe("403 bad_ticket");
});

test.runIf(HOST !== "standalone")(
  "a download during which the vault changes says so, and has no checksum",
  async () => {
    const vault = await freshVault({ remote: true });
    const { ticket } = ok(await vault.signed("POST", "/api/backup"));
    let trips = 0;
    vault.db.proxy.beforeTrip = () => ++trips === 10 && vault.addEntry("Meanwhile");
    const { text } = await vault.call("POST", "/api/backup/file", { token: vault.owner.token, body: { ticket } });
    expect(text).not.toContain('{"sha256"');
    await expect(checkBackup(text.trim().split("\n"))).rejects.toThrow("changed while it was copied");
  },
);

test("a restore that is refused leaves the vault empty, and one that succeeds closes it", async () => {
  const { id } = await source.addEntry("Kept", { password: "kept" });
  const backup = parse(await download(source));
  const target = await freshVault({ setUp: false });
  const [first, ...rest] = backup.pages;

  const body = { code: "not-the-setup-code", upload: UPLOAD, number: 0, page: first };
  expect(refusal(await target.call("POST", "/api/restore/pages", { body }))).toBe("403 bad_code");
  const forbidden = { ...body, code: SETUP_CODE, page: { ...first, table: "schema_Migrations" } };
  expect((await target.call("POST", "/api/restore/pages", { body: forbidden })).status).toBe(400);

  await upload(target, [{ ...first, columns: first.columns.with(1, "unknown") }, ...rest]);
  expect((await finish(target, backup)).status).toBe(400);
  await upload(target, [first], "b".repeat(32));
  expect((await finish(target, backup)).status).toBe(409);

  await upload(target, backup.pages);
  expect(refusal(await finish(target, backup, { code: "not-the-setup-code" }))).toBe("403 bad_code");
  expect(refusal(await finish(target, backup, { root_key: undefined }))).toBe("403 bad_root_key");
  expect(refusal(await finish(target, backup, { schema: 999 }))).toBe("503 newer_schema");
  expect((await finish(target, backup, { pages: backup.pages.length + 1 })).status).toBe(409);
  expect(ok(await target.call("GET", "/api/status")).setup_required).toBe(true);

  ok(await finish(target, backup));
  expect(ok(await target.get(`/api/entries/${id}`, source.owner)).fields).toEqual({ password: "kept" });
  expect(refusal(await finish(target, backup))).toBe("403 bad_code");
  expect(refusal(await target.enrol(SETUP_CODE))).toBe("403 bad_code");
  expect(await target.db.sql("select name from sqlite_master where name like 'restore%'")).toEqual([]);
});

test.runIf(HOST !== "standalone")("a restore does not replace a vault that is claimed at the last moment", async () => {
  const backup = parse(await download(source));
  const target = await freshVault({ setUp: false, remote: true });
  await upload(target, backup.pages);
  target.db.proxy.beforeTrip = (body) => body.includes("drop table") && target.setUp();
  expect((await finish(target, backup)).body.message).toContain("not empty");
  ok(await target.get("/api/whoami"));
});

test.runIf(HOST !== "standalone")("an instance that knew the empty vault serves the restored one", async () => {
  const backup = parse(await download(source));
  const target = await freshVault({ setUp: false });
  const host = await startHost(target.db, target.env, target.clock);
  onTestFinished(host.stop);
  const other = new Api(host.url);
  ok(await other.call("GET", "/api/status"));
  await upload(target, backup.pages);
  ok(await finish(target, backup));
  ok(await other.get("/api/whoami", source.owner));
  ok(await target.get("/api/whoami", source.owner));
});

test("a backup of format 1 is restored and migrated", async () => {
  const backup = parse(readFileSync("test/fixtures/format-1-every-row/vault.backup", "utf8"));
  const known = JSON.parse(readFileSync("test/fixtures/format-1-every-row/made-up-keys.json", "utf8"));
  const target = await freshVault({ setUp: false });
  await upload(target, backup.pages);
  ok(await finish(target, backup, { root_key: known.rootKey }));
  expect(ok(await target.call("GET", "/api/status")).setup_required).toBe(false);
  const versions = backup.pages.filter(({ table }) => table === "entry_versions").flatMap(({ rows }) => rows);
  expect(await target.db.sql("select 1 from entry_versions")).toHaveLength(versions.length);
});

test("a host that is given the previous root key moves the vault to its own", async () => {
  const vault = await freshVault();
  const oldKey = vault.env.COVAULT_ROOT_KEY;
  const newKey = newRootKey();
  async function opensWith(COVAULT_ROOT_KEY, COVAULT_PREVIOUS_ROOT_KEY = "") {
    await vault.host?.stop();
    const env = { COVAULT_ROOT_KEY, COVAULT_PREVIOUS_ROOT_KEY };
    // The Node host does not even start with the wrong key.
    vault.host = await startHost(vault.db, env, vault.clock).catch(() => undefined);
    return vault.host !== undefined && (await new Api(vault.host.url).get("/api/whoami", vault.owner)).status === 200;
  }
  expect(await opensWith(newKey, newRootKey())).toBe(false);
  expect(await opensWith(oldKey, oldKey)).toBe(true);
  expect(await opensWith(newKey, oldKey)).toBe(true);
  expect(await opensWith(oldKey)).toBe(false);
  expect(await opensWith(newKey)).toBe(true);
});
