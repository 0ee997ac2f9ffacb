import { afterEach, beforeAll, expect, test } from "vitest";
import { DATABASE_TIME_BUDGET_MS } from "../../src/protocol/limits.ts";
import { ok, refusal, sharedVault } from "../support/vault.ts";

const vault = sharedVault({ remote: true });
let path;

beforeAll(async () => {
  path = `/api/entries/${(await vault.addEntry("Entry", { password: "unrecorded" })).id}`;
});

afterEach(() => {
  vault.db.proxy.mode = "up";
});

test.each(["down", "silent"])("a database that is %s gives a 503, and service resumes by itself", async (mode) => {
  expect(DATABASE_TIME_BUDGET_MS).toBeLessThan(10_000);
  vault.db.proxy.mode = mode;
  const replies = await Promise.all([
    vault.get(path),
    vault.call("GET", "/api/status"),
    vault.get("/api/entries?limit=0"),
  ]);
  expect(replies.map(refusal)).toEqual(Array(3).fill("503 database"));
  vault.db.proxy.mode = "up";
  ok(await vault.get(path));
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
  await vault.addEntry("Patient");
  expect(ok(await vault.get("/api/entries?name=Patient"))).toHaveLength(1);
});
