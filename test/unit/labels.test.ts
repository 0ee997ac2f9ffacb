// Stored vaults depend on these exact strings. If this test fails, undo the rename: do not update the test.
import { expect, test } from "vitest";
import { ENVELOPE_FORMAT, INDEX_LABELS, KEY_LABELS, PLACES } from "../../src/crypto/labels.ts";
import { SEALED_COLUMNS } from "../../src/crypto/seal.ts";
import { EVENT_FAMILIES, EVENTS_WITHOUT_TAP } from "../../src/protocol/events.ts";
import { matchSignedRoute, SIGNED_ROUTES } from "../../src/protocol/signed-routes.ts";

test("the labels of keys and of the blind index are as released", () => {
  expect(ENVELOPE_FORMAT).toBe("v1.");
  expect(KEY_LABELS).toMatchObject({
    wrap: "covault/v1/wrap",
    envelope: "covault/v1/envelope",
    seal: "covault/v1/seal",
    index: "covault/v1/index",
  });
  expect(INDEX_LABELS).toMatchObject({ name: "name", term: "term", code: "code" });
});

test.each([
  [PLACES.vaultKey(), ["vault-key"]],
  [PLACES.entry("content", 1, "stamp", 2), ["entry", "content", 1, "stamp", 2]],
  [PLACES.entry("summary", 1, "stamp", 2), ["entry", "outline", 1, "stamp", 2]],
  [PLACES.name("agent", 1), ["name", "agent", "1"]],
  [PLACES.request(1), ["request", 1]],
  [PLACES.requestPart(1, 2), ["request-part", 1, 2]],
  [PLACES.requestResult(1), ["request-result", 1]],
  [PLACES.webhook(1), ["webhook", 1]],
  [PLACES.delivery(1), ["delivery", 1]],
  [PLACES.call(1, 2, 3), ["call", 1, 2, 3]],
  [PLACES.pairing("hash"), ["pairing", "hash"]],
  [PLACES.askedName("name:x"), ["asked-name", "name:x"]],
  [PLACES.identity(1), ["identity", 1]],
  [PLACES.job(1, 2), ["job", 1, 2]],
  [PLACES.reply("id"), ["reply", "id"]],
  [PLACES.minted(1, "stamp", 2, 3), ["minted", 1, "stamp", 2, 3]],
  [PLACES.signInChallenge(), ["sign-in"]],
  [PLACES.exportTicket("hash"), ["export", "hash"]],
  [PLACES.backupTicket("hash"), ["backup", "hash"]],
])("the place %j is as released", (place, released) => {
  expect(place).toEqual(released);
});

const SEALS = {
  state: "setup_done next_agent_id next_entry_id head head_hash",
  agent:
    "id token_hash name scopes all_access admin created_at expires_at allowed_ips max_entries_per_hour locked capabilities registration_key_id minted_by version",
  entry: "id scopes stamp name_key version content_version created_at updated_at deleted_at",
  key: "id public_key sign_count agent_id created_at",
  challenge: "challenge_id challenge purpose holder nonce created_at expires_at",
  invite: "code_hash agent_id invited_by signed_with expires_at l3_wrap",
  session: "token_hash agent_id key_id created_at expires_at",
  job: "token_hash agent_id key_id created_at expires_at",
  recovery: "verifier l3_key_id l3_wrap set_by created_at",
  registration_key: "id key_hash scopes reusable agent_ttl_seconds minted_by created_at expires_at revoked_at uses",
  request: "id agent_id token_hash status created_at expires_at decided_by detail session_key revoked call_key",
  lease: "id agent_id entry_id expires_at",
};

// A new kind, or a new column at the end of a list, is added here too. Nothing else may change.
test("each seal covers the released columns, in order", () => {
  const columns = Object.entries(SEALED_COLUMNS).map(([kind, names]) => [kind, names.join(" ")]);
  expect(Object.fromEntries(columns)).toEqual(SEALS);
});

test("the reasons that a change record gives for having no tap are as released", () => {
  const released = ["first_start", "enrolment", "registration_key", "request", "sandbox", "canary", "upkeep"];
  expect(Object.keys(EVENTS_WITHOUT_TAP)).toEqual(expect.arrayContaining(released));
});

test.each(
  Object.entries({
    entry: "create import update scopes rollback reveal delete restore purge expire",
    agent: "create register update rotate lock unlock delete",
    canary: "trip",
    request: "create approve deny",
    call: "grant",
    pairing: "approve",
    identity: "create delete",
    invite: "revoke",
    lease: "grant revoke",
    group: "create rename delete",
    registration_key: "create revoke",
    key: "invite enrol update delete",
    recovery: "set use",
    webhook: "create delete redeliver",
    vault: "create setup export backup",
  }),
)("the released events of the family %s are still known", (family, verbs) => {
  expect(EVENT_FAMILIES[family]).toEqual(expect.arrayContaining(verbs.split(" ")));
});

test.each([
  "POST /api/entries entry.create",
  "POST /api/import entry.import",
  "POST /api/export vault.export",
  "POST /api/backup vault.backup",
  "PUT /api/entries/1 entry.update",
  "PUT /api/entries/1/scopes entry.scopes",
  "DELETE /api/entries/1 entry.delete entry.purge",
  "POST /api/entries/1/reveal entry.reveal",
  "POST /api/entries/1/rollback entry.rollback",
  "POST /api/entries/1/restore entry.restore",
  "POST /api/agents agent.create",
  "PUT /api/agents/1 agent.update agent.lock agent.unlock",
  "POST /api/agents/1/token agent.rotate",
  "DELETE /api/agents/1 agent.delete",
  "POST /api/scopes group.create",
  "PUT /api/scopes/0001 group.rename",
  "DELETE /api/scopes/0001 group.delete",
  "POST /api/webauthn/invites key.invite",
  "PUT /api/webauthn/credentials/a key.update",
  "DELETE /api/webauthn/credentials/a key.delete",
  "PUT /api/recovery recovery.set",
  "POST /api/registration-keys registration_key.create",
  "DELETE /api/registration-keys/1 registration_key.revoke",
  "POST /api/requests/1/approve lease.grant call.grant",
  "POST /api/pairings/a/approve pairing.approve agent.create entry.create",
  "POST /api/entries/share entry.scopes",
  "POST /api/entries/trash entry.delete",
  "POST /api/identities identity.create",
  "DELETE /api/identities/1 identity.delete",
  "DELETE /api/webauthn/invites/a invite.revoke",
  "DELETE /api/leases/1 lease.revoke",
  "POST /api/webhooks webhook.create",
  "DELETE /api/webhooks/1 webhook.delete",
  "POST /api/deliveries/1/redeliver webhook.redeliver",
])("a released change log may hold a tap for %s", (row) => {
  const [method, path, ...events] = row.split(" ");
  const { action } = matchSignedRoute(method, path);
  expect(SIGNED_ROUTES[action].events).toEqual(expect.arrayContaining(events));
});
