import { expect, test } from "vitest";
import { freshVault, newRecovery, ok, refusal, sha256Hex } from "../support/vault.ts";

async function vaultWithCode() {
  const vault = await freshVault();
  const recovery = newRecovery();
  ok(await vault.signed("PUT", "/api/recovery", recovery));
  return { vault, recovery };
}

test("a recovery enrols a key, revokes what was lost, is logged, and replaces its own code", async () => {
  const { vault, recovery } = await vaultWithCode();
  const agent = await vault.addAgent("Agent");
  const entry = await vault.addEntry("Kept");
  const start = await vault.call("POST", "/api/webauthn/register/options", { body: { code: recovery.proof } });
  expect(ok(start).l3_wrap).toBe(recovery.l3_wrap);
  expect((await vault.enrol(recovery.proof)).body.message).toContain("a new one must replace it");

  const next = newRecovery();
  const reply = await vault.enrol(recovery.proof, undefined, { recovery: next, revoke: ["keys", "admin_tokens"] });
  const owner = { token: ok(reply).token, key: reply.key };
  expect((await vault.get("/api/whoami")).status).toBe(401);
  expect((await vault.get("/api/whoami", agent)).status).toBe(200);
  expect(ok(await vault.get(`/api/entries/${entry.id}`, owner)).fields).toEqual(entry.fields);
  expect(ok(await vault.get("/api/webauthn/credentials", owner)).map(({ id }) => id)).toEqual([reply.key.id]);
  expect(ok(await vault.get("/api/audit?action=recovery.use", owner))).toHaveLength(1);

  expect(refusal(await vault.enrol(recovery.proof, undefined, { recovery: newRecovery() }))).toBe("403 bad_code");
  const again = await vault.enrol(next.proof, undefined, { recovery: newRecovery(), revoke: ["agent_tokens"] });
  expect(ok(again).token).toBeUndefined();
  expect((await vault.get("/api/whoami", agent)).status).toBe(401);
  expect(JSON.stringify(await vault.db.dump())).not.toContain(next.proof);
});

test("wrong codes are rate-limited, and block no right one", async () => {
  const { vault, recovery } = await vaultWithCode();
  const guess = () => vault.enrol(newRecovery().proof);
  for (let i = 0; i < 10; i++) expect(refusal(await guess())).toBe("403 bad_code");
  const limited = await guess();
  expect(refusal(limited)).toBe("429 too_many_failures");
  ok(await vault.enrol(recovery.proof, undefined, { recovery: newRecovery() }));
  vault.clock.now += Number(limited.headers.get("Retry-After"));
  expect(refusal(await guess())).toBe("403 bad_code");
});

test("a tap replaces the code, but not the L3 key by accident", async () => {
  const { vault, recovery } = await vaultWithCode();
  const wrapKey = (key_id) =>
    vault.signed("PUT", `/api/webauthn/credentials/${vault.owner.key.id}`, { l3: { key_id, wrap: "wrapped" } });
  expect(refusal(await wrapKey("another"))).toBe("409 other_l3_key");
  expect(ok(await wrapKey(recovery.l3_key_id)).l3_wrap).toBe("wrapped");

  ok(await vault.signed("PUT", "/api/recovery", newRecovery()));
  expect(refusal(await vault.enrol(recovery.proof))).toBe("403 bad_code");
  expect(refusal(await vault.signed("PUT", "/api/recovery", newRecovery("another")))).toBe("409 other_l3_key");
  ok(await vault.signed("PUT", "/api/recovery", { ...newRecovery("another"), abandon_l3_key: true }));
  expect(ok(await vault.get("/api/webauthn/credentials"))[0].l3_wrap).toBeNull();
});

test("a key gains wraps up to a limit, and adding one never drops the first", async () => {
  const { vault, recovery } = await vaultWithCode();
  const key_id = recovery.l3_key_id;
  const update = (body) => vault.signed("PUT", `/api/webauthn/credentials/${vault.owner.key.id}`, body);
  const add = (wrap, more) => update({ add_l3: { key_id, wrap, ...more } });
  const stored = async () => ok(await vault.get("/api/webauthn/credentials"))[0];

  // A wrap is any text, so the first here is one that looks like a stored list.
  const first = '["a", "b"]';
  expect(ok(await add(first)).l3_wraps).toEqual([first]);
  for (const wrap of ["two", "two", "three"]) ok(await add(wrap));
  ok(await add("four", { make_room: true }));
  expect(refusal(await add("five"))).toBe("409 too_many_wraps");
  expect(refusal(await add("five", { key_id: "another", make_room: true }))).toBe("409 other_l3_key");
  expect((await update({ l3: { key_id, wrap: "x" }, add_l3: { key_id, wrap: "y" } })).status).toBe(400);
  ok(await update({ name: "Renamed" }));
  ok(await vault.signed("PUT", "/api/recovery", newRecovery()));
  expect(await stored()).toMatchObject({ l3_wrap: first, l3_wraps: [first, "two", "three", "four"] });

  ok(await add("five", { make_room: true }));
  expect((await stored()).l3_wraps).toEqual([first, "three", "four", "five"]);
  ok(await update({ l3: { key_id, wrap: "only" } }));
  expect((await stored()).l3_wraps).toEqual(["only"]);
});

test("a verifier that is written into the database recovers nothing", async () => {
  const { vault } = await vaultWithCode();
  const forged = newRecovery();
  await vault.db.sql("update recovery set verifier = ?", sha256Hex(forged.proof));
  expect(refusal(await vault.enrol(forged.proof, undefined, { recovery: newRecovery() }))).toBe("403 bad_code");
});
