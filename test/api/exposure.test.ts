import { expect, test } from "vitest";
import { decrypt, encrypt } from "../../src/crypto/envelope.ts";
import { openKeyring } from "../../src/crypto/keyring.ts";
import { PLACES } from "../../src/crypto/labels.ts";
import { Verifier } from "../../src/proof/verify.ts";
import { fromBase64, sha256Hex } from "../../src/protocol/bytes.ts";
import { DIGEST_BYTES, digestInput } from "../../src/protocol/scan.ts";
import { ok, refusal, sharedVault } from "../support/vault.ts";

const vault = sharedVault({ env: { COVAULT_SANDBOX: "1" } });
const useOnly = (value) => ({ use_only: true, value });
const hardwareOnly = (ciphertext) => ({ tier: "L3", ciphertext });
const edit = async ({ id }, body, admin) => ok(await vault.signed("PUT", `/api/entries/${id}`, body, admin));

async function exposureOf(agent, entry) {
  const list = ok(await vault.get(`/api/agents/${agent.id}/exposure`));
  return list.find(({ entry_id }) => entry_id === entry.id);
}

const toRotate = async (agent, entry) => (await exposureOf(agent, entry))?.rotate_fields;

/** An entry, and an agent that has read it. */
async function seenEntry(fields) {
  const agent = await vault.addAgent("Reader");
  const entry = await vault.addEntry("Seen", fields, agent.scope);
  ok(await vault.get(`/api/entries/${entry.id}`, agent));
  return { agent, entry };
}

test("reading a wide entry one field at a time adds one row for each version", async () => {
  const agent = await vault.addAgent("Reader");
  const fields = Object.fromEntries(Array.from({ length: 150 }, (_, i) => [`field ${i}`, `value ${i}`]));
  const entry = await vault.addEntry("Wide", fields, agent.scope);
  const read = ["field 3", "field 40", "field 149"];
  for (const round of [0, 1]) {
    for (const name of [...read, `field ${round}`]) ok(await vault.resolve([`cvt://${entry.id}/${name}`], agent));
    await edit(entry, { fields: { ...fields, "field 40": `changed ${round}` } });
  }
  expect(await toRotate(agent, entry)).toEqual(["field 0", "field 1", "field 3", "field 149"]);
  expect(await vault.db.sql("select version from exposures where agent_id = ?", agent.id)).toEqual([
    { version: 1 },
    { version: 2 },
  ]);
});

test("the list is right when the versions that were seen do not fit in one reply", async () => {
  const agent = await vault.addAgent("Reader");
  // Long names in a three-byte script make each version's summary about 340 KB.
  const fieldsOf = (round) =>
    Object.fromEntries(Array.from({ length: 200 }, (_, i) => [`${i}${"字".repeat(197)}`, `${round}.${i}`]));
  const entry = await vault.addEntry("Long history", fieldsOf(0), agent.scope);
  const [first] = Object.keys(fieldsOf(0));
  const ROUNDS = 20;
  for (let round = 1; round <= ROUNDS; round++) {
    ok(await vault.resolve([`cvt://${entry.id}/${first}`], agent));
    await edit(entry, { fields: fieldsOf(round) });
  }
  const [{ size }] = await vault.db.sql(
    "select sum(outline_size) as size from entry_versions where entry_id = ?",
    entry.id,
  );
  expect(size).toBeGreaterThan(6_000_000);
  expect(await toRotate(agent, entry)).toEqual([]);
  for (const to_version of [1, ROUNDS]) {
    ok(await vault.signed("POST", `/api/entries/${entry.id}/rollback`, { to_version }));
    expect(await toRotate(agent, entry)).toEqual([first]);
  }
});

test("an admin knows what it typed into an entry that it does not reach, and nothing that it only kept", async () => {
  const admin = await vault.addAdmin("Editor");
  const entry = await vault.addEntry("Unreached", { kept: "a", key: useOnly("b"), card: hardwareOnly("c") });
  const fields = { kept: { use_only: true }, key: useOnly("b"), card: hardwareOnly("c"), password: "typed" };
  expect(await edit(entry, { fields }, admin)).not.toHaveProperty("fields");
  ok(await vault.signed("DELETE", `/api/agents/${admin.id}`));
  expect(await toRotate(admin, entry)).toEqual(["key", "password"]);
});

