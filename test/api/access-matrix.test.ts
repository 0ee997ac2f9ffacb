// Every route against every kind of caller. The levels are written out here, so that the table cannot vouch for itself.

import { beforeAll, describe, expect, test } from "vitest";
import { ROUTES as TABLE } from "../../src/http/routes/table.ts";
import { Authenticator } from "../support/authenticator.ts";
import { SETUP_CODE } from "../support/hosts.ts";
import { sharedIssuer } from "../support/issuer.ts";
import { cutClient, hasChangeId, signerOf } from "../support/lost-replies.ts";
import { sharedMockServer } from "../support/mock-server.ts";
import { newSshKey, sshChallenge } from "../support/ssh-login.ts";
import { AWS_KEY, ROLE, sharedSts } from "../support/sts.ts";
import { newRecovery, ok, sharedVault } from "../support/vault.ts";

const vault = sharedVault({ env: { COVAULT_ALLOW_PRIVATE: "1" } });
const upstream = sharedMockServer((_, response) => response.end());
const issuer = sharedIssuer(vault);
const sts = sharedSts(vault);
let hook;
const callers = {};

const CALLERS = [
  "no token",
  "scoped agent",
  "agent with no scopes",
  "technician",
  "admin without a tap",
  "console session",
  "admin with a tap",
];
const PASS = "pass";
const LEVELS = {
  public: [PASS, PASS, PASS, PASS, PASS, PASS, PASS],
  // This vault is set up, so the code is dead. test/api/backup.test.ts has the case where it is not.
  "public with the setup code": [403, 403, 403, 403, 403, 403, 403],
  token: [401, PASS, PASS, PASS, PASS, PASS, PASS],
  "token that reaches the entry": [401, PASS, 403, PASS, PASS, PASS, PASS],
  "token that shares a scope": [401, PASS, 403, 403, 403, 403, 403],
  "token that made it, or an admin": [401, PASS, 403, 403, PASS, PASS, PASS],
  admin: [401, 403, 403, 403, PASS, PASS, PASS],
  "admin with a ticket of its own": [401, 403, 403, 403, PASS, 403, PASS],
  "admin in a session": [401, 403, 403, 403, 403, PASS, 403],
  signed: [401, 403, 403, 403, 403, 403, PASS],
};

/** The id of the entry that holds each value. */
const entryOfValue = new Map();
async function entry() {
  const value = `fixture-value-${entryOfValue.size}.`;
  const { id } = await vault.addEntry("Fixture", { a: value, totp: "JBSWY3DPEHPK3PXP" }, callers["scoped agent"].scope);
  entryOfValue.set(value, id);
  return id;
}
const agent = async () => (await vault.addAgent("Fixture")).id;
const group = async () => ok(await vault.signed("POST", "/api/scopes", { name: "Fixture" })).scope;
const registrationKey = async () => ok(await vault.signed("POST", "/api/registration-keys", { name: "Fixture" }));
const webhook = async (event) =>
  ok(await vault.signed("POST", "/api/webhooks", { url: upstream.url, events: [event] }));
const RESTORE = { code: SETUP_CODE, upload: "0".repeat(32) };
const ASK = { kind: "access", entries: ["Fixture"], reason: "To work", ttl_seconds: 60 };
const request = async () =>
  ok(await vault.call("POST", "/api/requests", { token: callers["scoped agent"].token, body: ASK }));
const invite = async () => ok(await vault.signed("POST", "/api/webauthn/invites")).code;
const identityRule = () => ({ agent_id: callers["scoped agent"].id, issuer: issuer.url, claims: { sub: "job" } });
async function brokered(settings, key = AWS_KEY.secretAccessKey) {
  const body = {
    name: "Brokered",
    fields: { key, id: AWS_KEY.accessKeyId },
    scopes: callers["scoped agent"].scope,
    broker: { base_url: upstream.url, field: "key", ...settings },
  };
  return ok(await vault.signed("POST", "/api/entries", body));
}
async function login() {
  const [key, host] = [newSshKey(), newSshKey()];
  const { id } = await brokered({ auth: "ssh", base_url: "", host_keys: [host.line] }, key.file);
  return { id, body: sshChallenge(key, host) };
}
async function withRoomToPair(fixture) {
  for (const table of ["pairings", "throttles"]) await vault.db.sql(`delete from ${table}`);
  return fixture;
}
async function pairing() {
  const request = await withRoomToPair({ body: { agent_name: "New", entries: [] } });
  const { code, key } = ok(await vault.call("POST", "/api/pairings", request));
  return { id: code, headers: { "X-API-Key": key } };
}

