// Nothing outlives the grounds on which it was asked for or approved. revocation.test.ts has what derives from an admin.
import { beforeEach, describe, expect, test } from "vitest";
import { Verifier } from "../../src/proof/verify.ts";
import { sharedIssuer } from "../support/issuer.ts";
import { sharedMockServer } from "../support/mock-server.ts";
import { freshVault, newRecovery, ok, refusal, sharedVault } from "../support/vault.ts";

const env = { COVAULT_ALLOW_PRIVATE: "1" };
const vault = sharedVault({ env });
const issuer = sharedIssuer(vault);
const upstream = sharedMockServer((_, response) => response.end("done"));

const ASKS = "403 approval_required";
const useOnly = (value) => ({ use_only: true, value });
const change = async (...request) => ok(await vault.signed(...request));
const requestOf = async (id) => ok(await vault.get(`/api/requests/${id}`));
const pendingIds = async () => ok(await vault.get("/api/requests?status=pending")).map(({ id }) => id);
const outcome = (reply) => (reply.status < 300 ? "passes" : refusal(reply));

let agent;
let group;
let entry;

beforeEach(async () => {
  upstream.seen.length = 0;
  group = await change("POST", "/api/scopes", { name: "Group" });
  agent = await vault.addAgent("Agent", { scopes: group.scope });
  entry = await addService(group.scope);
});

function addService(scopes) {
  const broker = { base_url: upstream.url, field: "key", methods: ["GET", "DELETE"], ask: [{ methods: ["DELETE"] }] };
  return change("POST", "/api/entries", { name: "Service", scopes, fields: { key: useOnly("test-key") }, broker });
}

const edit = (body) => change("PUT", `/api/entries/${entry.id}`, body);
const editAgent = (body) => change("PUT", `/api/agents/${agent.id}`, body);
const call = (path, { id } = entry, { token } = agent) => vault.call("DELETE", `/broker/${id}/${path}`, { token });
const askToCall = async (...args) => (await call(...args)).body.request_id;

async function allowForAnHour(id, admin) {
  await change("POST", `/api/requests/${id}/approve`, { allow_rule_seconds: 3600 }, admin);
  return id;
}

async function askForAccess({ token } = agent) {
  const body = { kind: "access", entries: ["Any"], reason: "To work", ttl_seconds: 7200 };
  return ok(await vault.call("POST", "/api/requests", { token, body })).id;
}

async function lend({ id: entryId }, ttl_seconds = 7200, admin = vault.owner) {
  const id = await askForAccess();
  await change("POST", `/api/requests/${id}/approve`, { entry_ids: [entryId], ttl_seconds }, admin);
  return id;
}

async function addRule(admin) {
  const claims = { sub: crypto.randomUUID() };
  const { id } = await change("POST", "/api/identities", { agent_id: agent.id, issuer: issuer.url, claims }, admin);
  const exchange = async () =>
    vault.call("POST", "/api/identities/token", { body: { jwt: await issuer.sign(claims) } });
  return { id, exchange, job: ok(await exchange()) };
}

async function expectLogToVerify(of = vault) {
  const verifier = new Verifier();
  for (let records = [{ seq: 0 }]; records.length > 0; ) {
    records = ok(await of.get(`/api/changes?after=${records.at(-1).seq}`));
    for (const record of records) await verifier.add(record);
  }
  expect(verifier.report.bound).toBeGreaterThan(0);
}

