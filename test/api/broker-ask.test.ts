// A call that matches an `ask` rule waits for a tap. test/unit/ask-rules.test.ts has which calls match.
import { createHash } from "node:crypto";
import { beforeEach, expect, test } from "vitest";
import { Verifier } from "../../src/proof/verify.ts";
import { sharedMockServer } from "../support/mock-server.ts";
import { ok, sharedVault } from "../support/vault.ts";

const vault = sharedVault({ env: { COVAULT_ALLOW_PRIVATE: "1" } });
const upstream = sharedMockServer((_, response) => response.end("done"));
const ASK = [{ methods: ["DELETE"] }, { paths: ["/db/prod"] }, { paths: ["/graphql"], graphql: "mutation" }];
let agent;
let entry;

beforeEach(async () => {
  upstream.seen.length = 0;
  agent = await vault.addAgent("Agent");
  const broker = { base_url: upstream.url, field: "key", methods: ["GET", "POST", "DELETE"], ask: ASK };
  const fields = { key: { use_only: true, value: "the-real-key" } };
  const body = { name: "Service", scopes: agent.scope, fields, broker: { ...broker, paths: ["/db", "/graphql"] } };
  entry = ok(await vault.signed("POST", "/api/entries", body));
});

async function call(line, body, { token } = agent) {
  const [method, path] = line.split(" ");
  const headers = { Authorization: `Bearer ${token}` };
  const reply = await fetch(`${vault.url}/broker/${entry.id}${path}`, { method, headers, body, duplex: "half" });
  const text = await reply.text();
  return { status: reply.status, ...(reply.ok ? {} : JSON.parse(text)) };
}
const approve = ({ request_id }, body = {}, query = "") =>
  vault.signed("POST", `/api/requests/${request_id}/approve${query}`, body);
const deny = ({ request_id }, body) =>
  vault.call("POST", `/api/requests/${request_id}/deny`, { token: vault.owner.token, body });
const requestOf = async ({ request_id }, who = vault.owner) => ok(await vault.get(`/api/requests/${request_id}`, who));
const NEEDS_TAP = { status: 403, reason: "approval_required" };

test("a call asks once, is granted with a tap, and then passes once, even in a race", async () => {
  const race = () => Promise.all(Array.from({ length: 5 }, () => call("DELETE /db/test?force=1", "why")));
  const [asked, ...again] = await race();
  expect(asked).toMatchObject({ ...NEEDS_TAP, approve_url: expect.stringContaining(`#/requests/${asked.request_id}`) });
  expect(again).toEqual(Array(4).fill(asked));
  expect(await requestOf(asked)).toMatchObject({
    kind: "call",
    method: "DELETE",
    entry_id: entry.id,
    call: { url: `${upstream.url}/db/test?force=1`, body: "why", body_cut: false, rules: [ASK[0]] },
  });
  expect((await requestOf(asked, agent)).call).toBeUndefined();
  expect((await requestOf(asked, await vault.addAgent("Admin", { admin: true }))).call).toBeUndefined();
  expect(JSON.stringify(await vault.db.dump())).not.toContain("/db/test");
  expect(upstream.seen).toEqual([]);

  ok(await approve(asked));
  expect(await vault.db.sql("select * from request_parts where request_id = ?", asked.request_id)).toEqual([]);
  expect((await race()).map(({ status }) => status).toSorted()).toEqual([200, 403, 403, 403, 403]);
  expect(upstream.seen).toHaveLength(1);
  const [record] = ok(await vault.get("/api/audit?action=entry.call", vault.owner));
  expect(record).toMatchObject({ path: "/db/test", target: `request:${asked.request_id}` });
});

test("a grant covers one agent, method, URL and body, for ten minutes", async () => {
  const other = await vault.addAgent("Other", { scopes: agent.scope });
  ok(await approve(await call("DELETE /db/prod?a", "x")));
  const others = [
    await call("DELETE /db/prod?a", "x", other),
    await call("POST /db/prod?a", "x"),
    await call("DELETE /db/prod?b", "x"),
    await call("DELETE /db/prod?a", "y"),
  ];
  vault.clock.now += 600;
  expect([...others, await call("DELETE /db/prod?a", "x")]).toMatchObject(Array(5).fill(NEEDS_TAP));
});

test("a grant does not survive a lock, an edit of its row, or a new address for the broker", async () => {
  ok(await approve(await call("DELETE /db/a")));
  for (const locked of [true, false]) ok(await vault.signed("PUT", `/api/agents/${agent.id}`, { locked }));
  expect(await call("DELETE /db/a")).toMatchObject(NEEDS_TAP);

  await vault.db.sql("update requests set status = 'approved' where agent_id = ?", agent.id);
  const asked = await call("DELETE /db/a");
  ok(await approve(asked));
  const broker = { ...entry.broker, base_url: `${upstream.url}/v2` };
  ok(await vault.signed("PUT", `/api/entries/${entry.id}`, { broker }));
  expect(await call("DELETE /db/a")).toMatchObject(NEEDS_TAP);
  expect(upstream.seen).toEqual([]);
});

