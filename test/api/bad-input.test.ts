import { request } from "node:http";
import { beforeAll, expect, test } from "vitest";
import { ROUTES } from "../../src/http/routes/table.ts";
import { SIGNED_ROUTES } from "../../src/protocol/signed-routes.ts";
import { ok, sharedVault } from "../support/vault.ts";

const vault = sharedVault();
const KIB = 1024;
const entry = (fields, extra) => ({ name: "Entry", fields, ...extra });
const many = (count, item) => Array.from({ length: count }, (_, i) => item(i));
const manyFields = (count, value) => Object.fromEntries(many(count, (i) => [`f${i}`, value]));
const manyScopes = (count) => many(count, (i) => (0x1000 + i).toString(16)).join();

beforeAll(async () => {
  await vault.addEntry("Existing", { password: "p", card: { tier: "L3", ciphertext: "c" } });
});

test.each([
  ["malformed JSON", "POST /api/entries", '{"name": "MARKED', 400, /not valid JSON/],
  ["invalid UTF-8", "POST /api/entries", new Uint8Array([0x22, 0xff, 0x22]), 400, /UTF-8/],
  ["an empty body", "POST /api/entries", "", 400, /^name/],
  ["null for a body", "POST /api/entries", "null", 400, /^body/],
  ["an array for a body", "PUT /api/entries/1", "[]", 400, /^body/],
  ["deep nesting", "POST /api/entries", "[".repeat(100_000) + "]".repeat(100_000), 400, /nests/],
  ["an unknown key", "POST /api/entries", entry({}, { scope: "0001" }), 400, /"scope"/],
  ["a key where no body is taken", "DELETE /api/entries/1", { purge: true }, 400, /"purge"/],
  ["a number for a name", "POST /api/entries", { name: 5, fields: {} }, 400, /^name/],
  ["a blank name", "POST /api/entries", { name: " ", fields: {} }, 400, /^name/],
  ["a long name", "POST /api/entries", { name: "x".repeat(201), fields: {} }, 400, /^name/],
  ["a long agent name", "POST /api/agents", { name: "x".repeat(101) }, 400, /^name/],
  ["an array for fields", "POST /api/entries", entry(["MARKED"]), 400, /^fields/],
  ["a number for a value", "POST /api/entries", entry({ pin: 1234 }), 400, /^fields\.pin/],
  ["an empty field name", "POST /api/entries", entry({ "": "MARKED" }), 400, /^fields/],
  ["a field named __proto__", "POST /api/entries", '{"name":"x","fields":{"__proto__":"MARKED"}}', 400, /__proto__/],
  ["an escaped __proto__", "POST /api/agents", '{"name":"x","\\u005f_proto__":{"admin":true}}', 400, /__proto__/],
  [
    "use-only with nothing stored",
    "PUT /api/entries/1",
    { fields: { other: { use_only: true } } },
    400,
    /^fields\.other/,
  ],
  ["use-only over L3", "PUT /api/entries/1", { fields: { card: { use_only: true } } }, 400, /^fields\.card/],
  [
    "L3 with a plaintext",
    "POST /api/entries",
    entry({ a: { tier: "L3", ciphertext: "c", value: "MARKED" } }),
    400,
    /^fields\.a/,
  ],
  ["an unreadable seed", "POST /api/entries", entry({ totp: "MARKED-1890!" }), 400, /^fields\.totp/],
  ["an L3 seed", "POST /api/entries", entry({ totp: { tier: "L3", ciphertext: "c" } }), 400, /^fields\.totp/],
  ["text for a flag", "POST /api/agents", { name: "x", admin: "false" }, 400, /^admin/],
  ["auto in an update", "PUT /api/agents/1", { scopes: "auto" }, 400, /^scopes/],
  ["text for a version", "PUT /api/entries/1", { version: "1" }, 400, /^version/],
  ["text for an id", "DELETE /api/entries/one", undefined, 400, /^id/],
  ["an unclear purge", "DELETE /api/entries/1?purge=yes", undefined, 400, /^purge/],
  ["a doubled purge", "DELETE /api/entries/1?purge=false&purge=true", undefined, 400, /^purge/],
  [
    "one bad entry in an import",
    "POST /api/import",
    { entries: [entry({}), entry({ totp: "?" })] },
    400,
    /^entries\[1\]\.fields\.totp/,
  ],
  ...["2", "000G", "000A", "0002,", ",0002", "0002, 0003", "0002\n", "%", null].map((scopes) => [
    `the scopes ${JSON.stringify(scopes)}`,
    "PUT /api/entries/1/scopes",
    { scopes },
    400,
    /^scopes/,
  ]),
  ["257 scopes", "POST /api/entries", entry({}, { scopes: manyScopes(257) }), 413, /^scopes/],
  ["201 fields", "POST /api/entries", entry(manyFields(201, "")), 413, /^fields/],
  ["a value past 64 KiB", "POST /api/entries", entry({ a: "é".repeat(32 * KIB + 1) }), 413, /^fields\.a/],
  ["an entry past 256 KiB", "POST /api/entries", entry(manyFields(5, "x".repeat(60 * KIB))), 413, /^fields/],
  ["a body past 1 MiB", "POST /api/entries", entry({}, { salt: "x".repeat(KIB * KIB) }), 413, /1 MiB/],
  ["1,001 entries", "POST /api/import", { entries: many(1001, () => entry({})) }, 413, /1000/],
  ["201 references", "POST /api/resolve", { refs: many(201, () => "cvt://1/a") }, 413, /^refs/],
  ["half a binding", "POST /api/webauthn/challenge", { method: "POST" }, 400, /body_sha256/],
])("%s is refused and changes nothing", async (_, route, body, status, message) => {
  const before = await vault.contents();
  const reply = await vault.signed(...route.split(" "), body);
  expect(reply.body).toEqual({
    ok: false,
    error: status === 400 ? "bad_request" : "too_large",
    message: expect.stringMatching(message),
  });
  expect(reply.status).toBe(status);
  expect(reply.text).not.toContain("MARKED");
  expect(await vault.contents()).toEqual(before);
});

