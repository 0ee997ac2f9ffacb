import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { readHostedConfig } from "../../src/hosted/config.ts";
import { MANAGE_ROUTES } from "../../src/hosted/manage.ts";
import { Tenants } from "../../src/hosted/tenants.ts";
import { restore } from "../../src/node/backup.ts";
import { cliFor } from "../support/cli.ts";
import { startProxy } from "../support/database-proxy.ts";
import { Hosted } from "../support/hosted.ts";
import { approveParked, askedBy } from "../support/taps.ts";
import { Api, freshVault, newRecovery, ok, refusal } from "../support/vault.ts";

const hosted = new Hosted();
const DAY = 86_400;
beforeAll(() =>
  hosted
    .start(() => ({ COVAULT_TIERS: '{"family": {"agents": 2}}', COVAULT_ALLOW_PRIVATE: "1", COVAULT_SANDBOX: "1" }))
    .then(() => {}),
);
afterAll(() => hosted.stop());

const databases = () => readdirSync(join(hosted.folder, "dbs"));
const tripsOf = async (work) => {
  const before = hosted.proxy.trips;
  await work();
  return hosted.proxy.trips - before;
};

test("a token, key or challenge of one vault is worthless in another", async () => {
  const account = await hosted.addAccount("pro");
  const [a, b] = [await hosted.addVault(account, "a"), await hosted.addVault(account, "b")];
  await a.addEntry("Only in a");
  expect(ok(await b.get("/api/entries"))).toEqual([]);
  expect(ok(await b.get("/api/status")).sandbox).toBe(false);
  for (const stranger of [a.owner, account, hosted.operator])
    expect((await b.get("/api/whoami", stranger)).status).toBe(401);
  expect(refusal(await b.signed("POST", "/api/agents", { name: "X" }, { ...b.owner, key: a.owner.key }))).toBe(
    "403 unknown_key",
  );
  const headers = await a.tap(a.owner);
  expect(refusal(await b.call("POST", "/api/webauthn/invites", { token: b.owner.token, headers }))).toBe(
    "403 bad_challenge",
  );
  expect(refusal(await b.call("POST", "/api/session", { body: await a.signInBody() }))).toBe("403 bad_challenge");
  expect((await new Api(a.url.replace("a.", "nobody.")).call("GET", "/api/status")).status).toBe(404);

  await a.get("/api/entries/1");
  expect(await tripsOf(() => a.get("/api/entries/1"))).toBe(1);
});

test("each management route admits only whom it should", async () => {
  const [own, other] = [await hosted.addAccount("pro"), await hosted.addAccount("pro")];
  const ownMay = [
    "GET /manage/accounts/:id",
    "POST /manage/accounts/:id/vaults",
    "DELETE /manage/accounts/:id/vaults/:slug",
    "POST /manage/accounts/:id/vaults/:slug/restore",
    "POST /manage/accounts/:id/vaults/:slug/setup-code",
  ];
  for (const name of Object.keys(MANAGE_ROUTES).filter((name) => name.includes("/accounts"))) {
    const [method, path] = name.replace(":id", own.id).split(" ");
    const statusFor = async ({ token }) => (await hosted.call(method, path, { token })).status;
    expect([await statusFor({}), await statusFor(other), (await statusFor(own)) !== 403], name).toEqual([
      401,
      403,
      ownMay.includes(name),
    ]);
  }
  for (const slug of ["www", "UPPER", "a.b", "-a", "xn--a", "", "a".repeat(41)]) {
    expect((await hosted.manage("POST", `/${own.id}/vaults`, { slug })).status, slug).toBe(400);
  }
  expect((await hosted.manage("POST", "", { name: "X", tier: "constructor" })).status).toBe(400);
});

test("an account's token finds its own account, and nobody else finds one", async () => {
  const [own, other] = [await hosted.addAccount("pro"), await hosted.addAccount("personal")];
  const vault = await hosted.addVault(own, "own");
  const accountOf = ({ token }) => hosted.call("GET", `/manage/account?id=${own.id}`, { token });
  expect(ok(await accountOf(own))).toMatchObject({
    id: own.id,
    upgrade_url: `${hosted.url}/upgrade`,
    vaults: [{ slug: "own", usage: { agents: 1, keys: 1 } }],
  });
  expect(ok(await accountOf(other))).toMatchObject({ id: other.id, vaults: [] });
  const strangers = await Promise.all([{}, vault.owner, hosted.operator].map(accountOf));
  expect(strangers.map(({ status }) => status)).toEqual([401, 401, 403]);

  await vault.addAgent("Second");
  expect(ok(await vault.get("/api/usage"))).toEqual({
    usage: { agents: 2, keys: 1 },
    tier: "pro",
    caps: { agents: 50, keys: null },
    upgrade_url: `${hosted.url}/upgrade`,
  });
  expect((await vault.get("/api/usage", own)).status).toBe(401);
});

