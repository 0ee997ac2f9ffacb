import { describe, expect, onTestFinished, test } from "vitest";
import { Database } from "../../src/store/database.ts";
import { migrate, SCHEMA_VERSION } from "../../src/store/migrations.ts";
import { HOST, newRootKey, SETUP_CODE, START_TIME, startDatabase, startHost } from "../support/hosts.ts";
import { Api, freshVault, ok, sha256Hex } from "../support/vault.ts";

const OLD = ["A", "B"].map((letter) => ({ token: `cvt_${letter.repeat(43)}` }));
const OLD_FIELDS = { password: "plain-in-the-old-vault", totp: "JBSWY3DPEHPK3PXP" };

async function vaultWithoutScopes({ client, sql }) {
  await migrate(new Database(() => client), 1);
  for (const [i, { token }] of OLD.entries()) {
    await sql("insert into tokens (token_hash, name, created_at) values (?, ?, 100)", sha256Hex(token), `Laptop ${i}`);
  }
  for (const [id, fields] of [
    [3, JSON.stringify(OLD_FIELDS)],
    [4, "not json"],
    [5, '{"__proto__":"kept","pin":7}'],
    [9, "{}"],
  ]) {
    await sql("insert into entries values (?, ?, ?, 100, 200)", id, `Old entry ${id}`, fields);
  }
  await sql("delete from entries where id = 9");
}

/** Starts another instance and asks for its status. Node refuses to start where the Worker answers 503. */
async function statusOf(database, env) {
  try {
    const host = await startHost(database, env, { now: START_TIME });
    onTestFinished(() => host.stop());
    return (await new Api(host.url).call("GET", "/api/status")).body;
  } catch (error) {
    return { error: error.code, message: error.message };
  }
}

describe("a vault without scopes", () => {
  test("is upgraded: tokens become owners, and entries owner-only and encrypted", async () => {
    const vault = await freshVault({ setUp: false, prepare: vaultWithoutScopes });
    expect(ok(await vault.call("GET", "/api/status")).setup_required).toBe(true);
    expect(ok(await vault.get("/api/whoami", OLD[1]))).toMatchObject({ id: 2, name: "Laptop 1", kind: "owner" });

    const entries = await vault.get("/api/search?q=old", OLD[0]);
    expect(entries.body).toMatchObject([
      {
        id: 3,
        scopes: "",
        created_at: 100,
        updated_at: 200,
        fields: { password: OLD_FIELDS.password, totp: { use_only: true } },
      },
      { id: 4, fields: { data: "not json" } },
      { id: 5 },
    ]);
    expect(entries.text).toContain('{"__proto__":"kept","pin":"7"}');
    expect(ok(await vault.get("/api/ext/totp/3", OLD[0])).code).toMatch(/^\d{6}$/);
    expect(JSON.stringify(await vault.db.dump())).not.toMatch(/plain-in-the-old-vault|Old entry|Laptop/);

    // Reads, refusals and requests are no sign that the vault was once set up.
    const parked = { kind: "change", method: "DELETE", path: "/api/entries/4" };
    ok(await vault.call("POST", "/api/requests", { token: OLD[1].token, body: parked }));
    expect((await vault.call("DELETE", "/api/entries/4", { token: OLD[1].token })).status).toBe(403);
    await vault.setUp();
    expect(vault.owner).toMatchObject({ id: 1, name: "Laptop 0" });
    expect([(await vault.get("/api/whoami", OLD[0])).status, (await vault.get("/api/whoami", OLD[1])).status]).toEqual([
      401, 200,
    ]);
    const agent = await vault.addAgent("New agent");
    expect([agent.id, (await vault.addEntry("New entry")).id]).toEqual([3, 10]);
    expect(ok(await vault.get("/api/entries", agent))).toEqual([]);
  });

  test("is adopted only when the key is first created", async () => {
    const vault = await freshVault();
    await vault.db.sql("create table unscoped_tokens (id, token_hash, name, created_at)");
    await vault.db.sql("create table unscoped_entries (id, name, fields, created_at, updated_at)");
    await vault.db.sql("insert into unscoped_tokens values (7, ?, 'Planted', 0)", sha256Hex(OLD[0].token));
    expect((await statusOf(vault.db, vault.env)).ready).toBe(true);
    expect((await vault.get("/api/whoami", OLD[0])).status).toBe(401);

    await vault.db.sql("delete from vault");
    expect((await statusOf(vault.db, vault.env)).message).toMatch(/key row is gone/);
    expect(await vault.db.sql("select id from agents")).toEqual([{ id: 1 }]);
  });
});

test.each([
  ["an empty database", async () => {}, 0],
  ["a vault without scopes", vaultWithoutScopes, 2],
])("instances that start at once on %s agree on one vault", async (_, prepare, agents) => {
  const database = await startDatabase();
  onTestFinished(() => database.stop());
  await prepare(database);
  const env = { COVAULT_ROOT_KEY: newRootKey() };
  // Cloudflare never runs two copies of one Durable Object.
  const instances = HOST === "standalone" ? [1] : [1, 2, 3];
  const hosts = await Promise.all(instances.map(() => startHost(database, env, { now: START_TIME })));
  onTestFinished(() => Promise.all(hosts.map((host) => host.stop())));
  const apis = hosts.map(({ url }) => new Api(url));

  const replies = await Promise.all([...apis, ...apis, ...apis].map((api) => api.call("GET", "/api/status")));
  expect(replies.map(({ status }) => status)).toEqual(Array(3 * apis.length).fill(200));
  expect(await database.sql("select id from agents")).toHaveLength(agents);
  expect(await database.sql("select * from schema_migrations")).toHaveLength(SCHEMA_VERSION);

  const { owner } = await apis[0].setUp(SETUP_CODE);
  for (const api of apis) expect(ok(await api.get("/api/whoami", owner)).id).toBe(1);
});

test("a database from a newer release is refused, by running instances too", async () => {
  const vault = await freshVault();
  await vault.db.sql("insert into schema_migrations values (?)", SCHEMA_VERSION + 1);
  const refused = { error: "service_unavailable", message: expect.stringMatching(/newer release/) };
  expect(await statusOf(vault.db, vault.env)).toMatchObject(refused);
  expect((await vault.get("/api/entries")).body).toMatchObject(refused);
});

test("a wrong or missing setting is named, and the vault is left as it was", async () => {
  const vault = await freshVault();
  const before = await vault.db.dump();
  for (const [name, value] of [
    ["COVAULT_ROOT_KEY", newRootKey()],
    ["COVAULT_ROOT_KEY", ""],
    ["COVAULT_ROOT_KEY", "MARKED"],
    ["COVAULT_ORIGIN", "http://127.0.0.1:8787"],
    ["LIBSQL_URL", "https://db.example?authToken=MARKED"],
  ]) {
    const { error, message } = await statusOf(vault.db, { ...vault.env, [name]: value });
    expect([error, message.split(" ")[0]]).toEqual(["service_unavailable", name]);
    expect(message).not.toContain("MARKED");
  }
  expect(await vault.db.dump()).toEqual(before);
});
