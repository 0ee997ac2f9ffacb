// What a pairing can do besides creating entries: withhold them, ask for existing ones, and replace values.
import { beforeEach, expect, test } from "vitest";
import { explains } from "../../src/proof/routes.ts";
import { Verifier } from "../../src/proof/verify.ts";
import { receiptOf } from "../../src/protocol/receipts.ts";
import { ok, sharedVault } from "../support/vault.ts";

const vault = sharedVault();
beforeEach(() => {
  vault.clock.now += 600;
});

const begin = (body) => vault.call("POST", "/api/pairings", { body: { agent_name: "Laptop", entries: [], ...body } });
const ask = ({ token }, body) => vault.call("POST", "/api/pairings/entries", { token, body });
const show = ({ code }) => vault.get(`/api/pairings/${code}`, vault.owner);
const approve = ({ code }, body = {}) => vault.signed("POST", `/api/pairings/${code}/approve`, body);
const collect = ({ key }) => vault.call("POST", "/api/pairings/result", { headers: { "X-API-Key": key } });
const create = async (entry) => ok(await vault.signed("POST", "/api/entries", entry));
const read = async (id) => ok(await vault.get(`/api/entries/${id}`, vault.owner));
const outcome = ({ status, body }) => [status, body?.reason];

async function pair(body, approval) {
  const pairing = ok(await begin(body));
  ok(await approve(pairing, approval));
  return { ...ok(await collect(pairing)), key: pairing.key };
}

test("a withheld entry is stored, has a receipt, and is out of the agent's reach", async () => {
  const fields = { B: "live-plum", A: { use_only: true, value: "live-pear" } };
  const entries = [
    { name: "one", fields: { A: "dev" } },
    { name: "one-production", fields, withhold: true },
  ];
  const pairing = ok(await begin({ entries }));
  expect(ok(await show(pairing)).entries.map(({ withhold }) => withhold)).toEqual([undefined, true]);
  expect((await approve(pairing, { withhold: ["one-prod"] })).status).toBe(400);
  const approval = await approve(pairing, { withhold: ["one-production"] });
  expect(approval.text).not.toContain("receipt");

  const agent = ok(await collect(pairing));
  const id = expect.any(Number);
  const receipt = await receiptOf(pairing.key, fields);
  expect(agent.entries).toEqual([
    { id, name: "one" },
    { id, name: "one-production", withheld: true, receipt },
  ]);
  expect(receipt).not.toBe(await receiptOf(pairing.key, { ...fields, B: "other" }));
  expect((await vault.get(`/api/entries/${agent.entries[1].id}`, agent)).status).toBe(403);
  expect(await read(agent.entries[1].id)).toMatchObject({ scopes: "", fields: { B: "live-plum" } });
});

test("an empty approval withholds nothing and shares nothing", async () => {
  await create({ name: "two-wanted", fields: { A: "1" } });
  const agent = await pair({ entries: [{ name: "two", fields: { A: "1" }, withhold: true }], wants: ["two-wanted"] });
  expect(ok(await vault.get("/api/entries", agent)).map(({ name }) => name)).toEqual(["two"]);
});

test("a name that is taken after the page was shown cannot move the withholding to another entry", async () => {
  const entry = { name: "three", fields: { A: "1" } };
  const pairing = ok(await begin({ entries: [entry, entry] }));
  await create(entry);
  expect((await approve(pairing, { withhold: ["three-2"], entry_names: ["three", "three-2"] })).status).toBe(409);
  const { entries } = ok(await approve(pairing, { withhold: ["three"] }));
  expect(entries.map(({ withheld }) => withheld)).toEqual([true, true]);
});

test("two new entries whose names differ only in case do not end up as namesakes", async () => {
  const { entries } = await pair({ entries: ["Twin", "twin"].map((name) => ({ name, fields: { A: "1" } })) });
  expect(entries.map(({ name }) => name)).toEqual(["Twin", "twin-2"]);
});

