import { beforeAll, describe, expect, test } from "vitest";
import { ROUTES } from "../../src/http/routes/table.ts";
import { mcpOverHttp } from "../support/mcp.ts";
import { ok, refusal, sharedVault } from "../support/vault.ts";

const vaults = { sandbox: sharedVault({ env: { COVAULT_SANDBOX: "1" } }), ordinary: sharedVault() };
const { sandbox } = vaults;

const VALUES = {
  test: ["sk_test_abc123", "tb1qexample", "tpubD6NzVbk", "http://localhost:3000/x", "postgres://u:p@127.0.0.1/db"],
  live: ["sk_live_abc123", "bc1qexample", "https://api.example.com"],
  unknown: [
    "hunter2",
    "sk_test_a sk_live_b",
    "http://localhost.example.com",
    "http://localhost@example.com",
    "postgres://localhost/db?host=prod",
    "",
  ],
};

beforeAll(async () => {
  for (const vault of Object.values(vaults)) {
    vault.capable = await vault.addAgent("Capable", { capabilities: ["entries:write"] });
    vault.plain = await vault.addAgent("Plain", { all_access: true });
  }
});

const write = (method, path, body, { token } = sandbox.capable) =>
  sandbox.call(method, `/api/entries${path}`, { token, body });
const own = async () =>
  ok(await write("POST", "", { name: "Own", fields: { key: "sk_test_1", username: "anyone", notes: "anything" } }));

describe.each(["sandbox", "ordinary"])("in a vault that is %s", (kind) => {
  test.each(["capable", "plain"].flatMap((who) => Object.keys(VALUES).map((values) => [who, values])))(
    "a %s agent writes %s values",
    async (who, values) => {
      const vault = vaults[kind];
      const expected =
        who === "plain"
          ? "403 not_admin"
          : kind === "ordinary"
            ? "403 sandbox_required"
            : values === "test"
              ? 201
              : "403 live_credential";
      for (const key of VALUES[values]) {
        const reply = await vault.call("POST", "/api/entries", {
          token: vault[who].token,
          body: { name: "X", fields: { key } },
        });
        expect(reply.status === 201 ? 201 : refusal(reply), key).toBe(expected);
      }
    },
  );
});

test("an agent changes and deletes its own test entries, and each write is audited with its class", async () => {
  const { id } = await own();
  ok(await write("PUT", `/${id}`, { fields: { url: "http://127.0.0.1:1" } }));
  expect(ok(await sandbox.get(`/api/entries/${id}`, sandbox.capable)).fields).toEqual({ url: "http://127.0.0.1:1" });
  for (const _ of [1, 2]) expect((await write("DELETE", `/${id}`)).status).toBe(204);
  const records = ok(await sandbox.get(`/api/audit?entry_id=${id}`)).filter(({ change_seq }) => change_seq);
  expect(records.map(({ reason }) => reason)).toEqual([
    "sandbox: loopback_url",
    "sandbox: loopback_url, test_key",
    "sandbox: test_key",
  ]);
  const { call } = await mcpOverHttp(sandbox, sandbox.capable);
  expect(await call("store_test_credential", { name: "By MCP", fields: { key: "rk_test_1" } })).toEqual({ id: id + 1 });
});

test("it cannot touch what it did not make, reach past its scopes, or overwrite a live value", async () => {
  const owners = await sandbox.addEntry("Owner's", { key: "sk_live_1" }, sandbox.capable.scope);
  const { id } = await own();
  const beyond = [{ scopes: "0001" }, { canary: true }, { broker: { base_url: "https://example.com", field: "key" } }];
  const attempts = [
    ["PUT", `/${owners.id}`, { name: "Mine" }],
    ["DELETE", `/${owners.id}`],
    ["PUT", "/999", {}],
    ...beyond.flatMap((extra) => [
      ["PUT", `/${id}`, extra],
      ["POST", "", { name: "X", fields: { key: "live" }, ...extra }],
    ]),
  ];
  for (const attempt of attempts)
    expect(refusal(await write(...attempt)), JSON.stringify(attempt)).toBe("403 not_own_entry");

  ok(await sandbox.signed("PUT", `/api/entries/${id}`, { fields: { key: { use_only: true, value: "sk_live_2" } } }));
  expect(refusal(await write("PUT", `/${id}`, { fields: { key: "sk_test_2" } }))).toBe("403 live_credential");
  expect(refusal(await write("DELETE", `/${id}`))).toBe("403 live_credential");
});

test("it cannot take back an entry that the owner took away, or shadow another's name", async () => {
  const { id } = await own();
  ok(await sandbox.signed("PUT", `/api/entries/${id}/scopes`, { scopes: "" }));
  expect(refusal(await write("PUT", `/${id}`, { scopes: sandbox.capable.scope }))).toBe("403 not_own_entry");
  expect(refusal(await write("POST", "", { name: "owner's", fields: {} }))).toBe("409 ambiguous");
});

test("the capability opens no other signed route, and no route turns the flag on", async () => {
  for (const { method, path } of ROUTES.filter(
    (route) => route.access === "signed" && !/^\/api\/entries(\/:id)?$/.test(route.path),
  )) {
    expect(refusal(await sandbox.call(method, path.replace(/:\w+/, "1"), sandbox.capable)), path).toBe("403 not_admin");
  }
  const { ordinary } = vaults;
  for (const { method, path } of ROUTES.filter((route) => route.method === "POST" || route.method === "PUT")) {
    expect((await ordinary.signed(method, path.replace(/:\w+/, "1"), { sandbox: true })).status, path).toBe(400);
  }
  expect([ok(await ordinary.get("/api/status")).sandbox, ok(await sandbox.get("/api/status")).sandbox]).toEqual([
    false,
    true,
  ]);
});
