// Turso is a mock here. The databases behind it are sqld's.
import { expect, onTestFinished, test, vi } from "vitest";
import { onceStarted } from "../../src/hosted/providers.ts";
import { MissingDatabase } from "../../src/store/database.ts";
import { Hosted } from "../support/hosted.ts";
import { mockTurso, TURSO_API_TOKEN } from "../support/turso.ts";
import { ok } from "../support/vault.ts";

async function hostedOnTurso() {
  let turso;
  const hosted = new Hosted();
  onTestFinished(() => hosted.stop());
  await hosted.start(async ({ sqld }) => {
    turso = await mockTurso(sqld);
    return { SQLD_ADMIN_URL: "", TURSO_API_URL: turso.url, TURSO_ORGANIZATION: "acme", TURSO_API_TOKEN };
  });
  return { hosted, turso };
}

test("a provisioning that fails at any step can be retried, and leaves no orphan", async () => {
  const { hosted, turso } = await hostedOnTurso();
  const account = await hosted.addAccount("personal");
  for (const [failing, left] of [
    [["create"], 0],
    [["token"], 0],
    [["token", "delete"], 1],
  ]) {
    turso.failing = failing;
    const reply = await hosted.manage("POST", `/${account.id}/vaults`, { slug: "shop" });
    expect([reply.status, reply.body.error, turso.databases.size]).toEqual([502, "upstream_error", left]);
    expect(reply.text).not.toContain("platform-token");
  }
  turso.failing = [];
  const vault = await hosted.addVault(account, "shop");
  hosted.clock.now += 600;
  await hosted.host.upkeep();
  expect(turso.databases.size).toBe(1);
  ok(await vault.get("/api/whoami"));
});

test("provisioning waits for a new database that answers 404, even after it has answered once", async () => {
  const { hosted, turso } = await hostedOnTurso();
  turso.notFound = [true, false, true];
  const vault = await hosted.addVault(await hosted.addAccount("personal"), "shop");
  ok(await vault.get("/api/whoami"));
  expect(turso.notFound).toEqual([]);
  expect(turso.seen.filter(({ method }) => method === "DELETE")).toEqual([]);
});

test("the wait for a new database ends after 45 seconds and 10 tries, and is for a 404 alone", async () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const started = Date.now();
  const missing = vi.fn().mockRejectedValue(new MissingDatabase());
  await Promise.all([expect(onceStarted(missing)).rejects.toThrow("still answers 404"), vi.runAllTimersAsync()]);
  expect([Date.now() - started, missing.mock.calls.length]).toEqual([45_000, 10]);

  const broken = vi.fn().mockRejectedValue(new Error("another fault"));
  await expect(onceStarted(broken)).rejects.toThrow("another fault");
  expect(broken).toHaveBeenCalledOnce();
});
