// A proxy between the vault and sqld makes the database fail in one way after another.
import { afterEach, beforeAll, expect, onTestFinished, test } from "vitest";
import { captureFaultLog } from "../support/fault-log.ts";
import { startHost } from "../support/hosts.ts";
import { Api, ok, refusal, sharedVault } from "../support/vault.ts";

// Upkeep runs in the background, and logs a fault if it happens to meet an outage. Nothing else may be logged.
beforeAll(() => {
  const log = captureFaultLog();
  return () => {
    log.stop();
    const isOutage = ({ action, fault }) =>
      action === "upkeep" && /out of reach|too busy|quota|damaged|credentials|no such database/.test(fault);
    expect(log.faults.filter((fault) => !isOutage(fault))).toEqual([]);
  };
});

const vault = sharedVault({ remote: true });
let path;

beforeAll(async () => {
  path = `/api/entries/${(await vault.addEntry("Entry", { password: "unrecorded" })).id}`;
});

afterEach(() => {
  vault.db.proxy.recover();
});

async function expectUnavailable(instance) {
  const replies = await Promise.all([
    instance.get(path, vault.owner),
    instance.call("GET", "/api/status"),
    instance.get("/api/entries?limit=0", vault.owner),
  ]);
  expect(replies.map(refusal)).toEqual(Array(3).fill("503 database"));
  return replies;
}

test("a database that is down gives a 503, and service resumes by itself", async () => {
  vault.db.proxy.mode = "down";
  await expectUnavailable(vault);
  vault.db.proxy.recover();
  ok(await vault.get(path));
});

const blocked = { type: "error", error: { code: "BLOCKED", message: "Operation was blocked: not-for-callers" } };
const corrupt = { type: "error", error: { code: "SQLITE_CORRUPT", message: "malformed: not-for-callers" } };

test.each([
  ["bad pages", 200, { baton: null, base_url: null, results: [corrupt, corrupt] }, /damaged. Restore/],
  ["a spent quota", 200, { baton: null, base_url: null, results: [blocked, blocked] }, /quota is spent/],
  ["a bad token", 401, { error: "Unauthorized: not-for-callers" }, /Check LIBSQL_AUTH_TOKEN/],
  ["a bad token that gets a 400", 400, { error: "JWT error: not-for-callers" }, /Check LIBSQL_AUTH_TOKEN/],
  ["a missing database", 404, { error: "Namespace `not-for-callers` doesn't exist" }, /no such database/],
  ["any other 400", 400, { error: "not-for-callers" }, /out of reach/],
])("the 503 for %s names its cause, and quotes nothing", async (_, status, body, cause) => {
  vault.db.proxy.cannedReply = { status, body };
  const reply = await vault.get(path);
  expect(refusal(reply)).toBe("503 database");
  expect(reply.body.message).toMatch(cause);
  expect(reply.text).not.toContain("not-for-callers");
});

test("a database that is silent gives a 503 when the timeout ends, and service resumes by itself", async () => {
  const host = await startHost(vault.db, { ...vault.env, COVAULT_DATABASE_TIMEOUT: "2" }, vault.clock);
  onTestFinished(host.stop);
  const instance = new Api(host.url);
  // On a slow machine a healthy database can miss so short a timeout too, so a read may take several tries.
  const expectService = () => expect.poll(async () => (await instance.get(path, vault.owner)).status).toBe(200);

  await expectService();
  vault.db.proxy.mode = "silent";
  const replies = await expectUnavailable(instance);
  expect(replies.map(({ headers }) => headers.get("Retry-After"))).toEqual(["2", "2", "2"]);
  vault.db.proxy.recover();
  await expectService();
});

test("a value whose disclosure cannot be recorded does not leave", async () => {
  vault.clock.now += 60;
  vault.db.proxy.mode = "read-only";
  for (const reply of [
    await vault.get(path),
    await vault.get("/api/entries"),
    await vault.resolve(["cvt://Entry/password"]),
  ]) {
    expect(reply.status).toBe(503);
    expect(reply.text).not.toContain("unrecorded");
  }
  ok(await vault.get("/api/entries?view=meta"));
});

test("a change whose reply is lost is made once", async () => {
  vault.db.proxy.mode = "lose-reply";
  expect((await vault.signed("POST", "/api/entries", { name: "Once", fields: {} })).status).toBe(503);
  expect(ok(await vault.get("/api/entries?name=Once"))).toHaveLength(1);
});

test("a server that has no connection to give is asked again, and the change is made once", async () => {
  vault.db.proxy.mode = "busy";
  await vault.addEntry("Retried");
  expect(ok(await vault.get("/api/entries?name=Retried"))).toHaveLength(1);
});
