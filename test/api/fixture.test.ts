// Vaults that earlier releases made. Add a folder for each new format, and never change or remake one.
import { expect, test } from "vitest";
import { decryptField, unwrapL3Key } from "../../web/crypto/l3.ts";
import { openRecoveryCode } from "../../web/crypto/recovery-code.ts";
import { cliFor } from "../support/cli.ts";
import { Fixture, SOURCES } from "../support/fixtures.ts";
import { ok } from "../support/vault.ts";

const fixture = new Fixture("format-1");
const { keys } = fixture;

test.each(SOURCES)("the %s of format 1 opens whole", async (source) => {
  const vault = await fixture.open(source);
  const agent = { token: keys.agentToken };
  const names = async (path, caller) => ok(await vault.get(path, caller)).map(({ name }) => name);

  expect(ok(await vault.get("/api/whoami", agent))).toMatchObject({
    name: "Agent",
    max_entries_per_hour: 50,
    capabilities: ["entries:write"],
  });
  expect(ok(await vault.get("/api/agents/3/exposure"))).toMatchObject([
    { current_fields: ["username"], rotate_fields: [] },
  ]);
  expect([
    await names("/api/entries", agent),
    await names("/api/search?q=caf+ZOE", agent),
    await names("/api/trash"),
  ]).toEqual([["Café login", "Leased"], ["Café login"], ["Trashed"]]);
  expect(ok(await vault.resolve(["cvt://café login/password", "cvt://1/totp"], agent)).values).toMatchObject({
    "cvt://café login/password": "second",
  });
  expect(ok(await vault.signed("POST", "/api/entries/1/reveal", { version: 1 })).fields.password).toBe("first");
  const entry = ok(await vault.signed("POST", "/api/entries/1/reveal"));
  expect(entry).toMatchObject({
    scope_names: ["Team"],
    broker: { field: "key" },
    fields: { key: { value: "kept inside" } },
  });
  expect([
    ok(await vault.get("/api/entries/4")).canary,
    ok(await vault.get("/api/webhooks")).length,
    ok(await vault.get("/api/requests"))[0].reason,
  ]).toEqual([true, 1, "To work"]);
  ok(
    await vault.call("POST", "/api/agents/register", {
      headers: { "X-API-Key": keys.registrationKey },
      body: { name: "New" },
    }),
  );

  const { proof, wrappingKey } = await openRecoveryCode(keys.recoveryCode);
  const { l3_wrap } = ok(await vault.call("POST", "/api/webauthn/register/options", { body: { code: proof } }));
  expect(
    await decryptField(
      await unwrapL3Key(wrappingKey, l3_wrap),
      { context: entry.l3_context, field: "card" },
      entry.fields.card.ciphertext,
    ),
  ).toBe("4242");

  const covault = cliFor(vault, vault.owner);
  await covault(["audit", "export", "log"]);
  expect((await covault(["audit", "verify", "log"])).status).toBe(0);
});
