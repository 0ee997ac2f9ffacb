// A broker's guards read a call as the service will, and hold at the moment that it is sent.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer, request } from "node:http";
import { brotliCompressSync, gzipSync } from "node:zlib";
import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { ok, refusal, sharedVault } from "../support/vault.ts";

const vault = sharedVault({ env: { COVAULT_ALLOW_PRIVATE: "1" } });
const MIB = 2 ** 20;
const FORM = { "Content-Type": "application/x-www-form-urlencoded" };
const JSON_TYPE = { "Content-Type": "application/json" };

/** How many calls reached the service, and the bodies of those that arrived whole. */
const service = { begun: 0, whole: [] };
const server = createServer(async (incoming, response) => {
  service.begun++;
  const chunks = await incoming.toArray().catch(() => undefined);
  if (chunks) service.whole.push(Buffer.concat(chunks));
  response.end("done");
});
beforeAll(async () => {
  await once(server.listen(0, "127.0.0.1"), "listening");
  service.url = `http://127.0.0.1:${server.address().port}`;
});
afterAll(() => server.close().closeAllConnections());

let agent;
let entry;
beforeEach(async () => {
  Object.assign(service, { begun: 0, whole: [] });
  agent = await vault.addAgent("Agent");
});

const brokerWith = (settings) => ({ base_url: service.url, field: "key", methods: ["GET", "POST"], ...settings });
const fields = { key: { use_only: true, value: "the-real-key" } };
const create = (settings) =>
  vault.signed("POST", "/api/entries", { name: "Service", scopes: agent.scope, fields, broker: brokerWith(settings) });
const update = (body) => vault.signed("PUT", `/api/entries/${entry.id}`, body);

async function addEntry(settings) {
  entry = ok(await create(settings));
}

const post = (path, body, headers = FORM) =>
  vault.call("POST", `/broker/${entry.id}${path}`, { token: agent.token, body, headers });

/** Begins a POST, which is chunked unless the headers give a length. Its status is 0 if the connection is cut. */
function begin(path, headers) {
  const options = { method: "POST", hostname: "127.0.0.1", agent: false };
  const outgoing = request(`${vault.url}/broker/${entry.id}${path}`, {
    ...options,
    headers: { Host: new URL(vault.url).host, Authorization: `Bearer ${agent.token}`, ...headers },
  });
  outgoing.flushHeaders();
  const status = new Promise((resolve) => {
    outgoing.on("response", (reply) => resolve(reply.resume().statusCode));
    outgoing.on("error", () => resolve(0));
  });
  return { outgoing, status };
}

function postInChunks(path, chunks, headers = FORM) {
  const { outgoing, status } = begin(path, headers);
  for (const chunk of chunks) outgoing.write(chunk);
  outgoing.end();
  return status;
}

function multipart(parts, boundary = `b${randomBytes(12).toString("hex")}`) {
  const pieces = parts.map(
    ([name, text]) => `--${boundary}\r\nContent-Disposition: form-data; name=${name}\r\n\r\n${text}\r\n`,
  );
  return [`${pieces.join("")}--${boundary}--\r\n`, { "Content-Type": `multipart/form-data; boundary=${boundary}` }];
}

const requestOf = async ({ body }) => ok(await vault.get(`/api/requests/${body.request_id}`));
const approve = async ({ body }) => ok(await vault.signed("POST", `/api/requests/${body.request_id}/approve`, {}));

