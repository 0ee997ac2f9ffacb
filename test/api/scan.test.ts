import { createHash } from "node:crypto";
import { expect, test } from "vitest";
import { ok, sharedVault } from "../support/vault.ts";

const vault = sharedVault();
const SALT = "a-salt-of-some-length";
const KEY = "mk_4fT9xQ27bLp0Zr55Hw1c";
const HIDDEN = "pear tree by the old mill";

const digestOf = (text) => createHash("sha256").update(`${SALT}\n${text}`).digest("hex").slice(0, 16);
const send = (agent, digests) =>
  vault.call("POST", "/api/scan", { token: agent.token, body: { digest_salt: SALT, digests } });
const scan = async (agent, ...texts) =>
  ok(await send(agent, texts.map(digestOf).join(""))).matches.map(({ entry_name, field }) => `${entry_name}/${field}`);

test("only whole, long, secret values that the token reaches can match", async () => {
  const agent = await vault.addAgent("Scanner");
  const others = {
    short: "only-19-characters!",
    url: "https://shop.example.com/login",
    API_URL: "https://api.example.com/v1",
    notes: "Ask the front desk for it.",
  };
  await vault.addEntry("Shop", { key: `${KEY}\n`, phrase: { use_only: true, value: HIDDEN }, ...others }, agent.scope);
  await vault.addEntry("Out of reach", { key: `${KEY}2` });

  expect(ok(await vault.get("/api/scan/shapes", agent)).shapes).toEqual([
    [23, 0, 0, 1],
    [25, 5, 0, 0],
  ]);
  expect(await scan(agent, KEY.slice(0, 22), `${KEY}2`, ...Object.values(others))).toEqual([]);
  expect(ok(await vault.get(`/api/agents/${agent.id}/exposure`, vault.owner))).toEqual([]);
  expect(await scan(agent, HIDDEN, KEY)).toEqual(["Shop/key", "Shop/phrase"]);
});

test("a match is on record, even past the hourly cap, and is listed as leaked until the value changes", async () => {
  const agent = await vault.addAgent("Capped", { max_entries_per_hour: 1 });
  const fields = { a: `${KEY}a`, b: `${KEY}b`, c: `${KEY}c` };
  const { id } = await vault.addEntry("Leaky", fields, agent.scope);
  ok(await vault.get(`/api/entries/${(await vault.addEntry("Other", { a: "1" }, agent.scope)).id}`, agent));
  for (const text of [fields.a, fields.b, fields.a]) expect(await scan(agent, text)).toHaveLength(1);

  const lineIn = async (path) => ok(await vault.get(path, vault.owner)).find(({ entry_id }) => entry_id === id);
  expect(await lineIn(`/api/audit?action=entry.leak`)).toMatchObject({ agent_id: agent.id, how: "seen" });
  const leaked = { needs_rotation: true, rotate_fields: ["a", "b"], leaked_fields: ["a", "b"] };
  expect(await lineIn(`/api/agents/${agent.id}/exposure`)).toMatchObject(leaked);
  expect(await lineIn("/api/leaks")).toMatchObject(leaked);

  ok(await vault.signed("PUT", `/api/entries/${id}`, { fields: { ...fields, a: "new" } }));
  expect(await lineIn("/api/leaks")).toMatchObject({ leaked_fields: ["b"] });
  expect(await scan(agent, fields.a)).toEqual([]);
});

test("an agent's guesses are limited for the hour, and a refusal compares nothing", async () => {
  const agent = await vault.addAgent("Guesser");
  await vault.addEntry("Guessed", { key: `${KEY}g` }, agent.scope);
  expect((await send(agent, "0".repeat(16 * 50_001))).status).toBe(413);
  await scan(agent);
  await vault.db.sql("update throttles set failures = 1997000 where slot = ?", -agent.id);

  await scan(agent);
  const refused = await send(agent, digestOf(`${KEY}g`));
  expect([refused.status, refused.body.reason]).toEqual([429, "scan_limit"]);
  expect(ok(await vault.get(`/api/agents/${agent.id}/exposure`, vault.owner))).toEqual([]);
  vault.clock.now += 3600;
  expect(await scan(agent, `${KEY}g`)).toEqual(["Guessed/key"]);
});