test("where no vault answers, a browser gets a page, a program gets JSON, and the CLI gives a hint", async () => {
  const [account, suspended] = [await hosted.addAccount("pro"), await hosted.addAccount("pro")];
  ok(await hosted.manage("POST", `/${account.id}/vaults`, { slug: "shut" }));
  ok(await hosted.manage("DELETE", `/${account.id}/vaults/shut`));
  ok(await hosted.manage("POST", `/${suspended.id}/vaults`, { slug: "unpaid" }));
  ok(await hosted.manage("PUT", `/${suspended.id}`, { suspended: true }));

  const noVault = { error: "not_found", message: "There is no vault at this address." };
  const noRoute = { error: "not_found", message: "No route has this method and path." };
  const onHold = { error: "forbidden", message: "This account is suspended. Ask the operator.", reason: "suspended" };
  const cases = [
    ["", 200, 404, noRoute, "Use your vault's own URL"],
    ["never.", 404, 404, noVault, "Check the vault's URL"],
    ["shut.", 404, 404, noVault, "can reopen it"],
    ["unpaid.", 403, 403, onHold, "lift the suspension"],
  ];
  const covault = cliFor();
  for (const [prefix, pageStatus, status, body, hint] of cases) {
    const url = hosted.url.replace("//", `//${prefix}`);
    const asBrowser = { headers: { Accept: "text/html" } };
    const api = new Api(url);
    const page = await api.call("GET", "/", asBrowser);
    expect([page.status, page.headers.get("Content-Type")]).toEqual([pageStatus, "text/html; charset=utf-8"]);
    expect(page.headers.get("Content-Security-Policy")).toMatch(/^default-src 'none'; script-src 'self'; /);
    for (const reply of [await api.call("GET", "/"), await api.call("GET", "/api/status", asBrowser)]) {
      expect([reply.status, reply.body]).toEqual([status, { ok: false, ...body }]);
    }
    const { stderr } = await covault(["list"], { env: { COVAULT_URL: url, COVAULT_TOKEN: "cvt_made_up" } });
    expect(stderr).toContain(hint);
  }
});

test("thirty racing creates at a cap of 5 leave 5, and a change of tier holds from the next", async () => {
  const account = await hosted.addAccount("personal");
  const vault = await hosted.addVault(account, "racing");
  const replies = await Promise.all(
    Array.from({ length: 30 }, (_, i) => vault.signed("POST", "/api/agents", { name: `Agent ${i}` })),
  );
  expect(replies.map(({ status }) => status).toSorted()).toEqual([...Array(4).fill(201), ...Array(26).fill(402)]);
  const { body } = replies.find(({ status }) => status === 402);
  expect(body).toMatchObject({ error: "tier_cap", cap: 5, count: 5 });
  expect(await (await fetch(body.upgrade_url)).text()).toContain("family: agents 2, keys 6");
  expect((await vault.signed("POST", "/api/agents", { name: "" })).status).toBe(400);

  const { key } = ok(await vault.signed("POST", "/api/registration-keys", { name: "One-shot" }));
  const register = (key) =>
    vault.call("POST", "/api/agents/register", { headers: { "X-API-Key": key }, body: { name: "Late" } });
  expect([(await register("wrong")).status, (await register(key)).status]).toEqual([401, 402]);
  ok(await hosted.manage("PUT", `/${account.id}`, { tier: "pro" }));
  const late = ok(await register(key));

  const downgraded = ok(await hosted.manage("PUT", `/${account.id}`, { tier: "family" }));
  expect(downgraded).toMatchObject({
    caps: { agents: 2 },
    vaults: [{ slug: "racing", usage: { agents: 6, keys: 1 } }],
  });
  ok(await vault.get("/api/whoami", late));
  await vault.addEntry("Still allowed");
  expect((await vault.signed("POST", "/api/agents", { name: "One more" })).status).toBe(402);
});

