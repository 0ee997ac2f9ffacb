import { describe, expect, test } from "vitest";
import { Verifier } from "../../src/proof/verify.ts";
import { mockServer } from "../support/mock-server.ts";
import { ok, refusal, sharedVault } from "../support/vault.ts";

const vault = sharedVault({ env: { COVAULT_ALLOW_PRIVATE: "1" } });
const putAgent = async ({ id }, body) => ok(await vault.signed("PUT", `/api/agents/${id}`, body));
const ask = async ({ token }, body) => ok(await vault.call("POST", "/api/requests", { token, body }));
const CHANGE = { method: "POST", path: "/api/scopes", body: { name: "Parked" } };

async function approve({ id }, change) {
  const headers = await vault.tap(vault.owner, change);
  return vault.call("POST", `/api/requests/${id}/approve`, { token: vault.owner.token, headers });
}

/** Makes one of everything that derives from an admin and its key. Returns a function that says which still work. */
async function deriveFrom(admin) {
  const session = await vault.signIn(admin.key);
  const invite = ok(await vault.signed("POST", "/api/webauthn/invites", {}, admin));
  const { key } = ok(await vault.signed("POST", "/api/registration-keys", { name: "Key" }, admin));
  const { ticket } = ok(await vault.signed("POST", "/api/export", undefined, admin));
  const parked = await ask(session, { kind: "change", ...CHANGE });
  const access = await ask(session, { kind: "access", entries: ["Any"], reason: "To work", ttl_seconds: 60 });
  const finished = await ask(session, { kind: "change", ...CHANGE });
  ok(await approve(finished, CHANGE));
  const entry = await vault.addEntry("Any");

  return async ({ token }) => {
    const passes = async (reply) => (await reply).status < 300;
    const works = {
      session: await passes(vault.get("/api/whoami", session)),
      invite: await passes(vault.call("POST", "/api/webauthn/register/options", { body: { code: invite.code } })),
      registrationKey: await passes(
        vault.call("POST", "/api/agents/register", { headers: { "X-API-Key": key }, body: { name: "New" } }),
      ),
      ticket: await passes(vault.call("POST", "/api/export/entries", { token, body: { ticket } })),
      parked: await passes(approve(parked, CHANGE)),
      access: await passes(vault.signed("POST", `/api/requests/${access.id}/approve`, { entry_ids: [entry.id] })),
      result: (await vault.get(`/api/requests/${finished.id}`, { token })).body.result !== undefined,
    };
    return Object.keys(works).filter((name) => works[name]);
  };
}

describe("what derives from an admin", () => {
  test("works while nothing happens to it, whatever happens to another", async () => {
    const admin = await vault.addAdmin("Admin");
    const stillWorking = await deriveFrom(admin);
    await putAgent(await vault.addAdmin("Other"), { locked: true });
    expect(await stillWorking(admin)).toEqual([
      "session",
      "invite",
      "registrationKey",
      "ticket",
      "parked",
      "access",
      "result",
    ]);
  });

  const rotate = async ({ id }) => ok(await vault.signed("POST", `/api/agents/${id}/token`));
  const ENDINGS = {
    async "a lock, a new token and an unlock"(admin) {
      await putAgent(admin, { locked: true });
      const rotated = await rotate(admin);
      await putAgent(admin, { locked: false });
      return rotated;
    },
    async "a lock that is lifted"(admin) {
      await putAgent(admin, { locked: true });
      await putAgent(admin, { locked: false });
    },
    "a new token": rotate,
    async "a demotion that is undone"(admin) {
      await putAgent(admin, { admin: false });
      await putAgent(admin, { admin: true });
    },
    async "an expiry that is lifted"(admin) {
      await putAgent(admin, { expires_at: vault.clock.now + 1 });
      vault.clock.now++;
      await putAgent(admin, { expires_at: null });
    },
    async "the removal of its key"(admin) {
      ok(await vault.signed("DELETE", `/api/webauthn/credentials/${admin.key.id}`));
      expect(ok(await vault.get("/api/webauthn/invites")).filter(({ agent_id }) => agent_id === admin.id)).toEqual([]);
    },
  };

  test.each(Object.keys(ENDINGS))("stays dead after %s", async (ending) => {
    const admin = await vault.addAdmin("Admin");
    const stillWorking = await deriveFrom(admin);
    const rotated = await ENDINGS[ending](admin);
    expect(await stillWorking(rotated ?? admin)).toEqual([]);
  });
});

test("a registration key ends with the admin whose hardware key signed for it, and the log still verifies", async () => {
  const signer = await vault.addAdmin("Signer");
  const { id } = ok(
    await vault.signed("POST", "/api/registration-keys", { name: "Key" }, { ...vault.owner, key: signer.key }),
  );
  ok(await vault.signed("DELETE", `/api/agents/${signer.id}`));
  expect(ok(await vault.get(`/api/registration-keys?after=${id - 1}`))).toMatchObject([{ state: "revoked" }]);

  const invite = ok(await vault.signed("POST", "/api/webauthn/invites"));
  ok(await vault.signed("DELETE", `/api/webauthn/invites/${invite.id}`));
  const verifier = new Verifier();
  const records = ok(await vault.get("/api/changes"));
  for (const record of records) await verifier.add(record);
  expect(verifier.report.head.seq).toBe(records.length);
});

