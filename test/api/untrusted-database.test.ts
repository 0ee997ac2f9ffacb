import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { Authenticator } from "../support/authenticator.ts";
import { captureFaultLog } from "../support/fault-log.ts";
import { SETUP_CODE } from "../support/hosts.ts";
import { freshVault, ok, refusal, sha256Hex, sharedVault, tapHeaders } from "../support/vault.ts";

const vault = sharedVault();
const sql = (...statement) => vault.db.sql(...statement);
const FORGED = { token: `cvt_${"F".repeat(43)}` };
let secret;

beforeAll(async () => {
  secret = await vault.addEntry("Owner only", { password: "crown-jewels", totp: "JBSWY3DPEHPK3PXP" });
});

/** Tries every read route for the owner's entry. */
async function expectNoAccess(agent) {
  const replies = [
    await vault.get(`/api/entries/${secret.id}`, agent),
    await vault.get(`/api/ext/totp/${secret.id}`, agent),
    await vault.resolve([`cvt://${secret.id}/password`], agent),
  ];
  for (const { status } of replies) expect([401, 403]).toContain(status);
  for (const path of ["/api/entries", "/api/entries?view=meta", "/api/search?q=owner"]) {
    expect((await vault.get(path, agent)).text).not.toMatch(/Owner only|crown-jewels/);
  }
}

/** Expects a request to be refused as tampering, and to be logged under the trace id that its reply gives. */
async function expectTampering(send) {
  const log = captureFaultLog();
  onTestFinished(log.stop);
  const reply = await send();
  expect(refusal(reply)).toBe("500 tampered");
  await expect
    .poll(() => log.faults)
    .toMatchObject([{ trace_id: reply.body.trace_id, fault: expect.stringContaining("fails its integrity check") }]);
}

test("a dump holds no name, URL, note, value or token", async () => {
  const agent = await vault.addAgent("Marmalade agent");
  ok(await vault.signed("POST", "/api/scopes", { name: "Marmalade group" }));
  const { code } = ok(await vault.signed("POST", "/api/webauthn/invites"));
  ok(await vault.enrol(code, undefined, { name: "Marmalade key" }));
  const unused = ok(await vault.signed("POST", "/api/webauthn/invites")).code;
  const fields = {
    url: "https://marmalade.example",
    username: "marmalade",
    notes: "marmalade",
    marmalade: "marmalade",
    key: { use_only: true, value: "marmalade" },
    totp: "MARMALADEMARMALADE",
  };
  const { id } = await vault.addEntry("Marmalade entry", fields, agent.scope);
  ok(await vault.signed("PUT", `/api/entries/${id}`, { name: "Marmalade again" }));
  ok(await vault.get("/api/search?q=marmalade", agent));
  ok(await vault.resolve(["cvt://Marmalade again/marmalade"], agent));
  await vault.resolve(["cvt://Marmalade missing/marmalade"], agent);

  const files = readdirSync(vault.db.folder, { recursive: true }).map((name) => join(vault.db.folder, name));
  const onDisk = files.filter((path) => statSync(path).isFile()).map((path) => readFileSync(path, "latin1"));
  expect(onDisk.join()).toContain(sha256Hex(agent.token));
  const everything = [JSON.stringify(await vault.db.dump()), ...onDisk].join().toLowerCase();
  for (const text of ["marmalade", agent.token, vault.owner.token, unused, SETUP_CODE, vault.env.COVAULT_ROOT_KEY]) {
    expect(everything.includes(text.toLowerCase()), text).toBe(false);
  }
});

