import { beforeAll, describe, expect, test } from "vitest";
import { ROUTES } from "../../src/http/routes/table.ts";
import { HOST } from "../support/hosts.ts";
import { freshVault, ok, refusal, sharedVault } from "../support/vault.ts";

const vault = sharedVault();
const DAY = 86_400;
const TOTP = "JBSWY3DPEHPK3PXP";
const update = async (path, body) => ok(await vault.signed("PUT", path, body));

describe("guards", () => {
  test.each([
    [{ locked: true }, "403 locked"],
    [{ expires_at: 1 }, "401 unauthorized"],
    [{ allowed_ips: ["203.0.113.0/24", "2001:db8::/32"] }, "403 address_not_allowed"],
  ])("%j holds on every route that takes a token", async (guard, expected) => {
    const { token } = await vault.addAgent("Guarded", { all_access: true, admin: true, ...guard });
    for (const { method, methods, path } of ROUTES.filter(({ access }) => access !== "public")) {
      const headers = { "X-Forwarded-For": "203.0.113.7" };
      expect(
        refusal(await vault.call(methods?.[0] ?? method, path.replace(/:\w+/, "1"), { token, headers })),
        path,
      ).toBe(expected);
    }
    expect(refusal(await vault.signed("PUT", "/api/agents/1", guard))).toBe("409 last_admin");
  });

  test.runIf(HOST === "node")("behind a trusted proxy, the address is the last one that the proxy added", async () => {
    const proxied = await freshVault({ env: { COVAULT_TRUSTED_PROXIES: "127.0.0.1" } });
    const { token } = await proxied.addAgent("Remote", { allowed_ips: ["2001:db8::/32"] });
    const from = async (chain) =>
      (await proxied.call("GET", "/api/whoami", { token, headers: { "X-Forwarded-For": chain } })).status;
    expect([
      await from("198.51.100.1, 2001:db8::5"),
      await from("2001:db8::5, 198.51.100.1"),
      await from("junk"),
    ]).toEqual([200, 403, 403]);
  });

  test("the hourly cap is exact under a race, and a list that would pass it discloses nothing", async () => {
    const agent = await vault.addAgent("Capped", { max_entries_per_hour: 3 });
    const entries = Array.from({ length: 12 }, (_, i) => ({
      name: `Capped ${i}`,
      fields: { a: "value" },
      scopes: agent.scope,
    }));
    const { ids } = ok(await vault.signed("POST", "/api/import", { entries }));
    const list = await vault.get("/api/entries", agent);
    expect([
      refusal(list),
      list.headers.get("Retry-After"),
      ok(await vault.get(`/api/agents/${agent.id}/exposure`)),
    ]).toEqual(["429 hourly_cap", "3600", []]);
    ok(await vault.get("/api/entries?view=meta", agent));

    const read = async () =>
      (await Promise.all(ids.map((id) => vault.get(`/api/entries/${id}`, agent)))).flatMap(({ body }) => body.id ?? []);
    const won = await read();
    vault.clock.now += 120;
    expect([won.length, await read()]).toEqual([3, won]);
    vault.clock.now += 3600;
    ok(
      await vault.resolve(
        ids
          .filter((id) => !won.includes(id))
          .slice(0, 3)
          .map((id) => `cvt://${id}/a`),
        agent,
      ),
    );
  });
});