test("there is no receipt for a value that the owner has put there since", async () => {
  const pairing = ok(await begin({ entries: [{ name: "four", fields: { A: "1" } }] }));
  const [{ id }] = ok(await approve(pairing, { withhold: ["four"] })).entries;
  ok(await vault.signed("PUT", `/api/entries/${id}`, { fields: { A: "2" } }));
  expect(ok(await collect(pairing)).entries).toEqual([{ id, name: "four", withheld: true }]);
});

test("only the owner learns which wanted entries exist, and the result names only those that were shared", async () => {
  const other = await vault.addAgent("Other");
  const first = await create({ name: "five", scopes: other.scope, fields: { A: "wanted-plum" } });
  const namesake = await create({ name: "five", fields: { B: "2" }, canary: true });
  const pairing = ok(await begin({ wants: ["five", "missing"] }));
  const shown = await show(pairing);
  expect(shown.text).not.toContain("plum");
  expect(ok(shown).wants).toMatchObject([
    {
      asked: "five",
      matches: [
        { id: first.id, field_names: ["A"] },
        { id: namesake.id, canary: true },
      ],
    },
    { asked: "missing", matches: [] },
  ]);
  expect(ok(await collect(pairing))).toEqual({ status: "pending" });
  expect((await approve(pairing, { share: [first.id, 9999] })).status).toBe(404);

  ok(await approve(pairing, { share: [first.id] }));
  const agent = ok(await collect(pairing));
  expect(agent.shared).toEqual([{ id: first.id, name: "five" }]);
  for (const reader of [agent, other])
    expect(ok(await vault.get("/api/entries", reader))).toMatchObject([{ id: first.id }]);
});

test("one tap replaces and adds fields of a withheld entry, and leaves the rest as it was", async () => {
  const broker = { base_url: "https://api.example.com", field: "key" };
  const stored = { key: { use_only: true, value: "old-key" }, A: "old-a", B: "kept" };
  const agent = await pair({ entries: [{ name: "six", fields: stored, broker }] }, { withhold: ["six"] });
  const [{ id }] = agent.entries;
  ok(await vault.signed("PUT", `/api/entries/${id}`, { fields: { ...stored, B: "the owner's" } }));
  await create({ name: "six", fields: { A: "a namesake's" } });

  const fields = { key: "new-key", A: "new-a", C: "new-c" };
  const pairing = ok(await ask(agent, { updates: [{ entry: "six", fields }] }));
  expect(ok(await show(pairing)).updates).toMatchObject([
    {
      id,
      name: "six",
      scopes: "",
      broker,
      fields: [{ kind: "use_only", replaces: "use_only" }, { replaces: "plain" }, { replaces: null }],
    },
  ]);
  ok(await approve(pairing));
  expect(ok(await collect(pairing)).updated).toEqual([
    { id, name: "six", receipt: await receiptOf(pairing.key, fields) },
  ]);

  const entry = await read(id);
  expect(entry).toMatchObject({ scopes: "", broker });
  expect(entry.fields).toEqual({ key: { use_only: true }, A: "new-a", B: "the owner's", C: "new-c" });
  const [exposed] = ok(await vault.get(`/api/agents/${agent.agent_id}/exposure`, vault.owner));
  expect(exposed.rotate_fields).toEqual(["key", "A", "C"]);
});

test("one tap can both update and share an entry", async () => {
  const agent = await pair({ entries: [{ name: "seven", fields: { A: "1" } }] }, { withhold: ["seven"] });
  const [{ id }] = agent.entries;
  ok(await approve(ok(await ask(agent, { updates: [{ entry: id, fields: { A: "2" } }] })), { share: [id] }));
  expect(ok(await vault.get(`/api/entries/${id}`, agent)).fields).toEqual({ A: "2" });
});