test("an agent in a sandbox knows the use-only value that it wrote in an edit", async () => {
  const agent = await vault.addAgent("Writer", { capabilities: ["entries:write"] });
  const write = async (method, path, key) =>
    ok(await vault.call(method, path, { token: agent.token, body: { name: "Own", fields: { key: useOnly(key) } } }));
  const entry = await write("POST", "/api/entries", "sk_test_one");
  await write("PUT", `/api/entries/${entry.id}`, "sk_test_two");
  expect(await toRotate(agent, entry)).toEqual(["key"]);
});

test("an edit by an admin at its hourly cap is made, but shows no value", async () => {
  const admin = await vault.addAdmin("Capped", { all_access: true, max_entries_per_hour: 1 });
  const [first, second] = [await vault.addEntry("First"), await vault.addEntry("Second")];
  expect(await edit(first, { name: "One" }, admin)).toHaveProperty("fields");
  const answer = await edit(second, { name: "Two" }, admin);
  expect([answer.name, answer.fields, await exposureOf(admin, second)]).toEqual(["Two", undefined, undefined]);
});

test.each([
  ["in place", [{ password: hardwareOnly("one") }], ["password"]],
  ["under a new name", [{ pin: hardwareOnly("one") }], ["pin"]],
  ["and then renamed", [{ password: hardwareOnly("one") }, { pin: hardwareOnly("two") }], ["pin"]],
  ["by way of use-only", [{ password: { use_only: true } }, { password: hardwareOnly("one") }], ["password"]],
  ["by removing it first", [{}, { password: hardwareOnly("one") }], ["password"]],
  ["and then changed", [{ password: hardwareOnly("one") }, { password: hardwareOnly("two") }], []],
  ["after it was changed", [{ password: "new" }, { password: hardwareOnly("one") }], []],
])("a seen field that is moved to hardware-only %s", async (_, edits, expected) => {
  const { agent, entry } = await seenEntry({ password: "seen" });
  for (const fields of edits) await edit(entry, { fields });
  expect(await exposureOf(agent, entry)).toMatchObject({
    rotate_fields: expected,
    unconfirmed_fields: expected,
    needs_rotation: expected.length > 0,
  });
});

test.each([
  ["readable", "old"],
  ["hardware-only", hardwareOnly("old")],
])("a seen field that is made hardware-only in the place of a %s one is still to rotate", async (_, pin) => {
  const agent = await vault.addAgent("Reader");
  const entry = await vault.addEntry("Replaced", { password: "seen", pin }, agent.scope);
  ok(await vault.resolve([`cvt://${entry.id}/password`], agent));
  await edit(entry, { fields: { pin: hardwareOnly("moved") } });
  expect(await toRotate(agent, entry)).toEqual(["pin"]);
});

test("a hardware-only value that an admin typed is still to rotate after it is made readable, until it is changed", async () => {
  const admin = await vault.addAdmin("Editor");
  const entry = await vault.addEntry("Moved out", {});
  await edit(entry, { fields: { card: hardwareOnly("typed") } }, admin);
  await edit(entry, { fields: { pin: hardwareOnly("renamed") } });
  await edit(entry, { fields: { pin: "decrypted" } });
  expect(await exposureOf(admin, entry)).toMatchObject({ rotate_fields: ["pin"], unconfirmed_fields: [] });
  await edit(entry, { fields: { pin: "changed" } });
  expect(await toRotate(admin, entry)).toEqual([]);
});

test("a value that was seen after it stopped being hardware-only is still to rotate after a rollback", async () => {
  const { agent, entry } = await seenEntry({ card: hardwareOnly("one") });
  await edit(entry, { rotated: ["card"] });
  await edit(entry, { fields: { card: "decrypted" } });
  ok(await vault.get(`/api/entries/${entry.id}`, agent));
  for (const to_version of [1, 2]) {
    ok(await vault.signed("POST", `/api/entries/${entry.id}/rollback`, { to_version }));
    expect(await toRotate(agent, entry)).toEqual(["card"]);
  }
});

test("a seen value that is changed as it stops being hardware-only is rotated", async () => {
  const { agent, entry } = await seenEntry({ password: "seen" });
  await edit(entry, { fields: { password: hardwareOnly("one") } });
  await edit(entry, { fields: { password: "new" } });
  expect(await toRotate(agent, entry)).toEqual([]);
});