describe("a grant, and a call that waits for one,", () => {
  const share = (body) => change("POST", "/api/entries/share", { entry_ids: [entry.id], ...body });
  const ENDINGS = [
    ["a new key", "entry_changed", () => edit({ fields: { key: useOnly("live-key") } })],
    [
      "a new key that is rolled back",
      "entry_changed",
      async () => {
        await edit({ fields: { key: useOnly("live-key") } });
        await change("POST", `/api/entries/${entry.id}/rollback`, { to_version: 1 });
      },
    ],
    [
      "an address that is changed back",
      "entry_changed",
      async () => {
        await edit({ broker: { ...entry.broker, base_url: `${upstream.url}/v2` } });
        await edit({ broker: entry.broker });
      },
    ],
    [
      "unsharing and sharing again",
      "entry_changed",
      async () => {
        await share({ remove: group.scope });
        await share({ add: group.scope });
      },
    ],
    [
      "the trash and a restore",
      "entry_changed",
      async () => {
        await change("DELETE", `/api/entries/${entry.id}`);
        await change("POST", `/api/entries/${entry.id}/restore`);
      },
    ],
    [
      "the deletion of its group, and a new share",
      "entry_changed",
      async () => {
        await change("DELETE", `/api/scopes/${group.scope}`);
        await editAgent({ scopes: agent.scope });
        await share({ add: agent.scope });
      },
    ],
    [
      "leaving its group and joining again",
      "access_changed",
      async () => {
        await editAgent({ scopes: "" });
        await editAgent({ scopes: group.scope });
      },
    ],
    [
      "a lock that is lifted",
      "maker_gone",
      async () => {
        await editAgent({ locked: true });
        await editAgent({ locked: false });
      },
    ],
  ];

  test.each(ENDINGS)("end with %s", async (_, revoked, end) => {
    const [waiting, once] = [await askToCall("waiting"), await askToCall("once")];
    await change("POST", `/api/requests/${once}/approve`, {});
    const hour = await allowForAnHour(await askToCall("hour"));
    expect(outcome(await call("other"))).toBe("passes");

    await end();
    const ended = { revoked, expires_at: vault.clock.now };
    expect(await requestOf(waiting)).toMatchObject({ status: "expired", ...ended });
    for (const id of [once, hour]) expect(await requestOf(id)).toMatchObject({ status: "approved", ...ended });
    expect(await pendingIds()).not.toContain(waiting);
    expect((await vault.signed("POST", `/api/requests/${waiting}/approve`, {})).status).toBe(409);
    expect(await vault.db.sql("select * from request_parts where request_id = ?", waiting)).toEqual([]);
    for (const path of ["waiting", "once", "hour"]) expect(outcome(await call(path))).toBe(ASKS);
    expect(upstream.seen).toHaveLength(1);
  });

  test("end when the entry is erased", async () => {
    const waiting = await askToCall("waiting");
    await change("DELETE", `/api/entries/${entry.id}?purge=true`);
    expect(await requestOf(waiting)).toMatchObject({ status: "expired", revoked: "entry_changed" });
  });

  test("outlast a change to another entry, scope or lease, and a denial outlasts any edit", async () => {
    const denied = await askToCall("denied");
    ok(await vault.call("POST", `/api/requests/${denied}/deny`, vault.owner));
    await edit({ name: "Renamed" });
    const hour = await allowForAnHour(await askToCall("hour"));

    const other = await addService("00f0");
    await change("PUT", `/api/entries/${other.id}`, { name: "Other" });
    await editAgent({ name: "Renamed", scopes: `${group.scope},00f0` });
    await editAgent({ scopes: group.scope });
    await change("DELETE", `/api/leases/${await lend(other)}`);
    expect((await requestOf(hour)).revoked).toBeUndefined();
    expect([outcome(await call("hour")), outcome(await call("denied"))]).toEqual(["passes", "403 call_denied"]);
  });

  test("end with the lease that they rest on, and do not come back with the next", async () => {
    const lent = await addService("");
    const lease = await lend(lent);
    const grant = await allowForAnHour(await askToCall("a", lent));
    await change("DELETE", `/api/leases/${lease}`);
    expect([(await requestOf(lease)).revoked, (await requestOf(grant)).revoked]).toEqual([
      "lease_ended",
      "access_changed",
    ]);

    await lend(lent, 60);
    const waiting = await askToCall("waiting", lent);
    const short = await allowForAnHour(await askToCall("a", lent));
    expect(await requestOf(short)).toMatchObject({ expires_at: vault.clock.now + 60, allow_rule_seconds: 60 });
    vault.clock.now += 60;
    expect((await requestOf(waiting)).status).toBe("expired");
    await lend(lent);
    expect(outcome(await call("a", lent))).toBe(ASKS);
  });

  test("are not revived by putting back the grant's row", async () => {
    const id = await allowForAnHour(await askToCall("a"));
    const [{ expires_at, seal }] = await vault.db.sql("select * from requests where id = ?", id);
    await edit({ fields: { key: useOnly("live-key") } });
    await vault.db.sql(
      "update requests set revoked = null, expires_at = ?, seal = ? where id = ?",
      expires_at,
      seal,
      id,
    );
    expect((await requestOf(id)).revoked).toBeUndefined();
    expect(outcome(await call("a"))).toBe(ASKS);
  });

  test("are never left open for an entry that changed while the call asked", async () => {
    for (let round = 0; round < 4; round++) {
      const path = `/api/entries/${entry.id}`;
      const body = { broker: { ...entry.broker, base_url: `${upstream.url}/v${round}` } };
      const headers = await vault.tap(vault.owner, { method: "PUT", path, body });
      const editing = vault.call("PUT", path, { token: vault.owner.token, body, headers });
      const replies = await Promise.all(Array.from({ length: 8 }, (_, i) => call(`race-${i}`)));
      ok(await editing);

      for (const reply of replies) {
        expect([ASKS, "409 entry_changed"]).toContain(outcome(reply));
        const request = reply.body.request_id && (await requestOf(reply.body.request_id));
        if (request?.status === "pending") expect(request.call.url).toContain(`/v${round}/`);
      }
      await edit({ name: `Round ${round}` });
    }
  });
});

