// A reply that is lost after its change was made. access-matrix.test.ts loses one on every signed route.
import { randomUUID } from "node:crypto";
import { expect, test } from "vitest";
import { awaitApproval } from "../../src/cli/connection/approval.ts";
import { changes } from "../../src/client/changes.ts";
import { Authenticator } from "../support/authenticator.ts";
import { cutClient, hasChangeId, signerOf } from "../support/lost-replies.ts";
import { approveParked } from "../support/taps.ts";
import { freshVault, newRecovery, ok, refusal, sharedVault } from "../support/vault.ts";

const vault = sharedVault();

/** Returns a function that sends one and the same tapped request. */
async function repeatable(method, path, body, admin = vault.owner) {
  const headers = { ...(await vault.tap(admin, { method, path, body })), "X-Covault-Change-Id": randomUUID() };
  return (other) => vault.call(method, path, { token: admin.token, body, headers, ...other });
}

test("a reply goes only to the same token and request, for five minutes, and is never stored in the clear", async () => {
  const other = await vault.addAdmin("Other");
  const send = await repeatable("POST", "/api/agents", { name: "Once" });
  const { token } = ok(await send());
  expect(ok(await send()).token).toBe(token);
  expect(JSON.stringify(await vault.db.dump([]))).not.toContain(token);
  expect(refusal(await send({ token: other.token }))).toBe("403 bad_challenge");
  expect(refusal(await send({ token: undefined }))).toBe("401 unauthorized");
  expect(refusal(await send({ body: { name: "Else" } }))).toBe("409 already_made");
  vault.clock.now += 300;
  expect(refusal(await send())).toBe("409 already_made");
});

test.each([
  ["its entry changes", ({ entry }) => vault.signed("PUT", `/api/entries/${entry.id}/scopes`, { scopes: "" })],
  ["its admin changes", ({ admin }) => vault.signed("PUT", `/api/agents/${admin.id}`, { all_access: false })],
  ["its key is removed", ({ admin }) => vault.signed("DELETE", `/api/webauthn/credentials/${admin.key.id}`)],
  ["its session ends", ({ session }) => vault.call("DELETE", "/api/session", session)],
])("a revealed value is not given again once %s", async (_, end) => {
  const admin = await vault.addAdmin("Viewer", { all_access: true });
  const session = await vault.signIn(admin.key);
  const entry = await vault.addEntry("Shown", undefined, admin.scope);
  const send = await repeatable("POST", `/api/entries/${entry.id}/reveal`, {}, session);
  ok(await send());
  expect((await send()).text).toContain("secret of Shown");
  ok(await end({ entry, admin, session }));
  expect(refusal(await send())).toBe("409 already_made");
});

test("tries that race make the change once or not at all, and each says which", async () => {
  const send = await repeatable("POST", "/api/agents", { name: "Raced" });
  const replies = await Promise.all([send(), send(), send()]);
  const made = ok(await vault.get("/api/agents")).filter(({ name }) => name === "Raced");
  expect(made.length).toBeLessThan(2);
  expect(replies.map(({ status }) => status)).toEqual(Array(3).fill(made.length === 1 ? 201 : 403));
});

test("an admin that replaces its own token still gets the new one", async () => {
  const admin = await vault.addAdmin("Rotating");
  const { client } = cutClient(vault, admin.token, hasChangeId);
  const { token } = await client.apply(changes.rotateToken(admin.id), signerOf(admin));
  expect(ok(await vault.get("/api/whoami", { token })).id).toBe(admin.id);
});

test("a parked change outlasts a 502 on parking and on its result, which the approver never gets", async () => {
  const parked = await cutClient(vault, vault.owner.token, hasChangeId).client.park(changes.createAgent({ name: "P" }));
  expect(ok(await vault.get("/api/requests?status=pending")).map(({ id }) => id)).toEqual([parked.id]);
  await approveParked(vault, parked.id);
  const { client, lost } = cutClient(vault, vault.owner.token, (_, { body }) => body.includes("cvt_"));
  const { result } = await awaitApproval(client, parked);
  expect(lost[0].body).toContain(result.body.token);
  expect((await client.getRequest(parked.id, randomUUID())).result).toBeUndefined();

  const change = changes.createAgent({ name: "Q" });
  const { id } = ok(await vault.call("POST", "/api/requests", { ...vault.owner, body: { kind: "change", ...change } }));
  const approver = cutClient(vault, vault.owner.token, hasChangeId);
  const approved = await approver.client.approveParked(id, change, signerOf(vault.owner));
  expect(approved).toEqual(JSON.parse(approver.lost[0].body));
  expect(JSON.stringify(approved)).not.toContain("cvt_");
});

test("a recovery and a registration return the tokens that they made", async () => {
  const own = await freshVault();
  const { key } = ok(await own.signed("POST", "/api/registration-keys", { name: "One" }));
  const agent = await cutClient(own, undefined, hasChangeId).client.register(key, "Registered");
  ok(await own.get("/api/whoami", agent));

  const old = newRecovery();
  ok(await own.signed("PUT", "/api/recovery", old));
  const { client, lost } = cutClient(own, undefined, hasChangeId);
  const { challenge_id, options } = await client.enrolmentOptions(old.proof);
  const response = new Authenticator(own.url).create(options);
  const revoke = ["keys", "admin_tokens"];
  const enrolled = await client.enrol({ code: old.proof, challenge_id, response, revoke, recovery: newRecovery() });
  expect(lost[0].body).toContain(enrolled.token);
  ok(await own.get("/api/whoami", enrolled));
});

test("an agent lists its own requests, and no other's", async () => {
  const [asker, other] = [await vault.addAgent("Asker"), await vault.addAgent("Bystander")];
  const { client } = cutClient(vault, asker.token, hasChangeId);
  const { id } = await client.requestAccess({ entries: ["Payroll"], reason: "To work", ttl_seconds: 60 });
  expect(await client.listOwnRequests()).toMatchObject([{ id }]);
  expect(ok(await vault.get("/api/own-requests", other))).toEqual([]);
});
