import { createHash } from "node:crypto";
import { beforeAll, describe, expect, test } from "vitest";
import { Authenticator } from "../support/authenticator.ts";
import { ok, refusal, sha256Hex, sharedVault, tapHeaders } from "../support/vault.ts";

const vault = sharedVault();
const REQUEST = { method: "POST", path: "/api/scopes", body: { name: "Tapped" } };
let other;

const send = (headers, { method, path, body } = REQUEST, { token } = vault.owner) =>
  vault.call(method, path, { token, body, headers });
const challenge = async (body) =>
  ok(await vault.call("POST", "/api/webauthn/challenge", { token: vault.owner.token, body }));

/** The refusal, which must have changed nothing. */
async function refused(...request) {
  const before = await vault.contents();
  const reply = await send(...request);
  expect(await vault.contents()).toEqual(before);
  return refusal(reply);
}

beforeAll(async () => {
  other = await vault.addAdmin("Other admin");
});

describe("a tap fails when it is", () => {
  test("replayed", async () => {
    const headers = await vault.tap(vault.owner, REQUEST);
    ok(await send(headers));
    expect(await refused(headers)).toBe("403 bad_challenge");
  });

  test("replayed after its request was refused", async () => {
    const headers = await vault.tap(vault.owner);
    expect((await send(headers, { ...REQUEST, body: "{" })).status).toBe(400);
    expect(await refused(headers)).toBe("403 bad_challenge");
  });

  test("expired", async () => {
    const [early, late] = [await vault.tap(vault.owner, REQUEST), await vault.tap(vault.owner, REQUEST)];
    vault.clock.now += 59;
    ok(await send(early));
    vault.clock.now += 1;
    expect(await refused(late)).toBe("403 bad_challenge");
  });

  test("on another admin's challenge", async () => {
    expect(await refused(await vault.tap(other, REQUEST))).toBe("403 bad_challenge");
  });

  test.each([
    ["body", { body: { name: "Swapped" } }],
    ["path", { path: "/api/agents" }],
    ["query", { path: "/api/scopes?x=1" }],
    ["method", { method: "PUT" }],
  ])("bound to a request with another %s", async (_, difference) => {
    expect(await refused(await vault.tap(vault.owner, { ...REQUEST, ...difference }))).toBe("403 other_request");
  });

  test.each([
    ["from the wrong origin", { origin: "https://phish.example" }, "wrong_origin"],
    ["for the wrong RP ID", { rpId: "phish.example" }, "wrong_rp_id"],
    ["without user verification", { verified: false }, "not_verified"],
    ["badly signed", { badSignature: true }, "bad_signature"],
  ])("%s, and the challenge is left for a valid one", async (_, faults, reason) => {
    const issued = await challenge();
    const headers = (given) => tapHeaders(issued.challenge_id, vault.owner.key.get(issued.challenge, given));
    expect(await refused(headers(faults))).toBe(`403 ${reason}`);
    ok(await send(headers()));
  });

  test("a signature of another challenge, which the error does not quote", async () => {
    const [first, second] = [await challenge(), await challenge()];
    const reply = await send(tapHeaders(first.challenge_id, vault.owner.key.get(second.challenge)));
    expect(refusal(reply)).toBe("403 bad_signature");
    expect(reply.text).not.toContain(first.challenge);
  });

  test("from a key whose counter falls, stalls or resets", async () => {
    const admin = { ...vault.owner, key: await vault.addKey(1, { counts: true }) };
    ok(await send(await vault.tap(admin, REQUEST, { count: 10 })));
    for (const count of [9, 10, 0])
      expect(await refused(await vault.tap(admin, REQUEST, { count }))).toBe("403 sign_count");
    ok(await send(await vault.tap(admin, REQUEST, { count: 11 })));
  });

  test("from a key that is not enrolled", async () => {
    expect(await refused(await vault.tap({ ...vault.owner, key: new Authenticator(vault.url) }))).toBe(
      "403 unknown_key",
    );
  });

  test("from the key of an agent that is no longer an admin", async () => {
    const demoted = await vault.addAdmin("Demoted");
    ok(await vault.signed("PUT", `/api/agents/${demoted.id}`, { admin: false }));
    expect(await refused(await vault.tap({ ...vault.owner, key: demoted.key }))).toBe("403 unknown_key");
    expect((await challenge()).allow_credentials.map(({ id }) => id)).not.toContain(demoted.key.id);
  });

  test("on a challenge for enrolment", async () => {
    const { code } = ok(await vault.signed("POST", "/api/webauthn/invites"));
    const { challenge_id, options } = ok(
      await vault.call("POST", "/api/webauthn/register/options", { body: { code } }),
    );
    expect(await refused(tapHeaders(challenge_id, vault.owner.key.get(options.challenge)))).toBe("403 bad_challenge");
  });

  test.each(["!!!", btoa("not json"), btoa("null"), btoa('{"id":1}'), btoa("[".repeat(5000))])(
    "malformed (%#)",
    async (text) => {
      const headers = { ...(await vault.tap(vault.owner)), "X-WebAuthn-Assertion": text };
      expect(await refused(headers)).toBe("403 tap_malformed");
    },
  );
});