test("input at each limit is taken, with a salt", async () => {
  const fields = { ...manyFields(199, ""), large: "x".repeat(64 * KIB) };
  const body = { name: "🔑".repeat(200), scopes: manyScopes(256), fields, salt: "random" };
  expect(ok(await vault.signed("POST", "/api/entries", body))).toMatchObject({
    name: body.name,
    scopes: body.scopes,
    fields,
  });
});

test.each([
  "/api/entries?limit=0",
  "/api/entries?limit=1001",
  "/api/entries?limit=1.5",
  "/api/entries?offset=-1",
  "/api/entries?after=1e3",
  "/api/entries?view=values",
  "/api/entries/99999999999999999999",
  "/api/entries/%E0%A4%A",
  "/api/search",
  "/api/search?q=",
  "/api/audit?since=yesterday",
])("%s is a 400", async (path) => {
  expect((await vault.get(path)).body).toMatchObject({ ok: false, error: "bad_request" });
});

test.each(["", "Bearer", "Bearer a b", "Basic dTpw", "Bearer cvt_short", "Bearer é"])(
  "the header %j is a 401",
  async (Authorization) => {
    expect((await vault.call("GET", "/api/whoami", { headers: { Authorization } })).body.error).toBe("unauthorized");
  },
);

test("an unknown route or method is a 404 in the usual shape", async () => {
  for (const [method, path] of [
    ["GET", "/api/nothing"],
    ["PATCH", "/api/entries/1"],
    ["GET", "/constructor"],
  ]) {
    expect((await vault.call(method, path)).body).toMatchObject({ ok: false, error: "not_found" });
  }
});

test("an id too large for the database is refused as bad input, on every route that takes one", async () => {
  for (const { method, path } of ROUTES.filter((route) => route.path.includes(":id"))) {
    const { status } = await vault.signed(
      method,
      path.replace(":id", "9".repeat(400)),
      method === "GET" ? undefined : {},
    );
    expect(status, `${method} ${path}`).toBeLessThan(500);
  }
});

test("a body that does not state its length is cut off at the limit", async () => {
  const status = await new Promise((resolve, reject) => {
    const headers = { Authorization: `Bearer ${vault.owner.token}` };
    const sending = request(`${vault.url}/api/resolve`, { method: "POST", headers, agent: false }, (reply) =>
      resolve(reply.resume().statusCode),
    );
    sending.on("error", reject).write(" ".repeat(KIB * KIB));
    sending.end("{}");
  });
  expect(status).toBe(413);
});

test("the input of every signed route can be checked before its tap", async () => {
  for (const { method, path } of Object.values(SIGNED_ROUTES)) {
    const body = { method, path: path.replace(/:\w+/, "1"), body: {} };
    const { text } = await vault.call("POST", "/api/check", { token: vault.owner.token, body });
    expect(text, `${method} ${path}`).not.toContain("no signed route");
  }
});

test.each([
  [{ totp: "not a seed!" }, 400],
  [{ notes: { use_only: true, value: "x".repeat(65 * KIB) } }, 413],
  [{ password: { use_only: true } }, 204],
])("the values that an edit sends are checked before the tap: case %#", async (fields, status) => {
  const body = { method: "PUT", path: "/api/entries/1", body: { fields } };
  expect((await vault.call("POST", "/api/check", { token: vault.owner.token, body })).status).toBe(status);
});

test("an address that the vault may not call is refused before the tap", async () => {
  const url = "https://127.0.0.1/";
  const broker = { base_url: url, field: "key" };
  for (const [method, path, body] of [
    ["POST", "/api/webhooks", { url, events: ["*"] }],
    ["POST", "/api/identities", { agent_id: 2, issuer: url, claims: { sub: "job" } }],
    ["POST", "/api/entries", { name: "New", fields: { key: "a value" }, broker }],
    ["POST", "/api/import", { entries: [{ name: "New", fields: { key: "a value" }, broker }] }],
    ["PUT", "/api/entries/1", { broker }],
  ]) {
    const reply = await vault.call("POST", "/api/check", { token: vault.owner.token, body: { method, path, body } });
    expect([reply.status, reply.body.reason], path).toEqual([400, "egress"]);
  }
});