test("an invite is listed without its code, and can be revoked", async () => {
  const { id, code } = ok(await vault.signed("POST", "/api/webauthn/invites"));
  const listed = await vault.get("/api/webauthn/invites");
  expect(listed.body).toContainEqual(expect.objectContaining({ id, agent_id: 1, signed_with: vault.owner.key.id }));
  expect(listed.text).not.toContain(code);

  for (const _ of ["once", "again"])
    expect((await vault.signed("DELETE", `/api/webauthn/invites/${id}`)).status).toBe(204);
  expect(refusal(await vault.enrol(code))).toBe("403 bad_code");
});

test("an admin that replaces its own token in the console keeps that session, and no other", async () => {
  const admin = await vault.addAdmin("Admin");
  const [used, other] = [await vault.signIn(admin.key), await vault.signIn(admin.key)];
  ok(await vault.signed("POST", `/api/agents/${admin.id}/token`, undefined, used));
  expect([(await vault.get("/api/whoami", used)).status, (await vault.get("/api/whoami", other)).status]).toEqual([
    200, 401,
  ]);
});

test("a parked change of one's own token is collected once, with its result key and not with the old token", async () => {
  const admin = await vault.addAdmin("Admin");
  const change = { method: "POST", path: `/api/agents/${admin.id}/token` };
  const parked = await ask(admin, { kind: "change", ...change });
  const collect = (key) => vault.call("POST", `/api/requests/${parked.id}/result`, { headers: { "X-API-Key": key } });
  expect(ok(await collect(parked.result_key)).status).toBe("pending");
  ok(await approve(parked, change));

  expect((await vault.get(`/api/requests/${parked.id}`, admin)).status).toBe(401);
  for (const key of ["", admin.token]) expect((await collect(key)).status).toBe(401);
  const { result } = ok(await collect(parked.result_key));
  expect(ok(await vault.get("/api/whoami", result.body)).id).toBe(admin.id);
  expect(ok(await collect(parked.result_key)).result).toBeUndefined();
  expect((await ask(vault.owner, { kind: "change", ...change })).result_key).toBeUndefined();
});

test("a stale write of an agent neither brings back a scope nor undoes a canary's lock", async () => {
  const group = ok(await vault.signed("POST", "/api/scopes", { name: "Group" }));
  const agent = await vault.addAgent("Agent", { scopes: `${group.scope},00f0` });
  const canary = ok(
    await vault.signed("POST", "/api/entries", { name: "Decoy", fields: {}, scopes: "00f0", canary: true }),
  );
  const read = async () => ok(await vault.get(`/api/agents/${agent.id}`));

  for (const change of [
    () => vault.signed("DELETE", `/api/scopes/${group.scope}`),
    () => vault.get(`/api/entries/${canary.id}`, agent),
  ]) {
    const stale = await read();
    await change();
    expect(refusal(await vault.signed("PUT", `/api/agents/${agent.id}`, stale))).toBe("409 stale_version");
  }
  expect(await putAgent(agent, await read())).toMatchObject({ scopes: "00f0", locked: true, version: 4 });
});

test("an open brokered stream ends soon after a delete, a lock or the end of its lease, and no other does", async () => {
  const open = new Map();
  const upstream = await mockServer(({ url }, response) => {
    open.set(url.slice(1), response);
    response.on("close", () => open.delete(url.slice(1)));
    response.writeHead(200, { "Content-Type": "text/event-stream" }).write("data: first\n\n");
  });
  const agents = {};
  for (const name of ["deleted", "locked", "leased", "untouched"]) agents[name] = await vault.addAgent(name);
  const scopes = ["deleted", "locked", "untouched"].map((name) => agents[name].scope).join();
  const body = {
    name: "Stream",
    scopes,
    fields: { key: "a-secret" },
    broker: { base_url: upstream.url, field: "key" },
  };
  const entry = ok(await vault.signed("POST", "/api/entries", body));
  const request = await ask(agents.leased, { kind: "access", entries: [entry.id], reason: "To work", ttl_seconds: 10 });
  ok(await vault.signed("POST", `/api/requests/${request.id}/approve`, { entry_ids: [entry.id] }));

  const readers = {};
  for (const [name, { token }] of Object.entries(agents)) {
    const response = await fetch(`${vault.url}/broker/${entry.id}/${name}`, {
      headers: { Authorization: `Bearer ${token}` },
    });
    readers[name] = response.body.getReader();
    await readers[name].read();
  }
  ok(await vault.signed("DELETE", `/api/agents/${agents.deleted.id}`));
  vault.clock.now += 20;
  await putAgent(agents.locked, { locked: true });
  vault.clock.now += 20;
  ok(await vault.get("/api/status"));

  await expect.poll(() => [...open.keys()]).toEqual(["untouched"]);
  for (const name of ["deleted", "locked", "leased"]) {
    // The vault's notice may come first. Then the stream ends on workerd, and fails on Node.
    const next = () => readers[name].read().catch(() => ({ done: true }));
    await next();
    expect(await next()).toMatchObject({ done: true });
  }
  open.get("untouched").end("data: last\n\n");
  expect(new TextDecoder().decode((await readers.untouched.read()).value)).toBe("data: last\n\n");
});
