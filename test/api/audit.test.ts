import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import { ok, sharedVault } from "../support/vault.ts";

const vault = sharedVault();
let agent;
let entry;

const recent = async (filter = "") => ok(await vault.get(`/api/audit?since=${vault.clock.now}${filter}`));

beforeAll(async () => {
  agent = await vault.addAgent("Reader");
  entry = await vault.addEntry("Watched", { username: "u", password: "p", totp: "JBSWY3DPEHPK3PXP" }, agent.scope);
});

beforeEach(() => {
  vault.clock.now += 60;
});

describe("round trips to the database", () => {
  test.each([
    ["a get", () => vault.get(`/api/entries/${entry.id}`, agent)],
    ["a list", () => vault.get("/api/entries", agent)],
    ["a search", () => vault.get("/api/search?q=watched", agent)],
    ["a TOTP code", () => vault.get(`/api/ext/totp/${entry.id}`, agent)],
    ["a resolve", () => vault.resolve(["cvt://Watched/password", "cvt://Watched/totp"], agent)],
  ])("%s takes two the first time in a minute, and one when repeated", async (_, read) => {
    const trips = () => vault.tripsOf(async () => ok(await read()));
    expect([await trips(), await trips(), await trips()]).toEqual([2, 1, 1]);
    vault.clock.now += 60;
    expect(await trips()).toBe(2);
  });

  test.each(["/api/whoami", "/api/entries?view=meta", "/api/agents", "/api/scopes", "/api/audit"])(
    "%s discloses no value, so it takes one and records nothing",
    async (path) => {
      expect(await vault.tripsOf(async () => ok(await vault.get(path)))).toBe(1);
      expect(await recent()).toEqual([]);
    },
  );
});

describe("the audit log", () => {
  test("grows with the fields that were read in a minute, and not with their combinations", async () => {
    const names = [..."abcde"];
    const { id } = await vault.addEntry("Wide", Object.fromEntries(names.map((name) => [name, name])), agent.scope);
    for (let choice = 1; choice < 2 ** names.length; choice++) {
      const refs = names.filter((_, i) => choice & (1 << i)).map((name) => `cvt://${id}/${name}`);
      ok(await vault.resolve(refs, agent));
    }
    expect(await recent("&action=entry.resolve")).toHaveLength(names.length);
    ok(await vault.signed("DELETE", `/api/entries/${id}`));
  });

  test("has who saw which version, how and from where, once however many reads race", async () => {
    await Promise.all(Array.from({ length: 10 }, () => vault.get(`/api/entries/${entry.id}`, agent)));
    await vault.get(`/api/ext/totp/${entry.id}`, agent);
    const common = {
      at: vault.clock.now,
      agent_id: agent.id,
      agent_name: "Reader",
      entry_id: entry.id,
      entry_version: 1,
      outcome: "ok",
      ip: "127.0.0.1",
    };
    expect(await recent()).toMatchObject([
      { ...common, action: "entry.totp", how: "used" },
      { ...common, action: "entry.read", how: "seen" },
    ]);
  });

  test("counts another field, or a new version, as another disclosure", async () => {
    await vault.resolve(["cvt://Watched/username"], agent);
    await vault.resolve(["cvt://Watched/password"], agent);
    ok(await vault.signed("PUT", `/api/entries/${entry.id}`, { fields: { username: "u", password: "new" } }));
    await vault.resolve(["cvt://Watched/password"], agent);
    expect((await recent(`&agent_id=${agent.id}`)).map(({ entry_version }) => entry_version)).toEqual([2, 1, 1]);
  });

  test("has changes and refusals, and names an agent that is gone", async () => {
    const visitor = await vault.addAgent("Visitor");
    await vault.get(`/api/entries/${entry.id}`, visitor);
    await vault.call("POST", "/api/agents", { token: vault.owner.token, body: { name: "No tap" } });
    ok(await vault.signed("DELETE", `/api/agents/${visitor.id}`));
    expect(await recent()).toMatchObject([
      { action: "agent.delete", outcome: "ok", agent_id: 1, target_name: "Visitor" },
      { action: "agent.create", outcome: "denied", reason: "tap_required" },
      { action: "entry.read", outcome: "denied", agent_name: "Visitor", entry_id: entry.id },
      { action: "agent.create", outcome: "ok", target: `agent:${visitor.id}` },
    ]);
    expect(await recent(`&entry_id=${entry.id}`)).toHaveLength(1);
    expect(await recent("&action=agent.create&outcome=denied")).toHaveLength(1);
  });

  test("takes only so many refusals from one agent in a minute", async () => {
    for (let id = 100; id < 140; id++) expect((await vault.get(`/api/entries/${id}`, agent)).status).toBe(403);
    expect(await recent()).toHaveLength(30);
  });
});

test("a refusal by name is logged once with that name, which is stored encrypted", async () => {
  const agent = await vault.addAgent("Curious");
  const resolve = (name) =>
    vault.call("POST", "/api/resolve", { token: agent.token, body: { refs: [`cvt://${name}/a`] } });
  for (const name of ["Payroll", "Payroll", agent.token]) expect((await resolve(name)).status).toBe(403);
  expect((await vault.get("/broker/Bank/", agent)).status).toBe(403);

  const records = ok(await vault.get(`/api/audit?agent_id=${agent.id}`, vault.owner));
  expect(records.map(({ target_name }) => target_name)).toEqual(["Bank", "cvt_…", "Payroll"]);
  expect(JSON.stringify(await vault.db.dump())).not.toContain("Payroll");
});