test("a moved field is cleared when an admin says that it is new, and stays cleared", async () => {
  const { agent, entry } = await seenEntry({ password: "seen", pin: "seen too" });
  const fields = { password: hardwareOnly("one"), pin: hardwareOnly("two") };
  await edit(entry, { fields, rotated: ["pin"] });
  expect(await toRotate(agent, entry)).toEqual(["password"]);
  await edit(entry, { rotated: ["password"] });
  await edit(entry, { name: "Renamed", fields });
  expect(await toRotate(agent, entry)).toEqual([]);
  expect(refusal(await vault.signed("PUT", `/api/entries/${entry.id}`, { rotated: ["other"] }))).toBe(
    "400 bad_request",
  );
});

test("a seen password is still to rotate after it is renamed to a label's name", async () => {
  const { agent, entry } = await seenEntry({ password: "seen", username: "zoe" });
  await edit(entry, { fields: { folder: "seen", username: "zoe" } });
  expect(await toRotate(agent, entry)).toEqual(["folder"]);
});

test("a deleted agent keeps its name, in its own list and on entries", async () => {
  const { agent, entry } = await seenEntry({ password: "seen" });
  const idle = await vault.addAgent("Idle");
  for (const { id } of [agent, idle]) ok(await vault.signed("DELETE", `/api/agents/${id}`));

  expect(ok(await vault.get(`/api/deleted-agents?after=${agent.id - 1}`))).toMatchObject([
    { id: agent.id, name: "Reader", has_seen_values: true },
    { id: idle.id, name: "Idle", has_seen_values: false },
  ]);
  const shown = ok(await vault.get(`/api/entries/${entry.id}`));
  expect(shown).toMatchObject({ scope_names: ["Reader"], former_scopes: [agent.scope] });
  ok(await vault.signed("PUT", `/api/entries/${entry.id}`, shown));
  expect(ok(await vault.get("/api/scopes"))).toContainEqual(
    expect.objectContaining({ scope: agent.scope, name: null, former_name: "Reader" }),
  );
});

test("a parked body's values are withheld from an admin that does not reach the entry, and recorded for one that does", async () => {
  const [stranger, member, capped] = [
    await vault.addAdmin("Stranger"),
    await vault.addAdmin("Member"),
    await vault.addAdmin("Capped", { all_access: true, max_entries_per_hour: 5 }),
  ];
  const entry = await vault.addEntry(
    "Parked",
    { same: "unchanged", key: useOnly("hidden"), password: "old" },
    member.scope,
  );
  const fields = { same: "unchanged", key: { use_only: true }, password: useOnly("new") };
  const update = { method: "PUT", path: `/api/entries/${entry.id}`, body: { fields } };
  const create = {
    method: "POST",
    path: "/api/entries",
    body: { name: "New", fields: { password: "new" }, scopes: member.scope },
  };
  const importBoth = {
    method: "POST",
    path: "/api/import",
    body: { entries: [create.body, { ...create.body, scopes: "" }] },
  };

  const sessions = [];
  for (const { key } of [stranger, member, capped]) sessions.push(await vault.signIn(key));
  async function parkAndView(change) {
    const { id } = ok(
      await vault.call("POST", "/api/requests", { token: vault.owner.token, body: { kind: "change", ...change } }),
    );
    const views = [];
    for (const session of sessions) views.push(ok(await vault.get(`/api/requests/${id}`, session)));
    return { id, views: views.map(({ body, body_withheld }) => body ?? body_withheld) };
  }
  const approve = async ({ id }, change) =>
    ok(
      await vault.call("POST", `/api/requests/${id}/approve`, {
        token: vault.owner.token,
        headers: await vault.tap(vault.owner, change),
      }),
    );

  const parkedEdit = await parkAndView(update);
  expect(parkedEdit.views).toEqual([true, update.body, true]);
  expect(await toRotate(member, entry)).toEqual(["same"]);
  await approve(parkedEdit, update);
  expect([await toRotate(member, entry), await toRotate(stranger, entry)]).toEqual([["same", "password"], undefined]);

  const parkedCreate = await parkAndView(create);
  expect(parkedCreate.views).toEqual([true, create.body, true]);
  await approve(parkedCreate, create);
  expect(await toRotate(member, { id: entry.id + 1 })).toEqual(["password"]);
  expect((await parkAndView(importBoth)).views).toEqual([true, true, true]);
  expect(ok(await vault.get(`/api/audit?agent_id=${member.id}`))).toContainEqual(
    expect.objectContaining({ action: "request.read", target: `request:${parkedCreate.id}`, entry_id: null }),
  );
});

