import { beforeEach, expect, test } from "vitest";
import { Verifier } from "../../src/proof/verify.ts";
import { ok, sharedVault } from "../support/vault.ts";

const vault = sharedVault();
beforeEach(() => {
  vault.clock.now += 600;
});

const BROKERED = {
  name: "shop-ai",
  fields: { key: { use_only: true, value: "hidden-pear" } },
  broker: { base_url: "https://api.example.com", field: "key" },
};
const begin = (entries = [], more = {}) =>
  vault.call("POST", "/api/pairings", { body: { agent_name: "Laptop", entries, ...more } });
const withKey = (what, { key }) => vault.call("POST", `/api/pairings/${what}`, { headers: { "X-API-Key": key } });
const approve = ({ code }, body = {}) => vault.signed("POST", `/api/pairings/${code}/approve`, body);
const outcome = ({ status, body }) => [status, body?.reason];

test("one tap creates the agent and its entries, and only the key collects the token, once", async () => {
  const { scope } = ok(await vault.signed("POST", "/api/scopes", { name: "Team" }));
  const pairing = ok(await begin([{ name: "shop", fields: { A: "plain-plum" } }, BROKERED]));
  expect(pairing.code).toMatch(/^[A-Z]{4}-[A-Z]{4}$/);
  expect(ok(await withKey("result", pairing))).toEqual({ status: "pending" });
  const dump = JSON.stringify(await vault.db.sql("select * from pairings"));
  for (const secret of ["plain-plum", "Laptop", pairing.code, pairing.key]) expect(dump).not.toContain(secret);

  const shown = await vault.get(`/api/pairings/${pairing.code.toLowerCase().replace("-", "")}`, vault.owner);
  expect(ok(shown)).toMatchObject({
    agent_id: null,
    agent_name: "Laptop",
    ip: expect.stringMatching(/127\.0\.0\.1|::1/),
    entries: [{ field_names: ["A"] }, { field_kinds: ["use_only"], broker: BROKERED.broker }],
  });
  const changesBefore = ok(await vault.get("/api/changes", vault.owner)).length;
  const approvals = await Promise.all([approve(pairing, { scopes: scope }), approve(pairing, { scopes: scope })]);
  expect(approvals.map(({ status }) => status).toSorted()).toEqual([200, 404]);
  expect(shown.text + approvals.map(({ text }) => text)).not.toMatch(/plum|pear|cvt_/);

  const records = ok(await vault.get("/api/changes", vault.owner));
  expect(records).toHaveLength(changesBefore + 1);
  const verifier = new Verifier();
  for (const record of records) await verifier.add(record);

  expect((await withKey("result", { key: pairing.code })).status).toBe(401);
  const results = await Promise.all([withKey("result", pairing), withKey("result", pairing)]);
  expect(results.map(({ status }) => status).toSorted()).toEqual([200, 401]);
  const agent = results.find(({ status }) => status === 200).body;
  const self = ok(await vault.get("/api/whoami", agent));
  expect(self).toMatchObject({ kind: "agent", scopes: `${self.scope},${scope}` });
  expect(ok(await vault.get("/api/entries", agent))).toMatchObject([
    { name: "shop", scopes: self.scope, fields: { A: "plain-plum" } },
    { name: "shop-ai", scopes: self.scope, fields: { key: { use_only: true } } },
  ]);

  const exposure = async (id) => ok(await vault.get(`/api/agents/${id}/exposure`, vault.owner));
  expect((await exposure(self.id)).map(({ rotate_fields }) => rotate_fields)).toEqual([["A"], ["key"]]);
  expect(await exposure(vault.owner.id)).toEqual([]);
});

test("a pairing never takes the name of an entry, even one in the trash", async () => {
  await vault.addEntry("db", { a: "1" });
  ok(await vault.signed("DELETE", `/api/entries/${(await vault.addEntry("db-2", { a: "1" })).id}`));
  const pairing = ok(await begin(Array(12).fill({ name: "db", fields: {} })));
  const names = ok(await approve(pairing)).entries.map(({ name }) => name);
  expect(names).toEqual(Array.from({ length: 12 }, (_, i) => `db-${i + 3}`));
});