describe("a rollback", () => {
  const rollBack = async (to_version) =>
    outcome(await vault.signed("POST", `/api/entries/${entry.id}/rollback`, { to_version }));
  const oauth = { auth: "oauth2", client_id: "shop", token_url: "https://a.example/token" };
  const basic = { auth: "basic", username_field: "user" };
  const fields = { key: useOnly("key-a"), user: "user-a", other: useOnly("other-a") };

  test.each([
    ["key to another address", {}, { base_url: "https://b.example" }, { key: useOnly("key-b") }],
    ["key to a further host", {}, { hosts: ["b.example"] }, { key: useOnly("key-b") }],
    ["key to another token URL", oauth, { token_url: "https://b.example/token" }, { key: useOnly("key-b") }],
    ["user name to another address", basic, { base_url: "https://b.example" }, { user: "user-b" }],
    ["value of a field that it did not send", {}, { field: "other" }, { other: useOnly("other-b") }],
  ])("does not send an old %s", async (_, first, second, newFields) => {
    const broker = { ...entry.broker, ...first };
    const { version } = await edit({ fields, broker });
    await edit({ fields: { ...fields, ...newFields }, broker: { ...broker, ...second } });
    const before = await vault.contents();
    expect(await rollBack(version)).toBe("409 other_broker");
    expect(await vault.contents()).toEqual(before);

    await edit({ broker: null });
    expect(await rollBack(version)).toBe("passes");
  });

  test("does not send a value from before there was a broker", async () => {
    const { version } = await edit({ fields, broker: null });
    await edit({ fields: { key: useOnly("key-b") }, broker: entry.broker });
    expect(await rollBack(version)).toBe("409 other_broker");
  });

  test("brings back an old key of the same service under today's rules, or other fields of any", async () => {
    const broker = { ...entry.broker, methods: ["GET"], ask: [] };
    await edit({ fields: { key: useOnly("newer") }, broker });
    expect(await rollBack(1)).toBe("passes");
    expect(outcome(await call("a"))).toBe("403 method_not_allowed");

    await edit({ name: "Moved", broker: { ...broker, base_url: `${upstream.url}/v2` } });
    expect(await rollBack(1)).toBe("passes");
    ok(await vault.get(`/broker/${entry.id}/a`, agent));
    expect(upstream.seen).toMatchObject([{ url: "/v2/a", headers: { authorization: "Bearer test-key" } }]);
  });
});