describe.each([
  ["is deleted", () => vault.signed("DELETE", `/api/agents/${agent.id}`)],
  ["is locked", () => vault.signed("PUT", `/api/agents/${agent.id}`, { locked: true })],
  ["loses the entry", () => update({ scopes: "" })],
  ["meets a new ask rule", () => update({ broker: brokerWith({ ask: [{ methods: ["POST"] }] }) })],
])("if an agent holds back a body and %s", (_, change) => {
  beforeEach(() => addEntry());

  test.each([{ "Content-Length": 6 }, {}])("the call is not made, with headers %j", async (headers) => {
    const { outgoing, status } = begin("/things", { ...FORM, ...headers });
    outgoing.write("a=1");
    ok(await change());
    outgoing.end("&b2");
    expect([401, 403]).toContain(await status);
    expect(service.begun).toBe(0);
  });

  test.each([{ "Content-Length": 3 * MIB + 1 }, {}])("a long one is broken off, with headers %j", async (headers) => {
    const { outgoing, status } = begin("/things", { "Content-Type": "image/png", ...headers });
    outgoing.write(Buffer.alloc(3 * MIB, "x"));
    await expect.poll(() => service.begun).toBe(1);
    ok(await change());
    outgoing.end("x");
    expect(await status).not.toBe(200);
    expect(service.whole).toEqual([]);
  });
});

test("a push that is held open does not outlast the grant that let it begin", async () => {
  await addEntry({ git: { ask: true } });
  const type = { "Content-Type": "application/x-git-receive-pack-request" };
  const head = `0065${"0".repeat(40)} ${"1".repeat(40)} refs/heads/main0000PACK`;
  const { body } = await post("/site/git-receive-pack", head, type);
  ok(await vault.signed("POST", `/api/requests/${body.request_id}/approve`, { allow_rule_seconds: 60 }));

  const { outgoing, status } = begin("/site/git-receive-pack", type);
  outgoing.write(head + "x".repeat(2 * MIB));
  await expect.poll(() => service.begun).toBe(1);
  vault.clock.now += 60;
  // A Worker under test reads the test's clock only when a request begins.
  ok(await vault.get("/api/whoami"));
  outgoing.end("x");
  expect(await status).not.toBe(200);
  expect(service.whole).toEqual([]);
});

const OVERRIDES = [
  ["?_method=DELETE", ""],
  ["?a=1;%5Fmethod=delete", ""],
  ["?_HttpMethod=DELETE", ""],
  ["", "a=1&_method=DELETE"],
  ["", "_method=POST&_method=DELETE"],
  ["", "a=1&+%2Emethod=DELETE"],
  ["", "[_method]=DELETE"],
  ["", "_method=DELETE", {}],
  ["", '{"\\u005fmethod": "DELETE"}', JSON_TYPE],
  ["", '{"_method": "DELETE", "_method": "POST"}', JSON_TYPE],
  ["", ...multipart([['"_method"', "DELETE"]])],
  ["", ...multipart([["_method", "DELETE"]])],
  ["", gzipSync("_method=DELETE"), { ...FORM, "Content-Encoding": "gzip" }],
  ["", brotliCompressSync("_method=DELETE"), { ...FORM, "Content-Encoding": "br" }],
  ["", Buffer.from('{"_method":"DELETE"}', "utf16le"), { "Content-Type": "application/json; charset=utf-16le" }],
];

test("an override of the method gets past neither methods nor an ask rule, whole or in chunks", async () => {
  for (const [settings, reason] of [
    [{}, "method_not_allowed"],
    [{ methods: ["GET", "POST", "PUT", "PATCH", "DELETE"], ask: [{ methods: ["DELETE"] }] }, "approval_required"],
  ]) {
    for (const [i, [query, body, headers = FORM]] of OVERRIDES.entries()) {
      // An agent may have only so many requests pending.
      if (i % 5 === 0) {
        agent = await vault.addAgent("Agent");
        await addEntry(settings);
      }
      expect(refusal(await post(`/things${query}`, body, headers)), `case ${i}`).toBe(`403 ${reason}`);
      expect(await postInChunks(`/things${query}`, [body], headers), `case ${i}`).toBe(403);
    }
  }
  expect(service.begun).toBe(0);
});