/** Each row gives a level, and makes a request that succeeds for whoever may make it. */
const ROWS = {
  "GET /api/status": ["public"],
  "GET /api/openapi.json": ["public"],
  "GET /api/usage": ["admin"],
  "POST /api/webauthn/challenge": ["admin"],
  "POST /api/webauthn/register/options": ["public", async () => ({ body: { code: await invite() } })],
  "POST /api/webauthn/register": [
    "public",
    async () => {
      const code = await invite();
      const { challenge_id, options } = ok(
        await vault.call("POST", "/api/webauthn/register/options", { body: { code } }),
      );
      return { body: { code, challenge_id, response: new Authenticator(vault.url).create(options) } };
    },
  ],
  "POST /api/webauthn/invites": ["signed"],
  "GET /api/webauthn/invites": ["admin"],
  "DELETE /api/webauthn/invites/:id": ["signed", async () => ok(await vault.signed("POST", "/api/webauthn/invites"))],
  "GET /api/webauthn/credentials": ["admin"],
  "GET /api/webauthn/credentials/:id/approvals": ["admin", () => ({ id: vault.owner.key.id })],
  "DELETE /api/webauthn/credentials/:id": ["signed", async () => ({ id: (await vault.addKey(1)).id })],
  "PUT /api/webauthn/credentials/:id": ["signed", () => ({ id: vault.owner.key.id, body: { name: "Renamed" } })],
  "POST /api/session/challenge": ["public"],
  "POST /api/session": ["public", async () => ({ body: await vault.signInBody() })],
  "PUT /api/session": ["admin in a session"],
  "DELETE /api/session": ["admin in a session"],
  "GET /api/recovery": ["admin"],
  "PUT /api/recovery": ["signed", () => ({ body: newRecovery() })],
  "GET /api/whoami": ["token"],
  "GET /api/entries": ["token"],
  "GET /api/search": ["token", () => ({ query: "?q=fixture" })],
  "GET /api/entries/:id": ["token that reaches the entry", async () => ({ id: await entry() })],
  "GET /api/ext/totp/:id": ["token that reaches the entry", async () => ({ id: await entry() })],
  "POST /api/resolve": ["token that reaches the entry", async () => ({ body: { refs: [`cvt://${await entry()}/a`] } })],
  "POST /api/entries": ["signed", () => ({ body: { name: "New", fields: {} } })],
  "POST /api/import": ["signed", () => ({ body: { entries: [{ name: "New", fields: {} }] } })],
  "PUT /api/entries/:id": ["signed", async () => ({ id: await entry(), body: { name: "Renamed" } })],
  "PUT /api/entries/:id/scopes": ["signed", async () => ({ id: await entry(), body: { scopes: "" } })],
  "POST /api/entries/share": ["signed", async () => ({ body: { entry_ids: [await entry()], add: "00ff" } })],
  "POST /api/entries/trash": ["signed", async () => ({ body: { entry_ids: [await entry()] } })],
  "DELETE /api/entries/:id": ["signed", async () => ({ id: await entry() })],
  "POST /api/entries/:id/reveal": ["signed", async () => ({ id: await entry() })],
  "GET /api/entries/:id/history": ["admin", async () => ({ id: await entry() })],
  "POST /api/entries/:id/rollback": ["signed", async () => ({ id: await entry(), body: { to_version: 1 } })],
  "POST /api/export": ["signed"],
  "POST /api/export/entries": [
    "admin with a ticket of its own",
    async () => ({ body: { ticket: ok(await vault.signed("POST", "/api/export")).ticket } }),
  ],
  "POST /api/backup": ["signed"],
  "GET /api/backup/status": ["admin"],
  "POST /api/backup/file": [
    "admin with a ticket of its own",
    async () => ({ body: { ticket: ok(await vault.signed("POST", "/api/backup")).ticket } }),
  ],
  "POST /api/restore/pages": [
    "public with the setup code",
    () => withRoomToPair({ body: { ...RESTORE, number: 0, page: { table: "agents", columns: ["id"], rows: [] } } }),
  ],
  "POST /api/restore": [
    "public with the setup code",
    () => withRoomToPair({ body: { ...RESTORE, pages: 1, schema: 8 } }),
  ],
  "GET /api/trash": ["admin"],
  "POST /api/entries/:id/restore": [
    "signed",
    async () => {
      const id = await entry();
      ok(await vault.signed("DELETE", `/api/entries/${id}`));
      return { id };
    },
  ],
  "POST /api/agents": ["signed", () => ({ body: { name: "New" } })],
  "GET /api/agents": ["admin"],
  "GET /api/deleted-agents": ["admin"],
  "GET /api/agents/:id": ["admin", () => ({ id: 1 })],
  "PUT /api/agents/:id": ["signed", async () => ({ id: await agent(), body: { admin: true } })],
  "POST /api/agents/:id/token": ["signed", async () => ({ id: await agent() })],
  "DELETE /api/agents/:id": ["signed", async () => ({ id: await agent() })],
  "GET /api/scopes": ["admin"],
  "POST /api/scopes": ["signed", () => ({ body: { name: "New" } })],
  "PUT /api/scopes/:scope": ["signed", async () => ({ id: await group(), body: { name: "Renamed" } })],
  "DELETE /api/scopes/:scope": ["signed", async () => ({ id: await group() })],
  "POST /api/registration-keys": ["signed", () => ({ body: { name: "New" } })],
  "GET /api/registration-keys": ["admin"],
  "DELETE /api/registration-keys/:id": ["signed", registrationKey],
  "POST /api/agents/register": [
    "public",
    async () => ({ body: { name: "New" }, headers: { "X-API-Key": (await registrationKey()).key } }),
  ],
  "POST /mcp": [
    "token",
    () => ({
      body: { jsonrpc: "2.0", id: 1, method: "ping" },
      headers: { Accept: "application/json, text/event-stream", "Content-Type": "application/json" },
    }),
  ],
  "GET /api/changes": ["admin"],
  "GET /api/agents/:id/exposure": ["admin", () => ({ id: 1 })],
  "GET /api/unused-grants": ["admin"],
  "POST /api/webhooks": ["signed", () => ({ body: { url: upstream.url, events: ["vault.setup"] } })],
  "GET /api/webhooks": ["admin"],
  "DELETE /api/webhooks/:id": ["signed", () => webhook("vault.setup")],
  "POST /api/webhooks/:id/test": ["admin", () => ({ id: hook.id })],
  "GET /api/webhooks/:id/deliveries": ["admin", () => ({ id: hook.id })],
  "POST /api/deliveries/:id/redeliver": ["signed", () => ({ id: 1 })],
  "POST /api/requests": ["token", () => ({ body: ASK })],
  "GET /api/requests": ["admin"],
  "GET /api/own-requests": ["token"],
  "POST /api/check": ["admin", () => ({ body: { method: "POST", path: "/api/agents", body: { name: "New" } } })],
  "GET /api/requests/:id": ["token that made it, or an admin", request],
  "POST /api/requests/:id/approve": [
    "signed",
    async () => ({ ...(await request()), body: { entry_ids: [await entry()] } }),
  ],
  "POST /api/requests/:id/result": [
    "public",
    async () => {
      const body = { kind: "change", method: "POST", path: "/api/agents/1/token" };
      const { id, result_key } = ok(await vault.call("POST", "/api/requests", { token: vault.owner.token, body }));
      return { id, headers: { "X-API-Key": result_key } };
    },
  ],
  "POST /api/requests/:id/deny": ["admin", request],
  "POST /api/pairings": ["public", () => withRoomToPair({ body: { agent_name: "New", entries: [] } })],
  "POST /api/pairings/entries": ["token", () => withRoomToPair({ body: { entries: [{ name: "New", fields: {} }] } })],
  "POST /api/pairings/result": ["public", pairing],
  "POST /api/pairings/withdraw": ["public", pairing],
  "GET /api/pairings/:code": ["admin", pairing],
  "POST /api/pairings/:code/approve": ["signed", pairing],
  "POST /api/pairings/:code/deny": ["admin", pairing],
  "GET /api/scan/shapes": ["token"],
  "POST /api/scan": ["token", () => ({ body: { digest_salt: "s".repeat(16), digests: "" } })],
  "POST /api/identities": ["signed", () => ({ body: identityRule() })],
  "GET /api/identities": ["admin"],
  "DELETE /api/identities/:id": [
    "signed",
    async () => ok(await vault.signed("POST", "/api/identities", identityRule())),
  ],
  "POST /api/identities/token": ["public", async () => ({ body: { jwt: await issuer.sign({ sub: "job" }) } })],
  "GET /api/leaks": ["admin"],
  "GET /api/changes/head": ["admin"],
  "POST /api/entries/restore": [
    "signed",
    async () => {
      const id = await entry();
      ok(await vault.signed("DELETE", `/api/entries/${id}`));
      return { body: { entry_ids: [id] } };
    },
  ],
  "POST /api/entries/:id/exposure/done": ["signed", async () => ({ id: await entry(), body: { agent_id: 1 } })],
  "GET /api/leases": ["admin"],
  "DELETE /api/leases/:id": [
    "signed",
    async () => {
      const { id } = await request();
      return ok(await vault.signed("POST", `/api/requests/${id}/approve`, { entry_ids: [await entry()] }));
    },
  ],
  "GET /broker/:entry/*": ["token that shares a scope", brokered],
  "POST /api/entries/:id/aws-credentials": [
    "token that shares a scope",
    () => brokered({ base_url: sts.url, auth: "aws", key_id_field: "id", role_arn: ROLE, region: "eu-west-1" }),
  ],
  "POST /api/entries/:id/login": ["token that shares a scope", login],
  "GET /api/entries/:id/login": ["token that shares a scope", async () => ({ id: (await login()).id })],
  "POST /api/entries/:id/try": ["admin", async () => ({ ...(await brokered()), body: { method: "GET", path: "/" } })],
  "GET /api/audit": ["admin"],
  "GET /api/audit/retention": ["admin"],
};

