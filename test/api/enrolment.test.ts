import { describe, expect, test } from "vitest";
import { Authenticator } from "../support/authenticator.ts";
import { SETUP_CODE } from "../support/hosts.ts";
import { ok, refusal, sharedVault } from "../support/vault.ts";

const vault = sharedVault({ setUp: false });
const status = async () => ok(await vault.call("GET", "/api/status"));
const invite = async (body, admin) => ok(await vault.signed("POST", "/api/webauthn/invites", body, admin)).code;

describe("setup", () => {
  test("needs the code, and a key that passes", async () => {
    expect(refusal(await vault.enrol("not-the-setup-code"))).toBe("403 bad_code");
    const attempt = async (faults, options) =>
      refusal(await vault.enrol(SETUP_CODE, new Authenticator(vault.url, options), {}, faults));
    expect(await attempt({ origin: "https://phish.example" })).toBe("403 wrong_origin");
    expect(await attempt({ rpId: "phish.example" })).toBe("403 wrong_rp_id");
    expect(await attempt({ verified: false })).toBe("403 not_verified");
    expect(await attempt({}, { algorithm: "ES384" })).toBe("403 bad_signature");
    expect(await status()).toMatchObject({
      ready: true,
      setup_required: true,
      sandbox: false,
      version: expect.any(String),
    });
  });

  test("happens once, however many race for it", async () => {
    const replies = await Promise.all(Array.from({ length: 8 }, () => vault.enrol(SETUP_CODE)));
    expect(replies.map((reply) => reply.status).toSorted()).toEqual([201, ...Array(7).fill(403)]);
    const { body, key } = replies.find((reply) => reply.status === 201);
    vault.owner = { token: body.token, key };

    expect(ok(await vault.get("/api/agents"))).toMatchObject([{ id: 1, name: "Owner", all_access: true, admin: true }]);
    expect((await status()).setup_required).toBe(false);
    expect(refusal(await vault.enrol(SETUP_CODE))).toBe("403 bad_code");
  });
});

describe("an invite", () => {
  test("enrols one key for its admin, and gives no token", async () => {
    // Those who lost the race for setup may have used up this address's tries.
    await vault.db.sql("delete from throttles");
    const admin = await vault.addAgent("Second admin", { admin: true });
    const code = await invite({ agent_id: admin.id });
    const replies = await Promise.all([1, 2, 3, 4].map(() => vault.enrol(code, undefined, { name: "Blue key" })));
    expect(replies.map((reply) => reply.status).toSorted()).toEqual([201, 403, 403, 403]);
    const { body, key } = replies.find((reply) => reply.status === 201);
    expect(body.token).toBeUndefined();

    ok(await vault.signed("POST", "/api/scopes", { name: "Proof" }, { ...admin, key }));
    expect(ok(await vault.get("/api/webauthn/credentials"))).toContainEqual(
      expect.objectContaining({ id: key.id, name: "Blue key", agent_id: admin.id, last_used_at: vault.clock.now }),
    );
    ok(await vault.signed("DELETE", `/api/agents/${admin.id}`));
    expect(await vault.db.sql("select id from webauthn_credentials")).toEqual([{ id: vault.owner.key.id }]);
  });

  test("expires", async () => {
    const code = await invite();
    vault.clock.now += 3600;
    expect(refusal(await vault.enrol(code))).toBe("403 bad_code");
  });

  test("is for admins only", async () => {
    const { id } = await vault.addAgent("Plain");
    expect((await vault.signed("POST", "/api/webauthn/invites", { agent_id: id })).status).toBe(400);
    expect((await vault.signed("POST", "/api/webauthn/invites", { agent_id: 999 })).status).toBe(404);
  });

  test("dies with the rights of the admin that it is for, or from", async () => {
    const admin = await vault.addAdmin("Leaving");
    const codes = [
      await invite({ agent_id: admin.id }),
      await invite({ agent_id: 1 }, { ...admin, key: vault.owner.key }),
    ];
    ok(await vault.signed("PUT", `/api/agents/${admin.id}`, { admin: false }));
    for (const code of codes) expect(refusal(await vault.enrol(code))).toBe("403 bad_code");
  });

  test("dies with the key that signed it", async () => {
    const key = await vault.addKey(1);
    const code = await invite({}, { ...vault.owner, key });
    ok(await vault.signed("DELETE", `/api/webauthn/credentials/${key.id}`));
    expect(refusal(await vault.enrol(code))).toBe("403 bad_code");
  });

  test("cannot replace a key that is enrolled, or use the challenge of another code", async () => {
    const [code, other] = [await invite(), await invite()];
    const impostor = Object.assign(new Authenticator(vault.url), { id: vault.owner.key.id });
    expect(refusal(await vault.enrol(code, impostor))).toBe("409 key_exists");
    expect(refusal(await vault.enrol(code, undefined, { code: other }))).toBe("403 bad_challenge");
    expect((await vault.enrol(code)).status).toBe(201);
  });
});