test("nor does one at the end of a long body", async () => {
  await addEntry();
  const padding = "x".repeat(2 * MIB);
  for (const [body, headers] of [
    [`a=${padding}&_method=DELETE`, FORM],
    [`{"a": "${padding}", "_method": "DELETE"}`, JSON_TYPE],
    multipart([
      ['"a"', padding],
      [`${" ".repeat(1000)}"_method"`, "DELETE"],
    ]),
  ]) {
    const cut = body.indexOf("_method") + 3;
    expect(await postInChunks("/things", [body.slice(0, cut), body.slice(cut)], headers)).not.toBe(200);
  }
  expect(service.whole).toEqual([]);
});

test("text that only mentions _method passes", async () => {
  await addEntry();
  const html = '<input name="_method" value="DELETE"> a=1&_method=DELETE {"_method": "DELETE"}';
  const calls = [
    [`payment_method=card&card[_method]=x&note=${encodeURIComponent(html)}`, FORM],
    [JSON.stringify({ prompt: html, nested: { _method: "DELETE" } }), JSON_TYPE],
    [JSON.stringify({ prompt: html.repeat(30_000) }), JSON_TYPE],
    [gzipSync(JSON.stringify({ prompt: html })), { ...JSON_TYPE, "Content-Encoding": "gzip" }],
    multipart([['"file"; filename="form.html"', html]]),
    [html, { "Content-Type": "text/html" }],
  ];
  for (const [body, headers] of calls) expect((await post("/things", body, headers)).status).toBe(200);
  expect(service.whole.map(({ length }) => length)).toEqual(calls.map(([body]) => body.length));
});

test("a body that is not UTF-8 passes whole, and hides no override", async () => {
  await addEntry({ git: {} });
  const withBytes = (text, bytes) =>
    Buffer.from(
      text.replace("BYTES", () => bytes.toString("latin1")),
      "latin1",
    );
  const [upload, uploadType] = multipart([['"file"; filename="a.png"', "BYTES"]]);
  const calls = [
    ["/files", withBytes(upload, randomBytes(10_000)), uploadType],
    ["/files", withBytes(upload, randomBytes(2 * MIB)), uploadType],
    ["/things", withBytes("a=BYTES", Buffer.from([0xff])), FORM],
    ["/things", Buffer.from(JSON.stringify({ text: "€".repeat(MIB) })), JSON_TYPE],
    [
      "/git-upload-pack",
      Buffer.from("0032\xff", "latin1"),
      { "Content-Type": "application/x-git-upload-pack-request" },
    ],
  ];
  for (const call of calls) expect((await post(...call)).status).toBe(200);
  expect(calls.every(([, body], i) => body.equals(service.whole[i]))).toBe(true);
  expect(refusal(await post("/things", Buffer.from("a=\xe2&_method=DELETE", "latin1")))).toBe("403 method_not_allowed");
});

test("the log and the owner are told of each method that a call may be taken for", async () => {
  await addEntry({ methods: ["GET", "POST", "PUT", "DELETE"], ask: [{ methods: ["PUT"] }] });
  expect((await vault.get(`/broker/${entry.id}/things?_method=DELETE`, agent)).status).toBe(200);
  expect(ok(await vault.get(`/api/audit?action=entry.call&entry_id=${entry.id}`))).toMatchObject([
    { method: "GET", other_methods: ["DELETE"] },
  ]);
  expect((await requestOf(await post("/things", "_method=put"))).call.other_methods).toEqual(["PUT"]);
});

test("only a real fetch passes as git's, and not on a path that an ask rule names", async () => {
  await addEntry({ methods: ["GET"], git: {}, ask: [{ paths: ["/admin"] }] });
  const type = { "Content-Type": "application/x-git-upload-pack-request" };
  const want = `0032want ${"a".repeat(40)}\n00000009done\n`;
  for (const body of ["", '{"role":"admin"}', "0000role=admin", `${want}&role=admin`, "000frole=admin\n0000"]) {
    expect(refusal(await post("/users/git-upload-pack", body, type)), body).toBe("403 method_not_allowed");
  }
  expect(refusal(await post("/admin/x/git-upload-pack", want, type))).toBe("403 approval_required");
  expect(service.begun).toBe(0);
  expect((await post("/site/git-upload-pack", gzipSync(want), { ...type, "Content-Encoding": "gzip" })).status).toBe(
    200,
  );

  await addEntry({ preset: "gitlab", base_url: `${service.url}/api/v4`, methods: ["GET"], git: {} });
  expect(refusal(await post("/api/v4/projects/1/git-upload-pack", want, type))).toBe("403 method_not_allowed");
});