describe("what a hardware key approved", () => {
  const ALL = ["grant", "lease", "rule", "job", "registrationKey"];
  const approvalsOf = async ({ id }) => ok(await vault.get(`/api/webauthn/credentials/${id}/approvals`)).approvals;
  const removeKey = ({ id }, body, admin) => vault.signed("DELETE", `/api/webauthn/credentials/${id}`, body, admin);
  const withKey = (key) => ({ ...vault.owner, key });

  /** The owner makes one of each with this key. */
  async function approveWith(key) {
    const admin = withKey(key);
    const lent = await vault.addEntry("Lent");
    const lease = await lend(lent, 7200, admin);
    const grant = await allowForAnHour(await askToCall("a"), admin);
    const rule = await addRule(admin);
    const registration = await change("POST", "/api/registration-keys", { name: "Key", reusable: true }, admin);
    async function working() {
      const register = { headers: { "X-API-Key": registration.key }, body: { name: "New" } };
      const replies = {
        grant: await call("b"),
        lease: await vault.get(`/api/entries/${lent.id}`, agent),
        rule: await rule.exchange(),
        job: await vault.get("/api/whoami", rule.job),
        registrationKey: await vault.call("POST", "/api/agents/register", register),
      };
      return ALL.filter((name) => replies[name].status < 300);
    }
    return { ids: { grant, lease, rule: rule.id, registrationKey: registration.id }, lent, job: rule.job, working };
  }

  test("is listed, outlasts another key, and ends with its own", async () => {
    const key = await vault.addKey(1);
    const { ids, lent, job, working } = await approveWith(key);
    expect(await approvalsOf(key)).toMatchObject([
      { id: ids.grant, kind: "grant", agent_id: agent.id, entry_ids: [entry.id] },
      { id: ids.lease, kind: "lease", agent_id: agent.id, entry_ids: [lent.id] },
      { id: ids.rule, kind: "identity", agent_id: agent.id, expires_at: null },
      { id: ids.registrationKey, kind: "registration_key", agent_id: 1 },
    ]);
    ok(await removeKey(await vault.addKey(1)));
    expect(await working()).toEqual(ALL);

    const askedByJob = await askForAccess(job);
    ok(await removeKey(key));
    expect(await working()).toEqual([]);
    const requests = await Promise.all([ids.grant, ids.lease, askedByJob].map(requestOf));
    expect(requests.map(({ revoked }) => revoked)).toEqual(["key_removed", "lease_ended", "maker_gone"]);
  });

  test("can be kept under another key, with which it then ends", async () => {
    const [first, second, third] = [await vault.addKey(1), await vault.addKey(1), await vault.addKey(1)];
    const { ids, working } = await approveWith(first);
    const keep = Object.values(ids);
    expect(refusal(await removeKey(first, { keep }, withKey(first)))).toBe("409 keeper_removed");
    ok(await removeKey(first, { keep }, withKey(second)));
    expect(await working()).toEqual(ALL);
    expect((await approvalsOf(second)).map(({ id }) => id)).toEqual(keep);

    ok(await removeKey(second, { keep: [ids.rule] }, withKey(third)));
    expect(await working()).toEqual(["rule", "job"]);
    ok(await removeKey(third));
    expect(await working()).toEqual([]);
    await expectLogToVerify();
  });

  test("cannot be taken over by naming it while its key stays", async () => {
    const [key, other, tapper] = [await vault.addKey(1), await vault.addKey(1), await vault.addKey(1)];
    const { ids } = await approveWith(key);
    ok(await removeKey(other, { keep: Object.values(ids) }, withKey(tapper)));
    expect(await approvalsOf(tapper)).toEqual([]);
  });

  test("ends with the admin that owns the key, unless it is kept, and not with that admin's token", async () => {
    const admin = await vault.addAdmin("Admin");
    const { ids, working } = await approveWith(admin.key);
    await change("POST", `/api/agents/${admin.id}/token`);
    expect(await working()).toEqual(["grant", "lease", "rule", "job"]);
    await change("DELETE", `/api/agents/${admin.id}`, { keep: [ids.lease] });
    expect(await working()).toEqual(["lease"]);
    await expectLogToVerify();
  });

  test("takes along the grants that rest on its lease, and the results that were not collected", async () => {
    const key = await vault.addKey(1);
    const lent = await addService("");
    await lend(lent, 7200, withKey(key));
    const grant = await allowForAnHour(await askToCall("a", lent));
    const parked = { method: "POST", path: "/api/agents", body: { name: "Parked" } };
    const { token } = vault.owner;
    const { id } = ok(await vault.call("POST", "/api/requests", { token, body: { kind: "change", ...parked } }));
    ok(
      await vault.call("POST", `/api/requests/${id}/approve`, {
        token,
        headers: await vault.tap(withKey(key), parked),
      }),
    );

    ok(await removeKey(key));
    expect((await requestOf(grant)).revoked).toBe("access_changed");
    expect((await requestOf(id)).result).toBeUndefined();
  });

  test.each([
    [["keys"], 0],
    [[], 1],
  ])("after a recovery that revokes %j, is left %i times", async (revoke, left) => {
    const own = await freshVault({ env });
    const recovery = newRecovery();
    ok(await own.signed("PUT", "/api/recovery", recovery));
    const [runner, lent] = [await own.addAgent("Runner"), await own.addEntry("Lent")];
    ok(await own.signed("POST", "/api/identities", { agent_id: runner.id, issuer: issuer.url, claims: { sub: "a" } }));
    const body = { kind: "access", entries: [lent.id], reason: "To work", ttl_seconds: 60 };
    const { id } = ok(await own.call("POST", "/api/requests", { token: runner.token, body }));
    ok(await own.signed("POST", `/api/requests/${id}/approve`, { entry_ids: [lent.id] }));

    ok(await own.enrol(recovery.proof, undefined, { recovery: newRecovery(), revoke }));
    for (const list of ["identities", "leases"]) expect(ok(await own.get(`/api/${list}`))).toHaveLength(left);
    await expectLogToVerify(own);
  });
});