describe("a tap works", () => {
  test("again and again from a passkey that always counts 0", async () => {
    for (const _ of [1, 2, 3]) ok(await send(await vault.tap(vault.owner, REQUEST, { count: 0 })));
    expect(await vault.db.sql("select sign_count from webauthn_credentials where id = ?", vault.owner.key.id)).toEqual([
      { sign_count: 0 },
    ]);
  });

  test.each(["EdDSA", "RS256"])("from an %s key", async (algorithm) => {
    const key = await vault.addKey(1, { algorithm });
    expect((await send(await vault.tap({ ...vault.owner, key }, REQUEST))).status).toBe(201);
  });

  test("from another admin's key, unbound, and in padded base64", async () => {
    const issued = await challenge();
    const headers = {
      "X-WebAuthn-Challenge": issued.challenge_id,
      "X-WebAuthn-Assertion": btoa(JSON.stringify(other.key.get(issued.challenge))),
    };
    expect((await send(headers)).status).toBe(201);
  });

  test.each([false, true])(
    "for one of twenty requests that race on its challenge (counting key: %s)",
    async (counts) => {
      const key = await vault.addKey(1, { counts });
      const issued = await challenge();
      const before = ok(await vault.get("/api/scopes")).length;
      const racers = Array.from({ length: 20 }, () => send(tapHeaders(issued.challenge_id, key.get(issued.challenge))));
      const statuses = (await Promise.all(racers)).map(({ status }) => status);
      expect(statuses.toSorted()).toEqual([201, ...Array(19).fill(403)]);
      expect(ok(await vault.get("/api/scopes"))).toHaveLength(before + 1);
    },
  );
});

test("a bound challenge is the digest of a nonce and the request", async () => {
  const digest = sha256Hex("");
  const issued = await challenge({ method: "DELETE", path: "/api/entries/1?purge=true", body_sha256: digest });
  const nonce = Buffer.from(issued.nonce, "base64url");
  expect(nonce).toHaveLength(32);
  expect(issued).toMatchObject({
    ttl: 60,
    rp_id: "localhost",
    challenge: createHash("sha256")
      .update(nonce)
      .update(`DELETE\n/api/entries/1?purge=true\n${digest}`)
      .digest("base64url"),
  });
});

test("expired challenges are swept", async () => {
  await challenge();
  vault.clock.now += 3600;
  await challenge();
  expect(await vault.db.sql("select count(*) as n from webauthn_challenges")).toEqual([{ n: 1 }]);
});

test("the change log is a chain that keeps each tap, and no PRF output that a careless client sends", async () => {
  const body = { name: "Logged" };
  const issued = await challenge({ method: "POST", path: "/api/scopes", body_sha256: sha256Hex(JSON.stringify(body)) });
  const assertion = vault.owner.key.get(issued.challenge);
  const careless = { ...assertion, clientExtensionResults: { prf: { results: { first: "PRF-OUTPUT" } } } };
  ok(await send(tapHeaders(issued.challenge_id, careless), { ...REQUEST, body }));

  const log = await vault.db.sql("select * from changes order by seq");
  for (const [i, { record, hash }] of log.entries()) {
    expect(hash).toBe(sha256Hex(record));
    expect(JSON.parse(record)).toMatchObject({ seq: i + 1, prev: log[i - 1]?.hash ?? "" });
  }
  expect(JSON.parse(log.at(-1).record).tap).toMatchObject({
    assertion: assertion.response,
    bound: { nonce: issued.nonce, body_sha256: sha256Hex(JSON.stringify(body)) },
  });
  expect(JSON.stringify(await vault.db.dump())).not.toContain("PRF-OUTPUT");
});