test("a grant covers the headers, which the owner is shown, apart from a few that vary", async () => {
  await addEntry({ ask: [{ paths: ["/payouts"] }] });
  const pay = (headers) =>
    post("/payouts", "amount=5", { ...FORM, "Idempotency-Key": crypto.randomUUID(), ...headers });
  const asked = await pay({ "Stripe-Account": "acct_1" });
  expect((await requestOf(asked)).call.headers).toMatchObject({ "stripe-account": "acct_1" });
  await approve(asked);

  for (const headers of [{}, { "Stripe-Account": "acct_2" }, { "Stripe-Account": "acct_1", "Stripe-Context": "x" }]) {
    expect(refusal(await pay(headers))).toBe("403 approval_required");
  }
  expect((await pay({ "Stripe-Account": "acct_1", "User-Agent": "another" })).status).toBe(200);
});

test("a grant for an upload covers the same parts under any boundary, and no others", async () => {
  await addEntry({ ask: [{ paths: ["/files"] }] });
  const text = "first\r\n--other\r\nContent-Disposition: form-data; name=admin\r\n\r\n1";
  const upload = (parts, boundary) => post("/files", ...multipart(parts, boundary));
  await approve(await upload([['"file"', text]]));

  expect(refusal(await upload([['"file"', "changed"]]))).toBe("403 approval_required");
  expect(refusal(await upload([['"file"', text]], "other"))).toBe("403 approval_required");
  expect((await upload([['"file"', text]])).status).toBe(200);
});

test("a new ask rule that can never match is refused, and one that the entry had is kept", async () => {
  const idle = await create({ paths: ["/v1/refunds"], ask: [{ paths: ["/v1/refund"] }] });
  expect(idle).toMatchObject({
    status: 400,
    body: { message: expect.stringContaining("can never match /v1/refund,") },
  });

  const ask = [{ methods: ["POST"] }];
  await addEntry({ ask });
  ok(await update({ broker: brokerWith({ methods: ["GET"], ask }) }));
  expect((await update({ broker: brokerWith({ ask: [{ methods: ["DELETE"] }] }) })).status).toBe(400);
});

test("an export can be imported, though a rule of one of its entries has become idle", async () => {
  const ask = [{ methods: ["POST"] }];
  await addEntry({ ask });
  ok(await update({ broker: brokerWith({ methods: ["GET"], ask }) }));
  const { broker } = ok(await vault.signed("POST", `/api/entries/${entry.id}/reveal`, {}));
  const { ids } = ok(await vault.signed("POST", "/api/import", { entries: [{ name: "Copy", fields, broker }] }));
  expect(ok(await vault.get(`/api/entries/${ids[0]}`)).broker).toEqual(broker);
});

test("the refusal of a push of many refs is no longer than the push", async () => {
  await addEntry({ git: { push: Array.from({ length: 20 }, (_, i) => `refs/heads/team-${i}/*`) } });
  const line = (i) => `0065${"0".repeat(40)} ${"1".repeat(40)} refs/heads/${1000 + i}`;
  const push = `${Array.from({ length: 5000 }, (_, i) => line(i)).join("")}0000PACK`;
  const { text } = await post("/site/git-receive-pack", push, {
    "Content-Type": "application/x-git-receive-pack-request",
    "User-Agent": "git/2.43.0",
  });
  expect(text).toContain("ng refs/heads/1000 Covault allows pushes only to refs/heads/team-0/*");
  expect(text.match(/ng refs/g)).toHaveLength(5000);
  expect(text.length).toBeLessThan(push.length);
  expect(service.begun).toBe(0);
});
