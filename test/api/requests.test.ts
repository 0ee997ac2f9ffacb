import { beforeEach, describe, expect, test } from "vitest";
import { mcpOverHttp } from "../support/mcp.ts";
import { ok, refusal, sharedVault } from "../support/vault.ts";

const vault = sharedVault();
let agent;
beforeEach(async () => {
  agent = await vault.addAgent("Asker");
});

const ask = (entries, by = agent) =>
  vault.call("POST", "/api/requests", {
    token: by.token,
    body: { kind: "access", entries, reason: "marked-reason", ttl_seconds: 7200 },
  });
const approve = (id, body) => vault.signed("POST", `/api/requests/${id}/approve`, body);
const stateOf = async (id, by = agent) => ok(await vault.get(`/api/requests/${id}`, by));

describe("access", () => {
  test("a lease opens just the approved entries, on every route, and ends by itself", async () => {
    const [wanted, trimmed] = [await vault.addEntry("Leased"), await vault.addEntry("Trimmed")];
    const [real, madeUp] = [ok(await ask(["Leased", trimmed.id])), ok(await ask(["Nothing", 9999]))];
    expect({ ...real, id: 0, entries: 0, approve_url: 0 }).toEqual({ ...madeUp, id: 0, entries: 0, approve_url: 0 });
    expect(real).toMatchObject({ status: "pending", approve_url: `${vault.url}/#/requests/${real.id}` });
    expect(JSON.stringify(await vault.db.dump())).not.toContain("marked-reason");

    const reach = async () => [
      ok(await vault.get("/api/entries", agent)).map(({ id }) => id),
      ok(await vault.get("/api/search?q=leased", agent)).length,
      (await vault.get(`/api/entries/${wanted.id}`, agent)).status,
      (await vault.resolve(["cvt://Leased/password"], agent)).status,
    ];
    ok(await approve(real.id, { entry_ids: [wanted.id], ttl_seconds: 600 }));
    expect([(await stateOf(real.id)).status, await reach()]).toEqual(["approved", [[wanted.id], 1, 200, 200]]);
    expect(refusal(await approve(real.id, { entry_ids: [trimmed.id] }))).toBe("409 not_pending");
    vault.clock.now += 600;
    expect(await reach()).toEqual([[], 0, 403, 403]);
    await vault.db.sql("update leases set expires_at = expires_at + 1000");
    expect(await reach()).toEqual([[], 0, 403, 403]);
  });

  test("a lease can be revoked, a request denied, and both work over MCP", async () => {
    const entry = await vault.addEntry("Brief");
    const { call } = await mcpOverHttp(vault, agent);
    const { id } = await call("request_access", { entries: ["Brief"], reason: "Please" });
    ok(await approve(id, { entry_ids: [entry.id] }));
    expect(await call("check_request", { id })).toMatchObject({
      status: "approved",
      lease: { expires_at: vault.clock.now + 3600 },
    });
    expect(ok(await vault.get("/api/leases"))).toMatchObject([{ id, agent_id: agent.id, entry_ids: [entry.id] }]);
    ok(await vault.signed("DELETE", `/api/leases/${id}`));
    expect((await vault.get(`/api/entries/${entry.id}`, agent)).status).toBe(403);

    const denied = ok(await ask(["Brief"]));
    expect(ok(await vault.call("POST", `/api/requests/${denied.id}/deny`, vault.owner)).status).toBe("denied");
    expect(refusal(await approve(denied.id, { entry_ids: [entry.id] }))).toBe("409 not_pending");
  });

  test("pending requests are capped for each agent, and expire", async () => {
    const replies = await Promise.all(Array.from({ length: 12 }, () => ask(["X"])));
    expect(replies.filter(({ status }) => status === 429)).toHaveLength(2);
    vault.clock.now += 86_400;
    expect((await stateOf(replies.find(({ status }) => status === 201).body.id)).status).toBe("expired");
    ok(await ask(["X"]));
  });
});

describe("a parked change", () => {
  const park = (change, by = vault.owner) =>
    vault.call("POST", "/api/requests", { token: by.token, body: { kind: "change", ...change } });
  const run = async (id, boundTo) =>
    vault.call("POST", `/api/requests/${id}/approve`, {
      token: vault.owner.token,
      headers: await vault.tap(vault.owner, boundTo),
    });
  const NEW_AGENT = { method: "POST", path: "/api/agents", body: { name: "marked-name" } };

  test("runs once, as its maker, on a tap bound to it; its maker alone gets the result, once", async () => {
    const maker = await vault.addAgent("Maker", { admin: true });
    const { id } = ok(await park(NEW_AGENT, maker));
    expect([(await stateOf(id, maker)).body, (await stateOf(id, await vault.signIn())).body]).toEqual([
      undefined,
      NEW_AGENT.body,
    ]);
    expect(JSON.stringify(await vault.db.dump())).not.toContain("marked-name");
    for (const other of [
      undefined,
      { ...NEW_AGENT, body: { name: "Other" } },
      { method: "POST", path: `/api/requests/${id}/approve` },
    ]) {
      expect(refusal(await run(id, other))).toBe("403 other_request");
    }
    const racing = await Promise.all([1, 2, 3].map(() => run(id, NEW_AGENT)));
    expect(racing.map(({ status }) => status).toSorted()).toEqual([200, 409, 409]);
    expect(racing.map(({ text }) => text).join()).not.toContain("cvt_");
    const dump = JSON.stringify(await vault.db.dump());

    expect((await stateOf(id, vault.owner)).result).toBeUndefined();
    const results = (await Promise.all([1, 2, 3].map(() => stateOf(id, maker)))).flatMap(({ result }) => result ?? []);
    expect(results).toMatchObject([{ status: 201, body: { name: "marked-name" } }]);
    expect(dump).not.toContain(results[0].body.token);
    ok(await vault.get("/api/whoami", results[0].body));
    expect(ok(await vault.get("/api/audit?limit=2")).map(({ action, agent_id }) => [action, agent_id])).toEqual([
      ["request.approve", 1],
      ["agent.create", maker.id],
    ]);
  });

  test("is checked when parked, and its maker's rights again when it runs", async () => {
    expect(refusal(await park(NEW_AGENT, agent))).toBe("403 not_admin");
    for (const bad of [
      { path: "/api/resolve" },
      { path: "/api/requests/1/approve" },
      { path: "/api/%61gents" },
      { body: { name: 1 } },
    ]) {
      expect((await park({ ...NEW_AGENT, ...bad })).status).toBe(400);
    }
    const maker = await vault.addAgent("Demoted", { admin: true });
    const { id } = ok(await park(NEW_AGENT, maker));
    ok(await vault.signed("PUT", `/api/agents/${maker.id}`, { admin: false }));
    expect(refusal(await run(id, NEW_AGENT))).toBe("409 maker_gone");
    expect(await stateOf(id, maker)).toMatchObject({ status: "expired", revoked: "maker_gone" });
  });

  test("can be an import of nearly 8 MiB", async () => {
    const entries = Array.from({ length: 125 }, (_, i) => ({ name: `Big ${i}`, fields: { blob: "x".repeat(65_000) } }));
    const change = { method: "POST", path: "/api/import", body: { entries } };
    const { id } = ok(await park(change));
    ok(await run(id, change));
    expect((await stateOf(id, vault.owner)).result.body.ids).toHaveLength(125);
  });
});