describe("what an agent asked for", () => {
  async function beginPairing({ token }) {
    const body = { entries: [{ name: "more", fields: { a: "1" } }] };
    const { code, key } = ok(await vault.call("POST", "/api/pairings/entries", { token, body }));
    return async () => [
      outcome(await vault.call("POST", "/api/pairings/result", { headers: { "X-API-Key": key } })),
      outcome(await vault.get(`/api/pairings/${code}`)),
      outcome(await vault.signed("POST", `/api/pairings/${code}/approve`, {})),
    ];
  }
  const ENDED = Array(3).fill("409 maker_gone");

  // Pairings count against an address until they run out.
  beforeEach(() => {
    vault.clock.now += 3600;
  });

  test.each([
    ["a lock", () => editAgent({ locked: true })],
    ["a new token", () => change("POST", `/api/agents/${agent.id}/token`)],
    ["a delete", () => change("DELETE", `/api/agents/${agent.id}`)],
    [
      "its expiry",
      async () => {
        await editAgent({ expires_at: vault.clock.now + 1 });
        vault.clock.now++;
      },
    ],
  ])("ends at once with %s", async (_, end) => {
    const ids = [await askForAccess(), await askToCall("a")];
    const usePairing = await beginPairing(agent);
    await end();
    for (const id of ids) {
      expect(await requestOf(id)).toMatchObject({ status: "expired", revoked: "maker_gone" });
      expect(await pendingIds()).not.toContain(id);
      expect(refusal(await vault.signed("POST", `/api/requests/${id}/approve`, {}))).toBe("409 maker_gone");
    }
    expect(await usePairing()).toEqual(ENDED);
  });

  test("takes no room from its new token", async () => {
    for (let i = 0; i < 10; i++) await askForAccess();
    expect(refusal(await call("a"))).toBe("429 too_many_pending");
    const renewed = await change("POST", `/api/agents/${agent.id}/token`);
    expect(outcome(await call("a", entry, renewed))).toBe(ASKS);
  });

  test("as a job ends with the job's rule, and what its own token or another job asked for does not", async () => {
    await editAgent({ scopes: agent.scope });
    const [deleted, other] = [await addRule(), await addRule()];
    const askers = [deleted.job, other.job, agent];
    const ids = await Promise.all(askers.map(askForAccess));
    const [ofDeleted, ...ofOthers] = await Promise.all(askers.map(beginPairing));
    await change("DELETE", `/api/identities/${deleted.id}`);

    const requests = await Promise.all(ids.map(requestOf));
    expect(requests.map(({ status }) => status)).toEqual(["expired", "pending", "pending"]);
    expect(await ofDeleted()).toEqual(ENDED);
    for (const usePairing of ofOthers) expect(await usePairing()).toEqual(Array(3).fill("passes"));
  });

  test("in a session ends with that session's hardware key", async () => {
    const admin = await vault.addAdmin("Admin");
    const usePairing = await beginPairing(await vault.signIn(admin.key));
    await change("DELETE", `/api/webauthn/credentials/${admin.key.id}`);
    expect(await usePairing()).toEqual(ENDED);
  });
});