test("the owner may allow a rule for up to an hour, which covers no other rule, and can take that back", async () => {
  const asked = await call("DELETE /db/a");
  expect((await approve(asked, { allow_rule_seconds: 3601 })).status).toBe(400);
  ok(await approve(asked, { allow_rule_seconds: 3600 }));
  vault.clock.now += 3599;
  expect([await call("DELETE /db/a"), await call("DELETE /db/b")]).toEqual([{ status: 200 }, { status: 200 }]);
  expect(await call("DELETE /db/prod")).toMatchObject(NEEDS_TAP);
  vault.clock.now += 1;

  const second = await call("DELETE /db/a");
  ok(await approve(second, { allow_rule_seconds: 60 }));
  ok(await deny(second));
  expect(await call("DELETE /db/b")).toMatchObject(NEEDS_TAP);
});

test("a denial reaches the agent with the owner's note, and the call asks again only later", async () => {
  const asked = await call("DELETE /db/a");
  ok(await deny(asked, { note: "Use staging." }));
  expect(await requestOf(asked, agent)).toMatchObject({ status: "denied", note: "Use staging." });
  const refusal = { status: 403, reason: "call_denied", note: "Use staging.", request_id: asked.request_id };
  expect(await call("DELETE /db/a")).toMatchObject(refusal);
  vault.clock.now += 600;
  expect(await call("DELETE /db/a")).toMatchObject(NEEDS_TAP);
});

test("ask widens nothing, a long body is shown cut, and a longer one is refused", async () => {
  expect(await call("DELETE /other")).toMatchObject({ reason: "path_not_allowed" });
  expect(await call("PUT /db/prod")).toMatchObject({ reason: "method_not_allowed" });
  const streamed = (text) => new Blob([text]).stream();
  expect(await call("POST /graphql", streamed('{"query": "{ a }"}'))).toEqual({ status: 200 });
  const mutation = await call("POST /graphql", streamed('{"query": "mutation { drop }"}'));
  expect((await requestOf(mutation)).call.mutations).toEqual(["drop"]);

  const long = await requestOf(await call("POST /db/prod", "\0".repeat(2 ** 20)));
  expect(long.call).toMatchObject({ body_cut: true, body_bytes: 2 ** 20 });
  const tooLong = "x".repeat(2 ** 20 + 1);
  expect(await call("POST /db/prod", tooLong)).toMatchObject({
    status: 413,
    message: expect.stringContaining("1 MiB"),
  });
  expect(await call("POST /db/test", tooLong)).toEqual({ status: 200 });
});

test("an owner can try a call against the rules", async () => {
  const trial = async (method, path, body) =>
    ok(
      await vault.call("POST", `/api/entries/${entry.id}/try`, {
        token: vault.owner.token,
        body: { method, path, body },
      }),
    );
  expect(await trial("POST", "/graphql", '{"query": "{ a }"}')).toEqual({ outcome: "passes" });
  expect(await trial("DELETE", "/db/prod?x=1")).toEqual({ outcome: "asks", rules: [0, 1] });
  expect(await trial("PUT", "/db")).toMatchObject({ outcome: "refused", reason: "method_not_allowed" });
});

test("the change log has the call's digest and its tap, and a grant of another call does not verify", async () => {
  const asked = await call("DELETE /db/a");
  const { call_digest } = await requestOf(asked);
  expect((await approve(asked, {}, "?call=other")).status).toBe(409);
  ok(await approve(asked, {}, `?call=${call_digest}`));
  ok(await approve(await call("DELETE /db/b")));

  const records = ok(await vault.get("/api/changes", vault.owner));
  async function verifyWithDigestOf(seq, digest) {
    const verifier = new Verifier();
    for (const earlier of records.slice(0, seq - 1)) await verifier.add(earlier);
    const record = records[seq - 1].record.replace(/"call":"[^"]+"/, (own) => (digest ? `"call":"${digest}"` : own));
    await verifier.add({ seq, record, hash: createHash("sha256").update(record).digest("hex") });
  }
  await verifyWithDigestOf(records.length);
  await expect(verifyWithDigestOf(records.length, call_digest)).rejects.toThrow("grants a call that was not asked for");
  await expect(verifyWithDigestOf(records.length - 2, "x")).rejects.toThrow("other than the request that its tap");
});
