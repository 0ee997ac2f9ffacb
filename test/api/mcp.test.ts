import { beforeAll, expect, test } from "vitest";
import { mcpOverHttp } from "../support/mcp.ts";
import { mockServer } from "../support/mock-server.ts";
import { freshVault, ok, refusal, sharedVault } from "../support/vault.ts";

const vault = sharedVault();
let agent;

beforeAll(async () => {
  agent = await vault.addAgent("Assistant");
  const fields = { password: "own-secret", totp: "JBSWY3DPEHPK3PXP", key: { use_only: true, value: "kept" } };
  await vault.addEntry("My Service", fields, agent.scope);
  await vault.addEntry("Other Service");
});

test.each([
  ["the 2025 protocol", undefined],
  ["the newest protocol", { versionNegotiation: { mode: "auto" } }],
])("over %s, tools meet the access rule and the audit log", async (_, options) => {
  const { client, call } = await mcpOverHttp(vault, agent, options);
  const { tools } = await client.listTools();
  expect(tools.find(({ name }) => name === "get_secret_value").description).toContain("secret value in plain text");

  const listed = await call("list_entries");
  expect(listed.entries).toEqual([
    {
      id: 1,
      name: "My Service",
      fields: [
        { name: "password", kind: "plain", reference: "cvt://1/password" },
        { name: "totp", kind: "use_only", reference: "cvt://1/totp" },
        { name: "key", kind: "use_only" },
      ],
    },
  ]);
  expect(await call("search_entries", { query: "serv" })).toEqual(listed);
  expect(await call("get_secret_value", { reference: listed.entries[0].fields[0].reference })).toBe("own-secret");
  expect(await call("get_totp_code", { entry: "my service" })).toEqual(ok(await vault.get("/api/ext/totp/1")));
  expect((await call("get_secret_value", { reference: "cvt://2/password" })).error).toMatch(/^out_of_scope/);
  expect((await call("get_secret_value", { reference: "cvt://1/key" })).error).toMatch(/^use_only/);

  const records = ok(await vault.get(`/api/audit?agent_id=${agent.id}`)).filter(({ outcome }) => outcome === "ok");
  expect(records.map(({ action, how, ip }) => [action, how, ip])).toEqual([
    ["entry.totp", "used", "127.0.0.1"],
    ["entry.resolve", "seen", "127.0.0.1"],
  ]);
});

test("another origin is refused, and no session is kept", async () => {
  const ping = (headers) =>
    vault.call("POST", "/mcp", { token: agent.token, body: { jsonrpc: "2.0", id: 1, method: "ping" }, headers });
  expect(refusal(await ping({ Origin: "https://other.example" }))).toBe("403 wrong_origin");
  const reply = await ping({
    Origin: vault.url,
    Accept: "application/json, text/event-stream",
    "Content-Type": "application/json",
  });
  expect([reply.status, reply.headers.get("Mcp-Session-Id"), reply.headers.get("Cache-Control")]).toEqual([
    200,
    null,
    "no-store",
  ]);
  expect((await vault.get("/mcp", agent)).status).toBe(405);
});

test("an entry is described with all of its broker's settings", async () => {
  const caller = await vault.addAgent("Caller");
  const broker = {
    base_url: "https://api.example.com",
    field: "key",
    auth: "query",
    param: "api_key",
    preset: "git",
    archives: true,
    git: { push: ["refs/heads/agent/*"] },
  };
  const entry = { name: "Brokered", scopes: caller.scope, fields: { key: { use_only: true, value: "kept" } }, broker };
  ok(await vault.signed("POST", "/api/entries", entry));

  const { call } = await mcpOverHttp(vault, caller);
  expect((await call("list_entries")).entries.map((listed) => listed.broker)).toEqual([broker]);
});

test("an entry that answers logins leads to `covault run --broker`", async () => {
  const caller = await vault.addAgent("Analyst");
  const broker = { auth: "postgres", field: "password", base_url: "postgres://app@db.example.com/shop" };
  const fields = { password: { use_only: true, value: "k7Qx2Vn9Zr4Tw8Lp3Bd6Hs5J" } };
  const { id } = ok(
    await vault.signed("POST", "/api/entries", { name: "Orders", scopes: caller.scope, fields, broker }),
  );
  const { call } = await mcpOverHttp(vault, caller);
  expect((await call("list_entries")).entries).toMatchObject([{ command: `covault run --broker ${id} -- COMMAND` }]);
});

test("a batch holds only a few tool calls", async () => {
  const headers = { Accept: "application/json, text/event-stream", "Content-Type": "application/json" };
  const params = { name: "list_entries", arguments: {} };
  async function statusOfBatch(length) {
    const body = Array.from({ length }, (_, id) => ({ jsonrpc: "2.0", id, method: "tools/call", params }));
    return (await vault.call("POST", "/mcp", { token: agent.token, headers, body })).status;
  }
  expect([await statusOfBatch(10), await statusOfBatch(11)]).toEqual([200, 413]);
});

test("call_service reads only the start of an answer that has no end", async () => {
  const open = await freshVault({ env: { COVAULT_ALLOW_PRIVATE: "1" } });
  const service = await mockServer((_, response) => response.write("a".repeat(2 ** 21)));
  const caller = await open.addAgent("Caller");
  const broker = { base_url: service.url, field: "key" };
  ok(
    await open.signed("POST", "/api/entries", {
      name: "Endless",
      scopes: caller.scope,
      fields: { key: "the-key" },
      broker,
    }),
  );
  const { call } = await mcpOverHttp(open, caller);
  expect(await call("call_service", { entry: "Endless", path: "/" })).toMatchObject({ status: 200, truncated: true });
});