beforeAll(async () => {
  hook = await webhook("agent.create");
  callers["no token"] = {};
  callers["scoped agent"] = await vault.addAgent("Scoped");
  callers["agent with no scopes"] = await vault.addAgent("Unscoped", { scopes: "" });
  callers.technician = await vault.addAgent("Technician", { all_access: true });
  callers["admin without a tap"] = vault.owner;
  callers["console session"] = await vault.signIn();
  callers["admin with a tap"] = vault.owner;
  await entry();
});

/** A route that takes any method is tried with the first that it documents. */
const ROUTES = TABLE.map((route) => ({ ...route, method: route.methods?.[0] ?? route.method }));
const nameOf = ({ method, path }) => `${method} ${path}`;

/** The only routes whose answers hold stored values. A parked body and an MCP tool have tests of their own. */
const SHOWS_VALUES = "list read search resolve update scopes reveal rollback export"
  .split(" ")
  .map((verb) => `entry.${verb}`);
const routesThatShowedValues = new Set();

/** Each value in an answer must be in the audit log, as seen by this caller through this route. */
async function expectValuesOnRecord({ action }, caller, answer) {
  const shown = [...answer.matchAll(/fixture-value-\d+\./g)].map(([value]) => entryOfValue.get(value));
  if (shown.length === 0) return;
  routesThatShowedValues.add(action);
  const agentId = caller.id ?? vault.owner.id;
  const rows = await vault.db.sql(
    "select entry_id from audit where agent_id = ? and action = ? and how = 'seen'",
    agentId,
    action,
  );
  expect(rows.map(({ entry_id }) => entry_id)).toEqual(expect.arrayContaining(shown));
}