describe("written straight into the database,", () => {
  test("an agent grants nothing, even with the owner's seal", async () => {
    await sql(
      "insert into agents (id, token_hash, name, scopes, all_access, admin, created_at, seal) select 900, ?, name, scopes, all_access, admin, created_at, seal from agents where id = 1",
      sha256Hex(FORGED.token),
    );
    expect((await vault.get("/api/whoami", FORGED)).status).toBe(401);
    await expectNoAccess(FORGED);
    expect(ok(await vault.get("/api/agents")).map(({ id }) => id)).not.toContain(900);
    ok(await vault.signed("DELETE", "/api/agents/900"));
  });

  test.each(["all_access = 1", "admin = 1", "scopes = '0001'", `scopes = '"],['`, "seal = x'00'"])(
    "an agent's %s shuts it out, and no later change makes it good",
    async (edit) => {
      const agent = await vault.addAgent("Climber");
      await sql(`update agents set ${edit} where id = ?`, agent.id);
      expect((await vault.signed("PUT", `/api/agents/${agent.id}`, { name: "Renamed" })).status).toBe(404);
      expect((await vault.signed("POST", `/api/agents/${agent.id}/token`)).status).toBe(404);
      expect((await vault.get("/api/whoami", agent)).status).toBe(401);
      await expectNoAccess(agent);
    },
  );

  test("a row of the scope index grants nothing", async () => {
    const agent = await vault.addAgent("Indexed");
    await sql("insert into entry_scopes values (?, ?)", agent.scope, secret.id);
    await expectNoAccess(agent);
  });

  test("an entry's scope grants nothing, and deleting a group does not make it good", async () => {
    const agent = await vault.addAgent("Scoped in");
    const { scope } = ok(await vault.signed("POST", "/api/scopes", { name: "Bait" }));
    await sql("update entries set scopes = ? where id = ?", `${agent.scope},${scope}`, secret.id);
    ok(await vault.signed("DELETE", `/api/scopes/${scope}`));
    await expectNoAccess(agent);

    await expectTampering(() => vault.signed("PUT", `/api/entries/${secret.id}`, { name: "Renamed" }));
    await sql("update entries set scopes = '' where id = ?", secret.id);
  });

  test("another entry's envelope, or an older version's, does not open", async () => {
    const agent = await vault.addAgent("Swapper");
    const { id } = await vault.addEntry("Own", { password: "old" }, agent.scope);
    ok(await vault.signed("PUT", `/api/entries/${id}`, { fields: { password: "new" } }));
    for (const source of [secret.id, id]) {
      await sql(
        "update entry_versions set content = (select content from entry_versions where entry_id = ? and version = 1) where entry_id = ? and version = 2",
        source,
        id,
      );
      expect((await vault.get(`/api/entries/${id}`, agent)).status).toBe(403);
      expect(ok(await vault.get("/api/entries", agent))).toEqual([]);
    }
  });

  test("an entry does not come out of the trash", async () => {
    const agent = await vault.addAgent("Scavenger");
    const { id } = await vault.addEntry("Thrown out", undefined, agent.scope);
    ok(await vault.signed("DELETE", `/api/entries/${id}`));
    await sql("update entries set deleted_at = null where id = ?", id);
    expect((await vault.get(`/api/entries/${id}`, agent)).status).toBe(403);
  });

  test("a hardware key signs nothing", async () => {
    const key = new Authenticator(vault.url);
    const publicKey = Buffer.from(key.publicKey).toString("base64url");
    await sql(
      "insert into webauthn_credentials (id, public_key, agent_id, created_at) values (?, ?, 1, 0)",
      key.id,
      publicKey,
    );
    expect(refusal(await vault.signed("POST", "/api/scopes", { name: "x" }, { ...vault.owner, key }))).toBe(
      "403 unknown_key",
    );

    key.id = (await vault.addKey(1)).id;
    await sql("update webauthn_credentials set public_key = ? where id = ?", publicKey, key.id);
    expect(refusal(await vault.signed("POST", "/api/scopes", { name: "x" }, { ...vault.owner, key }))).toBe(
      "403 unknown_key",
    );
  });

  test("a challenge, or a longer life for one, is no use", async () => {
    await sql("insert into webauthn_challenges values ('mine', 'AAAA', 0, 9999999999, 'tap', '1', null, '')");
    const stretched = await vault.tap(vault.owner);
    await sql("update webauthn_challenges set expires_at = expires_at + 600");
    for (const headers of [tapHeaders("mine", vault.owner.key.get("AAAA")), stretched]) {
      const reply = await vault.call("POST", "/api/scopes", { token: vault.owner.token, body: { name: "x" }, headers });
      expect(refusal(reply)).toBe("403 bad_challenge");
    }
  });

  test("an invite enrols nobody", async () => {
    const code = `cvt_inv_${"F".repeat(43)}`;
    await sql(
      "insert into invites (code_hash, agent_id, invited_by, signed_with, expires_at) values (?, 1, 1, ?, 9999999999)",
      sha256Hex(code),
      vault.owner.key.id,
    );
    expect(refusal(await vault.enrol(code))).toBe("403 bad_code");
  });

  test("the undoing of setup does not reopen it", async () => {
    const own = await freshVault();
    await own.db.sql("delete from webauthn_credentials");
    await own.db.sql("delete from agents");
    expect(refusal(await own.enrol(SETUP_CODE))).toBe("403 bad_code");
    await own.db.sql("update vault_state set setup_done = 0");
    await expectTampering(() => own.enrol(SETUP_CODE));
  });
});
