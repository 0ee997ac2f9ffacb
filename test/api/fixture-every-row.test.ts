// For each format, a vault that its release filled with every kind of row, and the answers that the release gave about it.
// fixture-format-2.test.ts uses the rows that format 1 did not have.
import { describe, expect, test } from "vitest";
import { openKeyring } from "../../src/crypto/keyring.ts";
import { decryptAccount, decryptVaultSecrets } from "../../src/hosted/control-database.ts";
import { Verifier } from "../../src/proof/verify.ts";
import { fromBase64 } from "../../src/protocol/bytes.ts";
import { decryptField, unwrapL3Key, wrappingKeyFrom } from "../../web/crypto/l3.ts";
import { openRecoveryCode } from "../../web/crypto/recovery-code.ts";
import { Authenticator } from "../support/authenticator.ts";
import { Fixture, SOURCES } from "../support/fixtures.ts";
import { ok, refusal, tapHeaders } from "../support/vault.ts";

const FORMATS = [
  { format: 1, fixture: new Fixture("format-1-every-row"), entryCount: 6 },
  { format: 2, fixture: new Fixture("format-2-every-row"), entryCount: 31 },
];
const CASES = FORMATS.flatMap((format) => SOURCES.map((source) => ({ ...format, source })));

describe.each(CASES)("the $source of format $format", ({ fixture, source, entryCount }) => {
  const { keys } = fixture;
  const { ids } = keys;
  const as = (who) => fixture.as(who);
  const openVault = (env) => fixture.open(source, { COVAULT_SANDBOX: "1", ...env });

  test("gives the answers that its release gave, under either root key of a rotation", async () => {
    const vault = await openVault({ COVAULT_ROOT_KEY: keys.secondRootKey });
    for (const [who, answers] of Object.entries(fixture.readJson("answers.json"))) {
      for (const [path, expected] of Object.entries(answers)) {
        // Format 2 showed a revoked request as pending, though it could not be approved.
        const revoked = path === "/api/requests" && expected.find(({ id }) => id === ids.revokedRequest);
        if (revoked) Object.assign(revoked, { status: "expired", revoked: "maker_gone" });
        // Both formats listed the whole URL of a webhook, which may be a credential.
        if (path === "/api/webhooks") for (const webhook of expected) webhook.url = new URL(webhook.url).origin;

        const { text } = await vault.get(path, as(who));
        expect(JSON.parse(text.replaceAll(vault.url, "ORIGIN")), `${who} ${path}`).toMatchObject(expected);
      }
    }
  });

  test("still honours each key, code and request that it holds", async () => {
    const vault = await openVault();
    const post = async (path, options) => ok(await vault.call("POST", path, options));

    expect(refusal(await vault.get("/api/whoami", as("locked")))).toBe("403 locked");
    expect(ok(await vault.signed("POST", `/api/entries/${ids.login}/reveal`, { version: 2 })).fields).toMatchObject({
      password: "second",
      key: { value: "kept inside" },
    });
    expect(ok(await vault.signed("POST", `/api/entries/${ids.trashed}/restore`)).name).toBe("Trashed");
    const exported = await post("/api/export/entries", { ...as("owner"), body: { ticket: keys.exportTicket } });
    expect(exported.entries).toHaveLength(entryCount);

    const sandboxed = { ...as("agent"), body: { fields: { key: "sk_test_three" } } };
    expect(ok(await vault.call("PUT", `/api/entries/${ids.sandboxed}`, sandboxed)).version).toBe(3);
    const registration = { headers: { "X-API-Key": keys.registrationKey }, body: { name: "New" } };
    expect((await post("/api/agents/register", registration)).scopes).toContain("0002");

    const { result } = ok(await vault.get(`/api/requests/${ids.withResult}`, as("admin")));
    expect(ok(await vault.get("/api/whoami", result.body)).name).toBe("Parked agent");
    const headers = await vault.tap(vault.owner, keys.parkedChange);
    await post(`/api/requests/${ids.parked}/approve`, { ...as("owner"), headers });
    ok(await vault.signed("POST", `/api/requests/${ids.pendingAccess}/approve`, { entry_ids: [ids.leased] }));
    expect([
      ok(await vault.resolve(["cvt://Parked entry/password"])).values,
      ok(await vault.resolve(["cvt://Leased/password"], as("runner"))).values,
    ]).toEqual([{ "cvt://Parked entry/password": "waiting" }, { "cvt://Leased/password": "lent" }]);

    // The delivery is refused for its private address, which is checked only once its message has been decrypted.
    vault.clock.now += 60;
    await vault.host.upkeep();
    // An earlier request may have begun to send it in the background, and upkeep then leaves it to that.
    const deliveries = async () => ok(await vault.get(`/api/webhooks/${ids.webhook}/deliveries`));
    await expect.poll(deliveries).toMatchObject([{ last_result: "egress" }]);

    const entry = ok(await vault.get(`/api/entries/${ids.login}`));
    const readCard = async (wrappingKey, wrap) =>
      decryptField(
        await unwrapL3Key(wrappingKey, wrap),
        { context: entry.l3_context, field: "card" },
        entry.fields.card.ciphertext,
      );
    const wrapFor = async (code) => (await post("/api/webauthn/register/options", { body: { code } })).l3_wrap;
    const recovery = await openRecoveryCode(keys.recoveryCode);
    const hardwareKey = ok(await vault.get("/api/webauthn/credentials")).find(({ id }) => id === keys.hardwareKey.id);
    expect([
      await readCard(recovery.wrappingKey, await wrapFor(recovery.proof)),
      await readCard(await wrappingKeyFrom("invite", fromBase64(keys.invite.secret)), await wrapFor(keys.invite.code)),
      await readCard(
        await wrappingKeyFrom("hardware-key", fromBase64(keys.hardwareKey.prfOutput)),
        hardwareKey.l3_wrap,
      ),
    ]).toEqual(["4242", "4242", "4242"]);

    const verifier = new Verifier();
    for (const record of ok(await vault.get("/api/changes?limit=500"))) await verifier.add(record);
    expect(verifier.report.unbound).toHaveLength(1);
  });
});

test.each(FORMATS)("format $format's sessions and challenges, which a backup leaves out, work", async ({ fixture }) => {
  const vault = await fixture.open("database");
  const { key } = vault.owner;
  const { tap, signIn, invite } = fixture.keys;
  const enrolment = { code: invite.code, challenge_id: invite.challenge_id };
  const replies = [
    await vault.get("/api/agents", fixture.as("session")),
    await vault.call(tap.change.method, tap.change.path, {
      ...fixture.as("owner"),
      body: tap.change.body,
      headers: tapHeaders(tap.challenge_id, key.get(tap.challenge)),
    }),
    await vault.call("POST", "/api/session", {
      body: { challenge_id: signIn.challenge_id, response: key.get(signIn.challenge) },
    }),
    await vault.call("POST", "/api/webauthn/register", {
      body: { ...enrolment, response: new Authenticator(vault.url).create(invite) },
    }),
  ];
  expect(replies.map(({ status }) => status)).toEqual([200, 201, 201, 201]);
});

test("the rows of format 1's control database decrypt", async () => {
  const [{ fixture }] = FORMATS;
  const { hostedKey, control, account, vault, decrypted } = fixture.readJson("hosted-rows.json");
  const opened = { keys: await openKeyring(fromBase64(hostedKey), control) };
  expect({ account: await decryptAccount(opened, account), vault: await decryptVaultSecrets(opened, vault) }).toEqual(
    decrypted,
  );
});