test("every route has a row, and every row a route", () => {
  expect(ROUTES.map(nameOf).toSorted()).toEqual(Object.keys(ROWS).toSorted());
});

describe.each(ROUTES.map((route) => [nameOf(route), route]))("%s", (name, route) => {
  const [level, prepare = () => ({})] = ROWS[name] ?? [];
  const pathFor = (id, query = "") => route.path.replace(/:\w+/, id) + query;

  // A refusal uses up nothing, so a prepared request serves until a caller succeeds in making a change with it.
  let unused;
  async function prepared() {
    unused ??= await prepare();
    return unused;
  }

  if (route.access !== "public") {
    test("refuses in the same words whatever the input", async () => {
      const { id, query, body } = await prepared();
      const refused = CALLERS.filter((_, i) => LEVELS[route.access][i] !== PASS).map((who) => callers[who].token);
      for (const token of [...refused, `cvt_${"0".repeat(43)}`]) {
        const good = await vault.call(route.method, pathFor(id, query), { token, body });
        const bad = await vault.call(route.method, pathFor("~", "?limit=0&view=no&purge=no"), {
          token,
          body: route.method === "GET" ? undefined : "{not json",
        });
        expect([401, 403]).toContain(good.status);
        expect([bad.status, bad.text]).toEqual([good.status, good.text]);
      }
    });
  }

  if (route.access === "signed") {
    test("makes its change once, and gives the same reply, if the first is lost", async () => {
      const { id, query, body } = await prepared();
      unused = undefined;
      const logLength = async () => (await vault.db.sql("select seq from changes")).length;
      const before = await logLength();
      const { client, lost } = cutClient(vault, vault.owner.token, hasChangeId);
      const result = await client.apply(
        { method: route.method, path: pathFor(id, query), body },
        signerOf(vault.owner),
      );
      expect(lost).toMatchObject([{ status: route.status ?? 200 }]);
      expect(JSON.stringify(result) ?? "").toBe(lost[0].body);
      expect(await logLength()).toBe(before + 1);
    });
  }

  test(`is for: ${level}`, async () => {
    const outcomes = [];
    for (const who of CALLERS) {
      const fixture = await prepared();
      const { id, query, body, headers } = fixture;
      const path = pathFor(id, query);
      // Those who are no admin bring the owner's tap, which must not help them, and which they must not use up.
      const bringsTap = route.access !== "public" && who !== "admin without a tap" && who !== "console session";
      if (bringsTap) fixture.tap ??= await vault.tap(vault.owner, { method: route.method, path, body });
      const reply = await vault.call(route.method, path, {
        token: callers[who].token,
        body,
        headers: { ...(bringsTap && fixture.tap), ...headers },
      });
      const passed = reply.status === (route.status ?? 200);
      outcomes.push(passed ? PASS : reply.status);
      if (!passed) continue;

      // What it answers is what the OpenAPI document says.
      for (const item of route.cursor ? reply.body : [reply.body]) expect(route.reply?.parse(item)).toEqual(item);
      await expectValuesOnRecord(route, callers[who], reply.text);
      if (route.method !== "GET") unused = undefined;
      if (name === "DELETE /api/session") callers["console session"] = await vault.signIn();
    }
    expect(outcomes).toEqual(LEVELS[level]);
    expect(routesThatShowedValues.has(route.action)).toBe(SHOWS_VALUES.includes(route.action));
  });
});

test("the OpenAPI document has every route, with its level", async () => {
  const { openapi, paths } = ok(await vault.call("GET", "/api/openapi.json"));
  const documented = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => [
      `${method.toUpperCase()} ${path.replace("{rest}", "*").replace(/\{(\w+)\}/g, ":$1")}`,
      operation["x-access"],
    ]),
  );
  expect(openapi).toBe("3.1.0");
  expect(Object.fromEntries(documented)).toMatchObject(
    Object.fromEntries(Object.entries(ROWS).map(([name, [level]]) => [name, level.split(" ")[0]])),
  );
  expect(new Set(ROUTES.map(({ action }) => action)).size).toBe(ROUTES.length);
  expect(paths["/api/entries"].post.requestBody.content["application/json"].schema.required).toEqual([
    "name",
    "fields",
  ]);
});