test("keys and vaults are capped too, and recovery works at the cap", async () => {
  const account = await hosted.addAccount("personal");
  const made = await Promise.all(
    ["c1", "c2", "c3", "c4"].map((slug) => hosted.manage("POST", `/${account.id}/vaults`, { slug }, account)),
  );
  expect(made.map(({ status }) => status).toSorted()).toEqual([201, 402, 402, 402]);
  const { url, setup_code } = made.find(({ status }) => status === 201).body;
  const codeAgain = () =>
    hosted.manage("POST", `/${account.id}/vaults/${new URL(url).hostname.split(".")[0]}/setup-code`);
  expect(ok(await codeAgain()).setup_code).toBe(setup_code);
  const vault = await new Api(url).setUp(setup_code);
  expect(refusal(await codeAgain())).toBe("409 set_up");
  await vault.addKey(1);
  expect((await vault.enrol(ok(await vault.signed("POST", "/api/webauthn/invites")).code)).body).toMatchObject({
    resource: "keys",
    cap: 2,
  });
  const { code } = ok(await vault.signed("POST", "/api/webauthn/invites"));
  const beforeTheTap = await vault.call("POST", "/api/webauthn/register/options", { body: { code } });
  expect(beforeTheTap.status).toBe(402);
  const recovery = newRecovery();
  ok(await vault.signed("PUT", "/api/recovery", recovery));
  ok(await vault.enrol(recovery.proof, undefined, { recovery: newRecovery() }));
});

test("in another isolate, a suspension holds within 30 seconds and a closing at once", async () => {
  const account = await hosted.addAccount("personal");
  const vault = await hosted.addVault(account, "watched");
  const second = await hosted.isolate();
  onTestFinished(second.stop);
  const elsewhere = async () =>
    (await new Api(second.url.replace("//", "//watched.")).get("/api/whoami", vault.owner)).status;
  expect(await elsewhere()).toBe(200);
  for (const [suspended, status] of [
    [true, 403],
    [false, 200],
  ]) {
    ok(await hosted.manage("PUT", `/${account.id}`, { suspended }));
    expect((await vault.get("/api/whoami")).status).toBe(status);
    hosted.clock.now += 30;
    expect(await elsewhere()).toBe(status);
  }
  ok(await hosted.manage("DELETE", `/${account.id}/vaults/watched`, undefined, account));
  expect(await elsewhere()).toBe(404);
});

test("a closed vault can be restored for 30 days, is then erased, and its slug is never reused", async () => {
  const account = await hosted.addAccount("personal");
  const vault = await hosted.addVault(account, "mortal");
  const at = (method, path, body) => hosted.manage(method, `/${account.id}/vaults${path}`, body);
  ok(await at("DELETE", "/mortal"));
  await hosted.addVault(account, "heir");
  expect((await at("POST", "/mortal/restore")).status).toBe(402);
  ok(await at("DELETE", "/heir"));
  ok(await at("POST", "/mortal/restore"));
  ok(await vault.get("/api/whoami"));

  ok(await at("DELETE", "/mortal"));
  hosted.clock.now += 30 * DAY;
  await hosted.host.upkeep();
  expect(databases().filter((name) => /^(mortal|heir)/.test(name))).toEqual([]);
  expect([(await at("POST", "/mortal/restore")).status, refusal(await at("POST", "", { slug: "mortal" }))]).toEqual([
    404,
    "409 slug_taken",
  ]);
  // Every vault is idle now: the run reads the control database, and visits none.
  expect(await tripsOf(hosted.host.upkeep)).toBe(2);
});

test("a closing or reopening that meets a database error at any step finishes, or changes nothing", async () => {
  const account = await hosted.addAccount("personal");
  const vault = await hosted.addVault(account, "unlucky");
  const second = await hosted.isolate();
  onTestFinished(second.stop);
  const copies = [vault, new Api(second.url.replace("//", "//unlucky."))];
  const close = () => hosted.manage("DELETE", `/${account.id}/vaults/unlucky`);
  const reopen = () => hosted.manage("POST", `/${account.id}/vaults/unlucky/restore`);
  async function expectState(state) {
    expect(ok(await hosted.manage("GET", `/${account.id}`)).vaults).toMatchObject([{ state }]);
    for (const copy of copies) {
      expect((await copy.get("/api/whoami", vault.owner)).status).toBe(state === "open" ? 200 : 404);
    }
  }

  await expectState("open");
  for (const [change, before, after] of [
    [close, "open", "closed"],
    [reopen, "closed", "open"],
  ]) {
    let goodTrips = 0;
    for (let isDone = false; !isDone; goodTrips++) {
      let left = goodTrips;
      hosted.proxy.beforeTrip = () => {
        if (left-- === 0) hosted.proxy.mode = "down";
      };
      isDone = (await change()).status < 300;
      hosted.proxy.beforeTrip = () => {};
      hosted.proxy.recover();
      await expectState(isDone ? after : before);
    }
    expect(goodTrips).toBeGreaterThan(2);
  }

  // The flag that the closing left is cleared, and a read is one round trip again.
  hosted.clock.now += 120;
  await expectState("open");
  expect(await tripsOf(() => vault.get("/api/whoami"))).toBe(1);
});