test("a pairing cannot ask for a right, a scope or a private address, nor be large", async () => {
  const entry = { name: "x", fields: {} };
  const replies = await Promise.all([
    ...[{ admin: true }, { all_access: true }, { scopes: "0001" }].map((more) => begin([], more)),
    ...[{ scopes: "0001" }, { canary: true }].map((more) => begin([{ ...entry, ...more }])),
    begin([{ ...BROKERED, broker: { base_url: "http://127.0.0.1", field: "key" } }]),
    begin(Array(3).fill({ name: "x", fields: { a: "x".repeat(60_000) } })),
  ]);
  expect(replies.map(({ status }) => status)).toEqual([400, 400, 400, 400, 400, 400, 413]);
});

test("an agent gets more entries of its own, unless it has been locked since it asked", async () => {
  const agent = await vault.addAgent("Known");
  const body = { entries: [{ name: "more", fields: { a: "1" } }] };
  const ask = async () => ok(await vault.call("POST", "/api/pairings/entries", { token: agent.token, body }));
  const [first, second] = [await ask(), await ask()];
  ok(await approve(first));
  const result = ok(await withKey("result", first));
  expect(result).toEqual({
    status: "approved",
    agent_id: agent.id,
    entries: [{ id: expect.any(Number), name: "more" }],
  });
  expect(ok(await vault.get(`/api/entries/${result.entries[0].id}`, agent)).scopes).toBe(agent.scope);

  for (const locked of [true, false]) ok(await vault.signed("PUT", `/api/agents/${agent.id}`, { locked }));
  expect(outcome(await approve(second))).toEqual([409, "maker_gone"]);
});

test("a pairing ends when it is denied, withdrawn or ten minutes old, whatever its row says", async () => {
  const [denied, withdrawn, old] = [ok(await begin()), ok(await begin()), ok(await begin())];
  ok(await vault.call("POST", `/api/pairings/${denied.code}/deny`, { token: vault.owner.token }));
  ok(await withKey("withdraw", withdrawn));
  for (const pairing of [denied, withdrawn]) expect((await withKey("result", pairing)).status).toBe(401);

  vault.clock.now += 600;
  await vault.db.sql("update pairings set expires_at = expires_at + 60");
  expect(outcome(await approve(old))).toEqual([404, "no_such_pairing"]);
  vault.clock.now += 60;
  await vault.host.upkeep();
  expect(await vault.db.sql("select * from pairings")).toEqual([]);
});

test("one address has only a few pairings waiting, and begins only a few in ten minutes", async () => {
  const replies = await Promise.all(Array.from({ length: 8 }, () => begin()));
  const begun = replies.filter(({ status }) => status === 201);
  expect(begun).toHaveLength(5);
  for (const { body } of begun) ok(await withKey("withdraw", body));
  ok(await begin());
  ok(await begin());
  const refused = await begin();
  expect(outcome(refused)).toEqual([429, "too_many_pairings"]);
  expect(Number(refused.headers.get("Retry-After"))).toBeGreaterThan(0);
});

test("the vault has only so many pairings waiting, from all addresses", async () => {
  const others = "with recursive n(i) as (select 1 union select i + 1 from n where i < 50)";
  await vault.db.sql(`insert into pairings ${others} select i, i, -i, ?, 0, '' from n`, vault.clock.now + 600);
  expect(outcome(await begin())).toEqual([429, "too_many_pairings"]);
});

test("an admin cannot guess its way to a code", async () => {
  const { code } = ok(await begin());
  for (let i = 0; i < 10; i++) expect((await vault.get("/api/pairings/AAAA-AAAA", vault.owner)).status).toBe(404);
  expect(outcome(await vault.get(`/api/pairings/${code}`, vault.owner))).toEqual([429, "too_many_failures"]);
});