const DATABASE = { host: "db-7f3a9c1e.example.com", port: "5432", database: "shop", username: "app", password: "seen" };
const markDone = (entry, body) => vault.signed("POST", `/api/entries/${entry.id}/exposure/done`, body);

test("an address, a port and a name are no secrets, but a connection string under such a name is", async () => {
  const secrets = {
    db: "postgres://app:pw@db.example.com/shop",
    "db 2": "SP/Dg27nx0XNo9U2",
    "db 3": "q.ab/7hG2kLx9Tq",
  };
  const { agent, entry } = await seenEntry({ ...DATABASE, server: "db-7f3a9c1e.example.com:5432/shop_2", ...secrets });
  expect(await toRotate(agent, entry)).toEqual(["password", ...Object.keys(secrets)]);
  await edit(entry, { fields: { ...DATABASE, password: "new" } });
  expect(await exposureOf(agent, entry)).toMatchObject({ rotate_fields: [], needs_rotation: true });
  expect(await exposureOf(agent, entry)).not.toHaveProperty("only_labels");
});

test("a read that showed no value, or no secret, is not reported as one that did, even after an edit", async () => {
  const agent = await vault.addAgent("Reader");
  const hidden = await vault.addEntry("Hidden", { key: useOnly("k"), card: hardwareOnly("c") }, agent.scope);
  const login = await vault.addEntry("Login", { username: "zoe", password: "p" }, agent.scope);
  const read = await vault.addEntry("Read", { password: "p" }, agent.scope);
  for (const { id } of [hidden, read]) ok(await vault.get(`/api/entries/${id}`, agent));
  ok(await vault.resolve([`cvt://${login.id}/username`], agent));

  async function check() {
    const exposures = ok(await vault.get(`/api/agents/${agent.id}/exposure`));
    expect(exposures.map(({ name, only_labels }) => [name, only_labels])).toEqual([
      ["Login", true],
      ["Read", undefined],
    ]);
    const records = ok(await vault.get(`/api/audit?agent_id=${agent.id}`));
    expect(records.map(({ entry_name, how, only_labels }) => [entry_name, how, only_labels])).toEqual([
      ["Login", "seen", true],
      ["Read", "seen", undefined],
      ["Hidden", null, undefined],
    ]);
  }
  await check();
  await edit(hidden, { fields: { key: "readable" } });
  await edit(login, { fields: { password: "p" } });
  await edit(read, { fields: { key: useOnly("new") } });
  await check();
});

test("a row that is marked as done comes back with a rollback or another read, and the log verifies", async () => {
  const { agent, entry } = await seenEntry({ password: "seen", notes: "Ask Zoe" });
  const other = await vault.addAgent("Other", { all_access: true });
  ok(await vault.get(`/api/entries/${entry.id}`, other));
  await edit(entry, { fields: { password: "new", notes: "Ask Zoe" } });
  const { last_at } = await exposureOf(agent, entry);
  const mark = { agent_id: agent.id, last_at };
  ok(await markDone(entry, mark));
  expect(await exposureOf(agent, entry)).toMatchObject({ rotate_fields: [], done: true, last_at });
  expect(await toRotate(other, entry)).toEqual(["notes"]);

  ok(await vault.signed("POST", `/api/entries/${entry.id}/rollback`, { to_version: 1 }));
  expect(await toRotate(agent, entry)).toEqual(["password"]);
  vault.clock.now += 60;
  ok(await vault.get(`/api/entries/${entry.id}`, agent));
  expect(await toRotate(agent, entry)).toEqual(["password", "notes"]);
  expect(refusal(await markDone(entry, mark))).toBe("409 conflict");
  expect(refusal(await markDone(entry, {}))).toBe("404 not_found");

  for (const query of ["", "?purge=true"]) {
    ok(await vault.signed("DELETE", `/api/entries/${entry.id}${query}`));
    const whose = query ? other : agent;
    expect(await exposureOf(whose, entry)).not.toHaveProperty("done");
    ok(await markDone(entry, { agent_id: whose.id }));
    expect(await exposureOf(whose, entry)).toMatchObject({ rotate_fields: [], done: true });
  }
  const verifier = new Verifier();
  for (const record of ok(await vault.get("/api/changes"))) await verifier.add(record);
});