describe("a canary", () => {
  let canary;
  let group;
  beforeAll(async () => {
    group = ok(await vault.signed("POST", "/api/scopes", { name: "Tempted" })).scope;
    canary = ok(
      await vault.signed("POST", "/api/entries", {
        name: "Root",
        fields: { a: "bait", totp: TOTP },
        scopes: group,
        canary: true,
      }),
    );
  });

  test.each([
    ["get", (agent) => vault.get(`/api/entries/${canary.id}`, agent)],
    ["resolve", (agent) => vault.resolve(["cvt://Nothing/a", "cvt://root/a"], agent)],
    ["TOTP", (agent) => vault.get(`/api/ext/totp/${canary.id}`, agent)],
    ["broker", (agent) => vault.get("/broker/Root/x", agent)],
    ["get, from outside its scopes", (agent) => vault.get(`/api/entries/${canary.id}`, agent), ""],
    ["a list by name", (agent) => vault.get("/api/entries?name=root", agent)],
    ["a list by name, without values", (agent) => vault.get("/api/entries?name=root&view=meta", agent)],
    ["a page of one", (agent) => vault.get("/api/entries?limit=1", agent)],
    ["the page after its neighbour", (agent) => vault.get(`/api/entries?after=${canary.id - 1}`, agent)],
    ["a search that finds only it", (agent) => vault.get("/api/search?q=root", agent)],
    ["a list by name, from outside", (agent) => vault.get("/api/entries?name=ROOT&view=meta", agent), ""],
    ["resolve by name, from outside", (agent) => vault.resolve(["cvt://Nothing/a", "cvt://root/a"], agent), ""],
    ["broker by name, from outside", (agent) => vault.get("/broker/Root/x", agent), ""],
  ])("locks a token that singles it out by %s, until a tap", async (_, singleOut, scopes = group) => {
    const agent = await vault.addAgent("Curious", { scopes });
    expect(
      (await vault.get("/api/entries", agent)).text + (await vault.get("/api/search?q=root&view=meta", agent)).text,
    ).not.toContain("canary");
    expect([refusal(await singleOut(agent)), refusal(await vault.get("/api/whoami", agent))]).toEqual([
      "403 locked",
      "403 locked",
    ]);
    expect(ok(await vault.get(`/api/audit?action=canary.trip&agent_id=${agent.id}`))).toMatchObject([
      { entry_id: canary.id },
    ]);
    await update(`/api/agents/${agent.id}`, { locked: false });
    ok(await vault.get("/api/whoami", agent));
    expect(ok(await vault.get(`/api/entries/${canary.id}`)).canary).toBe(true);
  });

  test.each(["/api/entries?limit=2", "/api/search?q=paged&limit=2"])(
    "locks nobody who pages through %s and finds it alone on the last page",
    async (list) => {
      const agent = await vault.addAgent("Pager");
      await vault.addEntry("Paged one", { a: "real" }, agent.scope);
      const second = await vault.addEntry("Paged two", { a: "real" }, agent.scope);
      const bait = { name: "Paged three", fields: { a: "bait" }, scopes: agent.scope, canary: true };
      const { id } = ok(await vault.signed("POST", "/api/entries", bait));

      expect(ok(await vault.get(`${list}&after=${second.id}`, agent))).toMatchObject([{ id }]);
      expect(ok(await vault.get(`${list}&offset=2`, agent))).toMatchObject([{ id }]);
      expect(refusal(await vault.get(`${list.replace("limit=2", "limit=1")}&offset=2`, agent))).toBe("403 locked");
    },
  );

  test("locks nobody who lists it among others, or who names an entry of their own that has its name", async () => {
    const lister = await vault.addAgent("Lister", { scopes: group });
    const namer = await vault.addAgent("Namer");
    await vault.addEntry("Root", { a: "real" }, `${namer.scope},${group}`);
    expect(ok(await vault.get("/api/search?q=root", lister))).toHaveLength(2);
    expect(ok(await vault.get("/api/entries?limit=1&view=meta", lister))).toHaveLength(1);
    expect(ok(await vault.get("/api/entries?name=root", namer))).toHaveLength(1);
    expect(ok(await vault.get("/api/entries?name=root&offset=1", namer))).toEqual([]);
    expect((await vault.resolve(["cvt://root/a"], namer)).text).toContain("real");
    expect(await vault.tripsOf(async () => ok(await vault.get("/api/entries?name=root", namer)))).toBe(1);
  });
});

