import { expect, test } from "vitest";
import { Authenticator } from "../support/authenticator.ts";
import { ok, refusal, sharedVault, tapHeaders } from "../support/vault.ts";

const vault = sharedVault();
const MINUTE = 60;

const begin = (body) => vault.call("POST", "/api/session", { body });
const statusOf = async (session) => (await vault.get("/api/whoami", session)).status;

test("a hardware key alone signs in as its admin, and each change still takes a tap", async () => {
  const session = await vault.signIn();
  expect(ok(await vault.get("/api/whoami", session))).toMatchObject({ id: 1, kind: "owner" });
  const body = { name: "Made in a session", fields: {} };
  expect(refusal(await vault.call("POST", "/api/entries", { token: session.token, body }))).toBe("403 tap_required");
  ok(await vault.signed("POST", "/api/entries", body, session));
  expect(JSON.stringify(await vault.db.dump())).not.toContain(session.token);
});

test("a sign-in works once, even under a race", async () => {
  const body = await vault.signInBody();
  const replies = await Promise.all(Array.from({ length: 10 }, () => begin(body)));
  expect(replies.filter(({ status }) => status === 201)).toHaveLength(1);
  expect(refusal(await begin(body))).toBe("403 bad_challenge");
});

test("a sign-in is refused when late, unverified, badly signed, or by an unknown key", async () => {
  const late = await vault.signInBody();
  vault.clock.now += MINUTE;
  expect(refusal(await begin(late))).toBe("403 bad_challenge");
  for (const faults of [{ verified: false }, { badSignature: true }, { origin: "https://other.example" }]) {
    expect((await begin(await vault.signInBody(vault.owner.key, faults))).status).toBe(403);
  }
  expect(refusal(await begin(await vault.signInBody(new Authenticator(vault.url))))).toBe("403 unknown_key");
});

test("a challenge for sign-in is no tap, and a tap is no sign-in", async () => {
  const { token, key } = vault.owner;
  const { challenge_id, response } = await vault.signInBody();
  const headers = tapHeaders(challenge_id, response);
  expect(refusal(await vault.call("POST", "/api/webauthn/invites", { token, headers }))).toBe("403 bad_challenge");
  const tap = ok(await vault.call("POST", "/api/webauthn/challenge", { token }));
  expect(refusal(await begin({ challenge_id: tap.challenge_id, response: key.get(tap.challenge) }))).toBe(
    "403 bad_challenge",
  );
});

test("a session ends when idle, and after two hours however active", async () => {
  const [idle, active] = [await vault.signIn(), await vault.signIn()];
  for (let minutes = 10; minutes < 120; minutes += 10) {
    vault.clock.now += 10 * MINUTE;
    expect(await statusOf(idle)).toBe(minutes < 15 ? 200 : 401);
    ok(await vault.call("PUT", "/api/session", active));
  }
  vault.clock.now += 10 * MINUTE;
  expect(await statusOf(active)).toBe(401);
});

test.each([
  ["it signs out", (session) => vault.call("DELETE", "/api/session", session)],
  ["its key is removed", ({ key }) => vault.signed("DELETE", `/api/webauthn/credentials/${key.id}`)],
  ["its admin is deleted", (_, id) => vault.signed("DELETE", `/api/agents/${id}`)],
  ["its admin is demoted", (_, id) => vault.signed("PUT", `/api/agents/${id}`, { admin: false })],
  ["its admin is locked", (_, id) => vault.signed("PUT", `/api/agents/${id}`, { locked: true })],
])("a session ends when %s", async (_, end) => {
  const admin = await vault.addAdmin("Second");
  const session = await vault.signIn(admin.key);
  expect(await statusOf(session)).toBe(200);
  ok(await end(session, admin.id));
  expect(await statusOf(session)).toBe(401);
});

test("a session that is edited in the database grants nothing", async () => {
  const admin = await vault.addAdmin("Lesser");
  const session = await vault.signIn(admin.key);
  await vault.db.sql("update sessions set agent_id = 1 where agent_id = ?", admin.id);
  expect(await statusOf(session)).toBe(401);
});
