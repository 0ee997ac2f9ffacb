import { describe, expect, test } from "vitest";
import { openKeyring } from "../../src/crypto/keyring.ts";
import { seal } from "../../src/crypto/seal.ts";
import { freshVault, ok, refusal, sha256Hex, sharedVault } from "../support/vault.ts";

const vault = sharedVault();

describe("an agent", () => {
  test("gets its own scope, and a token that is shown once and stored as a hash", async () => {
    const { token, ...agent } = await vault.addAgent("Deploy CI", { scopes: "auto" });
    expect(token).toMatch(/^cvt_[0-9A-Za-z]{43}$/);
    expect(agent).toMatchObject({ id: 2, scope: "0002", scopes: "0002", all_access: false, admin: false });
    expect(ok(await vault.get("/api/agents/2"))).toEqual(agent);
    expect(ok(await vault.get("/api/whoami", { token }))).toEqual(agent);
    expect(await vault.db.sql("select token_hash from agents where id = 2")).toEqual([
      { token_hash: sha256Hex(token) },
    ]);
    expect((await vault.get("/api/agents")).text).not.toContain(sha256Hex(token));
  });

  test.each([
    [{}, "agent"],
    [{ all_access: true }, "technician"],
    [{ admin: true }, "admin"],
    [{ all_access: true, admin: true }, "owner"],
  ])("with %o is of kind %s", async (flags, kind) => {
    expect(ok(await vault.get("/api/whoami", await vault.addAgent("Kind", flags))).kind).toBe(kind);
  });

  test("feels a change, a rotation and its deletion at once", async () => {
    const agent = await vault.addAgent("Short-lived");
    const path = `/api/entries/${(await vault.addEntry("Its entry", undefined, agent.scope)).id}`;
    const { token: _, ...readBack } = agent;
    expect((await vault.get(path, agent)).status).toBe(200);

    ok(await vault.signed("PUT", `/api/agents/${agent.id}`, { ...readBack, scopes: "" }));
    expect((await vault.get(path, agent)).status).toBe(403);

    const rotated = ok(await vault.signed("POST", `/api/agents/${agent.id}/token`));
    expect([(await vault.get(path, agent)).status, (await vault.get(path, rotated)).status]).toEqual([401, 403]);

    for (const _ of [1, 2]) expect((await vault.signed("DELETE", `/api/agents/${agent.id}`)).status).toBe(204);
    expect((await vault.get(path, rotated)).status).toBe(401);
    expect((await vault.addAgent("Successor")).id).toBe(agent.id + 1);
  });

  test("never takes a scope that a list has named, even one since removed", async () => {
    const { id } = await vault.addAgent("Marker");
    const scope = (offset) => (id + offset).toString(16).padStart(4, "0");
    const entry = await vault.addEntry("Named ahead", undefined, `${scope(1)},${scope(4)}`);
    ok(await vault.signed("PUT", `/api/agents/${id}`, { scopes: scope(2) }));
    ok(await vault.signed("DELETE", `/api/entries/${entry.id}?purge=true`));
    expect(ok(await vault.signed("POST", "/api/scopes", { name: "Group" })).scope).toBe(scope(3));
    expect((await vault.addAgent("Next", { scopes: scope(5) })).scope).toBe(scope(6));
  });

  test("gets an id of its own among thirty racing creates", async () => {
    const agents = await Promise.all(Array.from({ length: 30 }, (_, i) => vault.addAgent(`Racer ${i}`)));
    expect(new Set(agents.map(({ id }) => id)).size).toBe(30);
  });

  test("past ffff has no scope of its own", async () => {
    const old = await freshVault();
    const [[wrapped], [state]] = [
      await old.db.sql("select * from vault"),
      await old.db.sql("select * from vault_state"),
    ];
    const keys = await openKeyring(Buffer.from(old.env.COVAULT_ROOT_KEY, "base64"), wrapped);
    const aged = await seal(keys, "state", { ...state, next_agent_id: 0xffff });
    await old.db.sql("update vault_state set next_agent_id = ?, seal = ?", aged.next_agent_id, aged.seal);

    expect((await old.addAgent("Last")).scope).toBe("ffff");
    expect((await old.signed("POST", "/api/agents", { name: "Auto" })).status).toBe(400);
    expect((await old.signed("POST", "/api/scopes", { name: "Group" })).status).toBe(409);
    expect(await old.addAgent("Explicit", { scopes: "ffff" })).toMatchObject({
      id: 0x10000,
      scope: null,
      scopes: "ffff",
    });
  });
});

