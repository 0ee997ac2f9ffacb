import { beforeEach, expect, test } from "vitest";
import { ok, refusal, sha256Hex, sharedVault } from "../support/vault.ts";

const vault = sharedVault();
const DAY = 86_400;

const mint = async (body = {}, admin) =>
  ok(await vault.signed("POST", "/api/registration-keys", { name: "CI", ...body }, admin));
const register = (key, body = { name: "Runner" }) =>
  vault.call("POST", "/api/agents/register", { body, headers: { "X-API-Key": key } });
const listed = async (id) => ok(await vault.get("/api/registration-keys")).find((key) => key.id === id);

beforeEach(() => {
  vault.clock.now += 3600;
});

test("a key makes an agent with its own scope and the key's, and nothing more", async () => {
  const { scope } = ok(await vault.signed("POST", "/api/scopes", { name: "Runners" }));
  const entry = await vault.addEntry("For runners", undefined, scope);
  const { id, key } = await mint({ scopes: scope, agent_ttl_seconds: 600 });
  expect((await register(key, { name: "Greedy", admin: true })).status).toBe(400);
  const agent = ok(await register(key));
  expect(agent).toMatchObject({
    scopes: `${agent.scope},${scope}`,
    kind: "agent",
    capabilities: [],
    registration_key_id: id,
    minted_by: 1,
    expires_at: vault.clock.now + 600,
  });
  ok(await vault.get(`/api/entries/${entry.id}`, agent));
  expect(await listed(id)).toMatchObject({ state: "consumed", uses: 1, prefix: key.slice(0, 14) });
  expect((await vault.get("/api/whoami", { token: key })).status).toBe(401);

  const stored = JSON.stringify(await vault.db.dump());
  expect([stored.includes(key), stored.includes(sha256Hex(key))]).toEqual([false, true]);
});

test("twenty racing uses of a one-shot key make one agent", async () => {
  const { id, key } = await mint();
  const replies = await Promise.all(Array.from({ length: 20 }, () => register(key)));
  expect(replies.filter(({ status }) => status !== 201).map(refusal)).toEqual(Array(19).fill("401 already_consumed"));
  expect(ok(await vault.get("/api/agents")).filter((agent) => agent.registration_key_id === id)).toHaveLength(1);
});

test("a refusal gives its reason, and is audited", async () => {
  const [revoked, expiring] = [await mint({ reusable: true }), await mint()];
  const agents = [ok(await register(revoked.key)), ok(await register(revoked.key))];
  ok(await vault.signed("DELETE", `/api/registration-keys/${revoked.id}`));
  vault.clock.now += 7 * DAY;
  const replies = [await register(""), await register(revoked.key), await register(expiring.key)];
  expect(replies.map(refusal)).toEqual(["401 invalid_key", "401 revoked", "401 expired"]);
  for (const agent of agents) ok(await vault.get("/api/whoami", agent));
  const records = ok(await vault.get("/api/audit?action=agent.register&limit=4"));
  expect(records.map(({ reason }) => reason)).toEqual(["expired", "revoked", "invalid_key", null]);
});

test("guesses are rate-limited, and lock out no valid key", async () => {
  const { key } = await mint();
  const guess = () => register(key.slice(0, 14).padEnd(key.length, "0"));
  for (let i = 0; i < 10; i++) expect((await guess()).status).toBe(401);
  expect(refusal(await guess())).toBe("429 too_many_failures");
  ok(await register(key));
});

test("a key dies with the admin that minted it", async () => {
  const admin = await vault.addAdmin("Leaving");
  const { key } = await mint({ reusable: true }, admin);
  ok(await vault.signed("DELETE", `/api/agents/${admin.id}`));
  expect(refusal(await register(key))).toBe("401 revoked");
});

test("nobody inherits a scope that a key names, and a deleted group leaves its keys", async () => {
  const { scope, ...group } = ok(await vault.signed("POST", "/api/scopes", { name: "Doomed" }));
  const next = (Number.parseInt(scope, 16) + 1).toString(16).padStart(4, "0");
  const { id } = await mint({ scopes: `${scope},${next}` });
  expect((await vault.addAgent(group.name)).scope).not.toBe(next);
  ok(await vault.signed("DELETE", `/api/scopes/${scope}`));
  expect((await listed(id)).scopes).toBe(next);
});

test("a key that is edited in the database registers nobody", async () => {
  const { id, key } = await mint();
  await vault.db.sql("update registration_keys set scopes = '0001' where id = ?", id);
  expect(refusal(await register(key))).toBe("401 invalid_key");
});