test("what a pairing moved is told from what its agent read afterwards", async () => {
  const body = { agent_name: "Laptop", entries: [{ name: "shop", fields: { KEY: "moved" } }] };
  const { code, key } = ok(await vault.call("POST", "/api/pairings", { body }));
  ok(await vault.signed("POST", `/api/pairings/${code}/approve`, {}));
  const { token } = ok(await vault.call("POST", "/api/pairings/result", { headers: { "X-API-Key": key } }));
  const agent = { ...ok(await vault.get("/api/whoami", { token })), token };
  const [entry] = ok(await vault.get("/api/entries", agent));
  expect(await exposureOf(agent, entry)).toMatchObject({ moved: true, rotate_fields: ["KEY"] });
  await edit(entry, { fields: { KEY: "new" } });
  ok(await vault.get("/api/entries", agent));
  expect(await exposureOf(agent, entry)).not.toHaveProperty("moved");
  expect(await exposureOf({ id: 1 }, entry)).not.toHaveProperty("moved");
});

test("an address that format 2 stored, without marking it as a label, is no secret either", async () => {
  const { agent, entry } = await seenEntry({ ...DATABASE, db: "postgres://app:pw@db.example.com/shop" });
  const hostReader = await vault.addAgent("Host reader", { all_access: true });
  ok(await vault.resolve([`cvt://${entry.id}/host`], hostReader));
  await edit(entry, { fields: { ...DATABASE, password: "new", db: "postgres://app:pw@db.example.com/shop" } });

  const [wrapped] = await vault.db.sql("select * from vault");
  const keys = await openKeyring(fromBase64(vault.env.COVAULT_ROOT_KEY), wrapped);
  const stored = "select stamp, v.version, outline from entries join entry_versions v on entry_id = id where id = ?";
  for (const { stamp, version, outline } of await vault.db.sql(stored, entry.id)) {
    const place = PLACES.entry("summary", entry.id, stamp, version);
    const summary = await decrypt(keys, place, outline);
    for (const field of summary.fields) if (field.name !== "username") field.label = undefined;
    const replace = "update entry_versions set outline = ? where entry_id = ? and version = ?";
    await vault.db.sql(replace, await encrypt(keys, place, summary), entry.id, version);
  }

  expect(await toRotate(agent, entry)).toEqual(["db"]);
  expect(await exposureOf(hostReader, entry)).toMatchObject({ only_labels: true });
  expect(ok(await vault.get(`/api/audit?agent_id=${hostReader.id}`))).toMatchObject([{ only_labels: true }]);
});

test("a leak that is marked as done comes back if a scan finds it again", async () => {
  const value = "a-long-leaked-value-7f3a9c1e";
  const entry = await vault.addEntry("Leaked", { password: value });
  const digest_salt = "0123456789abcdef";
  const digests = (await sha256Hex(digestInput(digest_salt, value))).slice(0, 2 * DIGEST_BYTES);
  const scan = async () =>
    ok(await vault.call("POST", "/api/scan", { token: vault.owner.token, body: { digest_salt, digests } }));
  await scan();
  ok(await markDone(entry, {}));
  expect(ok(await vault.get("/api/leaks"))).toMatchObject([{ leaked_fields: [], rotate_fields: [], done: true }]);
  vault.clock.now += 1;
  await scan();
  expect(ok(await vault.get("/api/leaks"))).toMatchObject([{ leaked_fields: ["password"] }]);
});

test("a password does not pass for an address by the name of its field", async () => {
  const secrets = {
    server: "Tr0ub4dor3xK9",
    database: "9f86d081884c7d659a2feaa0c55ad015",
    host: "admin:hunter2",
    db: "db.example.com:5432:shop:app:hunter2",
    address: "SG.x7Kq2LmZ9.Vb3nR8tYw1",
  };
  const addresses = { hostname: "SQL01.corp.local", "host 2": "fd00::1", "host 3": "10.0.0.7:5432", schema: "shop_v2" };
  const { agent, entry } = await seenEntry({ ...secrets, ...addresses });
  expect(await toRotate(agent, entry)).toEqual(Object.keys(secrets));
});

test("an erased entry is not called done if the agent saw it again after the mark", async () => {
  const { agent, entry } = await seenEntry({ password: "first" });
  ok(await markDone(entry, { agent_id: agent.id }));
  await edit(entry, { fields: { password: "second" } });
  vault.clock.now += 60;
  ok(await vault.get(`/api/entries/${entry.id}`, agent));
  for (const query of ["", "?purge=true"]) ok(await vault.signed("DELETE", `/api/entries/${entry.id}${query}`));
  expect(await exposureOf(agent, entry)).not.toHaveProperty("done");
});
