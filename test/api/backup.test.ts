// Backups through the API, and rotating the root key with settings alone. test/commands/move.test.ts uses the CLI.
import { readdirSync, readFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { Verifier } from "../../src/proof/verify.ts";
import { checkBackup } from "../../src/protocol/backup-file.ts";
import { HOST, newRootKey, SETUP_CODE, startHost } from "../support/hosts.ts";
import { mockServer } from "../support/mock-server.ts";
import { approveParked } from "../support/taps.ts";
import { Api, freshVault, ok, refusal, sha256Hex, sharedVault } from "../support/vault.ts";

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

/** Its history takes more than one page. */
async function largeVault() {
  const vault = await freshVault({ remote: true });
  const entries = Array.from({ length: 60 }, (_, i) => ({ name: `Bulk ${i}`, fields: { blob: "x".repeat(60_000) } }));
  ok(await vault.signed("POST", "/api/import", { entries }));
  return vault;
}

const snapshotObjects = (vault) => vault.db.sql("select name from sqlite_master where name glob 'snapshot_*'");

/** Runs `work` between two of a download's round trips, once its snapshot has begun. */
function duringDownload(vault, work) {
  let isDone = false;
  vault.db.proxy.beforeTrip = async (body) => {
    if (isDone || !body.includes("_before")) return;
    isDone = true;
    // A failure is reported as it is, and not as a download that hangs.
    await work().catch((error) => expect.soft(error).toBeUndefined());
  };
}

test.runIf(HOST !== "standalone")("a download is the state at its start, whatever changes during it", async () => {
  const vault = await largeVault();
  const [kept, deleted] = [await vault.addAgent("Kept"), await vault.addAgent("Deleted")];
  const [edited, purged] = [await vault.addEntry("Edited", undefined, kept.scope), await vault.addEntry("Purged")];
  const { ticket } = ok(await vault.signed("POST", "/api/backup"));
  const before = await vault.db.dump();

  duringDownload(vault, async () => {
    ok(await vault.get(`/api/entries/${edited.id}`, kept));
    for (const name of ["Once", "Twice"])
      ok(await vault.signed("PUT", `/api/entries/${edited.id}`, { name, scopes: "" }));
    ok(await vault.signed("DELETE", `/api/entries/${purged.id}?purge=true`));
    ok(await vault.signed("DELETE", "/api/entries/60?purge=true"));
    ok(await vault.signed("DELETE", `/api/agents/${deleted.id}`));
    await vault.addEntry("New", undefined, kept.scope);
    ok(
      await vault.call("POST", "/api/requests", {
        token: kept.token,
        body: { kind: "access", entries: ["Bulk 1"], ttl_seconds: 60, reason: "Why not" },
      }),
    );
  });
  const { text } = await vault.call("POST", "/api/backup/file", { token: vault.owner.token, body: { ticket } });
  await checkBackup(text.trim().split("\n"));
  expect(ok(await vault.get("/api/requests"))).toHaveLength(1);

  const copied = {};
  for (const { table, columns, rows } of parse(text).pages) {
    copied[table] = [
      ...(copied[table] ?? []),
      ...rows.map((row) => Object.fromEntries(columns.map((name, i) => [name, row[i]]))),
    ];
  }
  expect(Object.keys(copied)).toEqual(expect.arrayContaining(["entries", "entry_versions", "grants", "exposures"]));
  for (const table of [...Object.keys(copied), "requests", "former_agents"]) {
    const sorted = (rows = []) => rows.map((row) => sha256Hex(JSON.stringify(row))).toSorted();
    expect(sorted(copied[table]), table).toEqual(sorted(before[table]));
  }
  expect(await snapshotObjects(vault)).toEqual([]);
  expect(ok(await vault.get("/api/backup/status"))).toMatchObject({
    scheduled: false,
    last_download_at: vault.clock.now,
  });
});

test.runIf(HOST !== "standalone")("a download ends when its admin is locked, and leaves nothing", async () => {
  const vault = await freshVault({ remote: true });
  const admin = await vault.addAdmin("Other", { all_access: true });
  duringDownload(vault, async () => ok(await vault.signed("PUT", `/api/agents/${admin.id}`, { locked: true })));
  const text = await download(vault, admin);
  expect(parse(text).pages).toEqual([]);
  await expect(checkBackup(text.trim().split("\n"))).rejects.toThrow("locked");
  expect(await snapshotObjects(vault)).toEqual([]);
  expect(ok(await vault.get("/api/backup/status")).last_download_at).toBeNull();
});

test.runIf(HOST !== "standalone")("a download whose caller hangs up leaves nothing", async () => {
  const vault = await largeVault();
  const { ticket } = ok(await vault.signed("POST", "/api/backup"));
  const hangUp = new AbortController();
  const hasHungUp = new Promise((resolve) => duringDownload(vault, async () => resolve(hangUp.abort())));
  const headers = { Authorization: `Bearer ${vault.owner.token}`, "Content-Type": "application/json" };
  const init = { method: "POST", headers, body: JSON.stringify({ ticket }), signal: hangUp.signal };
  await expect(fetch(`${vault.url}/api/backup/file`, init).then((reply) => reply.text())).rejects.toThrow();
  await hasHungUp;
  await expect.poll(() => snapshotObjects(vault)).toEqual([]);
});

test.runIf(HOST !== "standalone")("upkeep drops a snapshot that is too old, and its download then fails", async () => {
  const vault = await freshVault({ remote: true });
  const counts = [];
  duringDownload(vault, async () => {
    for (const seconds of [1799, 1]) {
      vault.clock.now += seconds;
      await vault.host.upkeep();
      counts.push((await snapshotObjects(vault)).length);
    }
  });
  await expect(checkBackup((await download(vault)).trim().split("\n"))).rejects.toThrow("took too long");
  expect(counts.map(Math.sign)).toEqual([1, 0]);
});

test("no query replaces a row, which a snapshot's triggers would miss", () => {
  const sources = readdirSync("src/store/queries").map((name) => readFileSync(`src/store/queries/${name}`, "utf8"));
  expect(sources.join()).not.toMatch(/\bor replace\b|\breplace into\b/i);
});

test("a vault whose owner has its root key makes no backup under another", async () => {
  expect((await source.signed("POST", `/api/backup?own_key=${"a".repeat(64)}`)).status).toBe(409);
  const { ticket } = ok(await source.signed("POST", "/api/backup"));
  const request = { token: source.owner.token, body: { ticket, root_key: newRootKey() } };
  expect(refusal(await source.call("POST", "/api/backup/file", request))).toBe("403 bad_ticket");
});

test("a restore is logged once, sends a notice, and ends whatever works only once", async () => {
  const service = await mockServer((_, response) => response.end("done"));
  const env = { COVAULT_ALLOW_PRIVATE: "1", COVAULT_ROOT_KEY: source.env.COVAULT_ROOT_KEY };
  const vault = await freshVault({ env });
  const agent = await vault.addAgent("Agent");
  const broker = { base_url: service.url, field: "key", methods: ["POST"], ask: [{ methods: ["POST"] }] };
  const fields = { key: { use_only: true, value: "the-real-key" } };
  const entry = ok(await vault.signed("POST", "/api/entries", { name: "Shop", scopes: agent.scope, fields, broker }));
  const refund = (at, order) => at.call("POST", `/broker/${entry.id}/refunds/${order}`, { token: agent.token });
  const [granted, pending] = [(await refund(vault, 1)).body.request_id, (await refund(vault, 2)).body.request_id];
  ok(await vault.signed("POST", `/api/requests/${granted}/approve`, {}));
  ok(
    await vault.signed("POST", "/api/webhooks", {
      url: `${service.url}/notices`,
      format: "ntfy",
      events: ["canary.trip"],
    }),
  );
  const invite = ok(await vault.signed("POST", "/api/webauthn/invites", { agent_id: vault.owner.id }));
  const once = ok(await vault.signed("POST", "/api/registration-keys", { name: "Once" }));
  const reusable = ok(await vault.signed("POST", "/api/registration-keys", { name: "Fleet", reusable: true }));
  const register = (at, { key }) =>
    at.call("POST", "/api/agents/register", { headers: { "X-API-Key": key }, body: { name: "New" } });
  const change = { kind: "change", method: "POST", path: "/api/agents", body: { name: "Parked" } };
  const parked = ok(await vault.call("POST", "/api/requests", { token: vault.owner.token, body: change }));
  await approveParked(vault, parked.id);

  const fetchCopy = (at, { ticket }) =>
    at.call("POST", "/api/backup/file", { token: vault.owner.token, body: { ticket } });
  const ticket = ok(await vault.signed("POST", "/api/backup"));
  const backup = parse((await fetchCopy(vault, ticket)).text);
  const laterTicket = ok(await vault.signed("POST", "/api/backup"));
  expect((await refund(vault, 1)).status).toBe(200);
  ok(await vault.enrol(invite.code));
  ok(await register(vault, once));
  expect(ok(await vault.get(`/api/requests/${parked.id}`)).result.status).toBe(201);

  const target = await freshVault({ setUp: false, env });
  target.owner = vault.owner;
  await upload(target, backup.pages);
  ok(await finish(target, backup, { created_at: 1_700_000_000 }));
  const replies = await Promise.all([refund(target, 1), refund(target, 1), refund(target, 1)]);
  expect(replies.map(refusal)).toEqual(Array(3).fill("403 approval_required"));
  expect(ok(await target.get(`/api/requests/${granted}`)).revoked).toBe("restored");
  expect(ok(await target.get(`/api/requests/${pending}`))).toMatchObject({ status: "expired", revoked: "restored" });
  expect(refusal(await target.enrol(invite.code))).toBe("403 bad_code");
  expect([(await register(target, once)).status, (await register(target, reusable)).status]).toEqual([401, 201]);
  expect(ok(await target.get(`/api/requests/${parked.id}`)).result).toBeUndefined();
  for (const old of [ticket, laterTicket]) expect(refusal(await fetchCopy(target, old))).toBe("403 bad_ticket");
  expect(ok(await target.get("/api/audit?action=vault.restore"))).toMatchObject([{ target: "backup:1700000000" }]);
  await expect.poll(() => service.seen.map(({ body }) => body).join()).toContain("restored from a backup");
});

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

test.each([1, 2])(
  "a backup of format %i is restored and migrated, and its log goes on from its head",
  async (format) => {
    const folder = `test/fixtures/format-${format}-every-row`;
    const backup = parse(readFileSync(`${folder}/vault.backup`, "utf8"));
    const known = JSON.parse(readFileSync(`${folder}/made-up-keys.json`, "utf8"));
    const rowsOf = (name) => backup.pages.filter(({ table }) => table === name).flatMap(({ rows }) => rows);
    const [, lastRecord, keptHash] = rowsOf("changes").at(-1);
    const lastChangeAt = JSON.parse(lastRecord).at;
    const target = await freshVault({ setUp: false, clock: { now: lastChangeAt } });
    await upload(target, backup.pages);
    ok(await finish(target, backup, { root_key: known.rootKey }));
    expect(ok(await target.call("GET", "/api/status")).setup_required).toBe(false);
    expect(await target.db.sql("select 1 from entry_versions")).toHaveLength(rowsOf("entry_versions").length);

    target.owner = { token: known.tokens.owner };
    const log = ok(await target.get("/api/changes?limit=500"));
    const verifier = new Verifier();
    for (const record of log) await verifier.add(record);
    expect(JSON.parse(log.at(-1).record)).toMatchObject({
      prev: keptHash,
      basis: "restore",
      events: [{ action: "vault.restore", facts: { backup_created_at: lastChangeAt } }],
    });
    const requests = ok(await target.get("/api/requests"));
    expect(requests.map(({ revoked }) => revoked)).toContain("restored");
    expect(requests.map(({ status }) => status)).not.toContain("pending");
  },
);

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