test("vaults follow their sqld to a new address and a new token", async () => {
  const vault = await hosted.addVault(await hosted.addAccount("personal"), "moved");
  const { id } = await vault.addEntry("Kept", { password: "mine" });
  const proxy = await startProxy(hosted.sqld.url);
  onTestFinished(proxy.stop);
  const tokens = new Set();
  proxy.beforeTrip = (_body, headers) => tokens.add(headers.authorization);
  const moved = await hosted.isolate({ LIBSQL_URL: proxy.url, LIBSQL_AUTH_TOKEN: "new-token" });
  onTestFinished(moved.stop);

  const read = () => new Api(moved.url.replace("//", "//moved.")).get(`/api/entries/${id}`, vault.owner);
  expect(await tripsOf(async () => expect(ok(await read()).fields).toEqual({ password: "mine" }))).toBe(0);
  expect([...tokens]).toEqual(["Bearer new-token"]);
});

test("an isolate caches a bounded number of vaults", async () => {
  const tenants = new Tenants(
    readHostedConfig({ ...hosted.env, COVAULT_ORIGIN: hosted.url }),
    () => hosted.clock.now,
    2,
  );
  const first = await tenants.instanceFor("a");
  await tenants.instanceFor("b");
  expect(await tenants.instanceFor("a")).toBe(first);
  for (const slug of ["racing", "b"]) await tenants.instanceFor(slug);
  expect(await tenants.instanceFor("a")).not.toBe(first);
});

test("covault hosted does the same from the command line", async () => {
  const covault = cliFor();
  const run = async (...args) =>
    (
      await covault(["hosted", ...args], {
        env: { COVAULT_HOSTED_URL: hosted.url, COVAULT_OPERATOR_KEY: hosted.operator.token },
      })
    ).stdout;
  const id = String(JSON.parse(await run("account", "create", "Acme", "personal", "--json")).id);
  expect(await run("vault", "create", id, "acme")).toMatch(/^http:\/\/acme\.localhost:\d+\/#setup=/);
  expect(await run("usage", id)).toMatch(/vaults 1\/1\n.*\nacme +0\/5 +0\/2/);
  expect(await run("account", "suspend", id)).toContain("suspended");
  expect(await run("vault", "delete", id, "acme")).toContain("can be restored until");
});

test("an owner leaves with a backup that opens with a key of their own, which is on record", async () => {
  const vault = await hosted.addVault(await hosted.addAccount("pro"), "leaving");
  const { id } = await vault.addEntry("Kept", { password: "mine" });
  const admin = await vault.addAdmin("Leaver", { all_access: true });
  const asLeaver = Object.assign(new Api(vault.url), { owner: admin });
  const covault = cliFor(vault, admin);
  const started = covault.start(["backup", "copy", "--own-key", "my.key"]);
  await approveParked(asLeaver, await askedBy(started));
  expect(await started.done).toMatchObject({ status: 0 });
  expect(ok(await vault.get("/api/audit?action=vault.backup"))).toMatchObject([{ reason: "own_key" }]);
  expect(ok(await vault.get(`/api/agents/${admin.id}/exposure`))).toMatchObject([
    { entry_id: id, needs_rotation: true },
  ]);

  const env = { COVAULT_ROOT_KEY: readFileSync(join(covault.home, "my.key"), "utf8").trim() };
  const prepare = ({ url }) => restore({ ...env, LIBSQL_URL: url }, "", join(covault.home, "copy"));
  const own = await freshVault({ setUp: false, env, prepare });
  expect(ok(await own.get(`/api/entries/${id}`, vault.owner)).fields).toEqual({ password: "mine" });
  expect(ok(await own.get("/api/audit?action=vault.restore", vault.owner))).toHaveLength(1);

  // A tap for an ordinary backup, or for another key, does not give one.
  for (const query of ["", `?own_key=${"a".repeat(64)}`]) {
    const { ticket } = ok(await vault.signed("POST", `/api/backup${query}`));
    const request = { token: vault.owner.token, body: { ticket, root_key: env.COVAULT_ROOT_KEY } };
    expect(refusal(await vault.call("POST", "/api/backup/file", request))).toBe("403 bad_ticket");
  }
});