test("exposure tells seen from used, outlives its agent and the access log, and follows the values", async () => {
  const agent = await vault.addAgent("Leaky");
  const [whole, part, used] = [
    await vault.addEntry("Whole", { a: "1" }, agent.scope),
    await vault.addEntry("Part", { a: "1", b: "2" }, agent.scope),
    await vault.addEntry("Used", { totp: TOTP }, agent.scope),
  ];
  ok(await vault.get(`/api/entries/${whole.id}`, agent));
  ok(await vault.resolve(["cvt://Part/b", "cvt://Used/totp"], agent));
  ok(await vault.signed("DELETE", `/api/agents/${agent.id}`));
  const state = async () =>
    ok(await vault.get(`/api/agents/${agent.id}/exposure`)).map(
      ({ how, needs_rotation }) => `${how} ${needs_rotation}`,
    );

  await update(`/api/entries/${whole.id}`, {
    name: "Renamed",
    scopes: "",
    fields: { moved: { use_only: true, value: "1" } },
  });
  await update(`/api/entries/${part.id}`, { fields: { a: "new", b: "2" } });
  expect(await state()).toEqual(["seen true", "seen true", "used false"]);
  await update(`/api/entries/${whole.id}`, { fields: { a: "new" } });
  await update(`/api/entries/${part.id}`, { fields: { a: "1", b: "new" } });
  expect(await state()).toEqual(["seen false", "seen false", "used false"]);
  ok(await vault.signed("POST", `/api/entries/${whole.id}/rollback`, { to_version: 1 }));
  ok(await vault.signed("DELETE", `/api/entries/${used.id}?purge=true`));

  vault.clock.now += 90 * DAY;
  await vault.host.upkeep();
  expect(await state()).toEqual(["seen true", "seen false", "used false"]);
  expect(
    await vault.db.sql(
      "select count(*) as access, (select count(*) > 10 from audit) as changes from audit where change_seq is null",
    ),
  ).toEqual([{ access: 0, changes: 1 }]);
});

test("a username or a plain URL is nothing to rotate, but a URL with a secret in it is", async () => {
  const agent = await vault.addAgent("Reader");
  const fields = {
    username: "u",
    url: "https://example.com/login",
    "url 2": "postgres://u:p@db/app",
    "url 3": "https://example.com/hook/0123456789abcdef01",
  };
  ok(await vault.get(`/api/entries/${(await vault.addEntry("Login", fields, agent.scope)).id}`, agent));
  expect(ok(await vault.get(`/api/agents/${agent.id}/exposure`))[0].rotate_fields).toEqual(["url 2", "url 3"]);
});

test("a grant is unused once it is 30 days old and no holder has used it for 30", async () => {
  const [busy, idle, late] = [await vault.addAgent("Busy"), await vault.addAgent("Idle"), await vault.addAgent("Late")];
  const { id, scopes } = await vault.addEntry("Granted", undefined, `${busy.scope},${idle.scope}`);
  vault.clock.now += 29 * DAY;
  await update(`/api/entries/${id}/scopes`, { scopes: `${scopes},${late.scope}` });
  ok(await vault.get(`/api/entries/${id}`, busy));
  const unused = async () =>
    ok(await vault.get(`/api/unused-grants?after=${id - 1}`)).map((entry) => entry.unused_scopes);
  expect(await unused()).toEqual([]);
  vault.clock.now += DAY;
  expect(await unused()).toEqual([[idle.scope]]);
});

test("a flood of bad tokens or refusals writes next to nothing", async () => {
  const agent = await vault.addAgent("Noisy");
  const before = (await vault.db.sql("select count(*) as n from audit"))[0].n;
  for (let i = 0; i < 40; i++)
    await Promise.all([
      vault.get(`/api/entries/${5000 + i}`, agent),
      vault.get("/api/entries", { token: `cvt_${String(i).padStart(43, "0")}` }),
    ]);
  expect((await vault.db.sql("select count(*) as n from audit"))[0].n - before).toBe(30);
  expect(await vault.tripsOf(() => vault.get("/api/agents", agent))).toBe(1);
});