test("an agent cannot propose values for another's entry, nor learn that it exists", async () => {
  const agent = await vault.addAgent("Nosy");
  const propose = () => ask(agent, { updates: [{ entry: "eight", fields: { A: "2" } }] });
  const missing = await propose();
  await pair({ entries: [{ name: "eight", fields: { A: "1" } }] }, { withhold: ["eight"] });
  const anothers = await propose();
  expect(outcome(anothers)).toEqual([403, "out_of_scope"]);
  expect(anothers.body.message).toBe(missing.body.message);
  expect((await begin({ updates: [{ entry: "eight", fields: { A: "2" } }] })).status).toBe(400);
});

test("an update is refused for namesakes, a hardware-only field, no field, or one entry twice", async () => {
  const agent = await vault.addAgent("Careless");
  const fields = { A: "1", H: { tier: "L3", ciphertext: "AAAA" } };
  const { id } = await create({ name: "nine", scopes: agent.scope, fields });
  await create({ name: "nine", scopes: agent.scope, fields: { A: "1" } });
  const update = { entry: id, fields: { A: "2" } };
  const bad = [
    [{ ...update, entry: "nine" }],
    [{ entry: id, fields: { H: "2" } }],
    [{ entry: id, fields: {} }],
    [update, update],
    [],
  ];
  const replies = await Promise.all(bad.map((updates) => ask(agent, { updates })));
  expect(replies.map(({ status }) => status)).toEqual([409, 400, 400, 400, 400]);
});

test("a login's new password is refused before the tap if it is weak, or is for another URL", async () => {
  const agent = await vault.addAgent("Database");
  const base_url = "postgres://app@db.example.com/shop";
  const password = "k7Qx2Vn9Zr4Tw8Lp3Bd6Hs5J";
  const broker = { auth: "postgres", field: "password", base_url };
  const fields = { password: { use_only: true, value: password } };
  const { id } = await create({ name: "orders", scopes: agent.scope, fields, broker });
  const propose = async (update) => outcome(await ask(agent, { updates: [{ entry: id, fields, ...update }] }));
  expect(await propose({ fields: { password: "hunter2" } })).toEqual([400, "unfit_secret"]);
  expect(await propose({ base_url: `${base_url}2` })).toEqual([409, undefined]);
  expect(await propose({ base_url, fields: { other: password } })).toEqual([409, undefined]);
  expect(ok(await ask(agent, { updates: [{ entry: id, fields, base_url }] }))).toHaveProperty("code");
});

test("proposing a value for a canary locks the agent", async () => {
  const agent = await vault.addAgent("Tripped");
  await create({ name: "ten", fields: { A: "1" }, canary: true });
  await ask(agent, { updates: [{ entry: "ten", fields: { A: "2" } }] });
  expect(ok(await vault.get(`/api/agents/${agent.id}`, vault.owner)).locked).toBe(true);
});

test("a pairing ends when its entry changes, and both sides are told", async () => {
  const agent = await vault.addAgent("Late");
  const { id } = await create({ name: "eleven", scopes: agent.scope, fields: { A: "1" } });
  const pairing = ok(await ask(agent, { updates: [{ entry: id, fields: { A: "2" } }] }));
  ok(await vault.signed("PUT", `/api/entries/${id}`, { fields: { A: "3" } }));
  for (const step of [show, approve, collect]) expect(outcome(await step(pairing))).toEqual([409, "stale_version"]);
  expect((await read(id)).fields).toEqual({ A: "3" });
});

test("the verifier accepts all of the above, and no update or share for another agent", async () => {
  const verifier = new Verifier();
  for (const record of ok(await vault.get("/api/changes", vault.owner))) await verifier.add(record);

  const binding = { method: "POST", path: "/api/pairings/AAAA-AAAA/approve" };
  const accepts = (...events) => explains(binding, [{ action: "pairing.approve", target: "agent:7" }, ...events]);
  expect(accepts({ action: "entry.update", by: 7 })).toBe(true);
  expect(accepts({ action: "entry.update", by: 8 })).toBe(false);
  expect(accepts({ action: "entry.update", by: 7 }, { action: "agent.create" })).toBe(false);
  expect(accepts({ action: "entry.scopes", facts: { scopes: "0008" } })).toBe(false);
});