test("a group is named, shared, renamed, and stripped from every list", async () => {
  const { scope } = ok(await vault.signed("POST", "/api/scopes", { name: "Technicians" }));
  const member = await vault.addAgent("Member", { scopes: `00f0,${scope}` });
  const entry = await vault.addEntry("Router", undefined, scope);
  const binned = await vault.addEntry("Old router", undefined, `${scope},00f1`);
  ok(await vault.signed("DELETE", `/api/entries/${binned.id}`));

  expect(ok(await vault.signed("PUT", `/api/scopes/${scope}`, { name: "Field techs" }))).toEqual({
    scope,
    name: "Field techs",
  });
  expect(ok(await vault.get(`/api/entries/${entry.id}`, member)).scope_names).toEqual(["Field techs"]);
  const scopes = ok(await vault.get("/api/scopes"));
  expect(scopes).toContainEqual({ scope, name: "Field techs", kind: "group", agents: [member.id], entry_count: 1 });
  expect(scopes).toContainEqual({ scope: "0001", name: "Owner", kind: "agent", agents: [1], entry_count: 0 });

  for (const _ of [1, 2]) expect((await vault.signed("DELETE", `/api/scopes/${scope}`)).status).toBe(204);
  expect(ok(await vault.get("/api/whoami", member)).scopes).toBe("00f0");
  expect(ok(await vault.get(`/api/entries/${entry.id}`)).scopes).toBe("");
  expect(ok(await vault.signed("POST", `/api/entries/${binned.id}/restore`)).scopes).toBe("00f1");
  expect((await vault.signed("PUT", `/api/scopes/${scope}`, { name: "Gone" })).status).toBe(404);
  expect((await vault.signed("DELETE", "/api/scopes/0001")).status).toBe(409);
});

describe("the last admin", () => {
  test("cannot be deleted or demoted, or lose its last key, even by an admin that has no key", async () => {
    const keyless = { ...(await vault.addAgent("Keyless", { admin: true })), key: vault.owner.key };
    expect(refusal(await vault.signed("DELETE", "/api/agents/1"))).toBe("409 self");
    expect(refusal(await vault.signed("DELETE", "/api/agents/1", undefined, keyless))).toBe("409 last_admin");
    expect(refusal(await vault.signed("PUT", "/api/agents/1", { admin: false }))).toBe("409 last_admin");
    expect(refusal(await vault.signed("DELETE", `/api/webauthn/credentials/${vault.owner.key.id}`))).toBe(
      "409 last_admin",
    );
  });

  test.each([
    ["deleting", (other) => ["DELETE", `/api/agents/${other.id}`, undefined]],
    ["demoting", (other) => ["PUT", `/api/agents/${other.id}`, { admin: false }]],
    ["removing the key of", (other) => ["DELETE", `/api/webauthn/credentials/${other.key.id}`, undefined]],
  ])("is left when two admins race at %s each other", async (_, attack) => {
    const pair = await freshVault();
    const admins = [pair.owner, await pair.addAdmin("Rival")];
    const requests = [];
    for (const [i, admin] of admins.entries()) {
      const [method, path, body] = attack(admins[1 - i]);
      requests.push([
        method,
        path,
        { token: admin.token, body, headers: await pair.tap(admin, { method, path, body }) },
      ]);
    }
    const replies = await Promise.all(requests.map((request) => pair.call(...request)));
    expect(replies.filter(({ status }) => status < 300)).toHaveLength(1);
    const winner = admins[replies.findIndex(({ status }) => status < 300)];
    expect(ok(await pair.get("/api/webauthn/credentials", winner)).filter(({ active }) => active)).toMatchObject([
      { id: winner.key.id },
    ]);
  });
});

test("a vault that is not hosted reports its usage, and no caps", async () => {
  const before = ok(await vault.get("/api/usage"));
  await vault.addAgent("Counted");
  const usage = { ...before.usage, agents: before.usage.agents + 1 };
  expect(ok(await vault.get("/api/usage"))).toEqual({ usage, tier: null, caps: null, upgrade_url: null });
});
