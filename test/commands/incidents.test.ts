// The commands that an owner runs after an incident.
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { cliFor } from "../support/cli.ts";
import { freshVault, ok } from "../support/vault.ts";

/** Approves the change that a running command parks. `meanwhile` runs while it waits. */
async function approve(vault, { printed, done }, meanwhile) {
  const [, id] = await printed(/#\/requests\/(\d+)/, "stderr");
  await meanwhile?.();
  const session = await vault.signIn();
  const parked = ok(await vault.get(`/api/requests/${id}`, session));
  const headers = await vault.tap(session, parked);
  await vault.call("POST", `/api/requests/${id}/approve`, { token: session.token, headers });
  return done;
}

test("rotating one's own token prints the new one, and saves it in just the profiles that held the old one", async () => {
  const vault = await freshVault();
  const admin = await vault.addAdmin("Second");
  const covault = cliFor(vault);
  for (const [profile, { token }] of Object.entries({ owner: vault.owner, copy: admin, mine: admin })) {
    expect((await covault(["login", "--url", vault.url, "--profile", profile], { input: token })).status).toBe(0);
  }

  const rotated = await approve(vault, covault.start(["agent", "rotate", "Second", "--profile", "mine"]));
  expect(rotated.status).toBe(0);
  expect(ok(await vault.get("/api/whoami", { token: rotated.stdout.trim() })).id).toBe(admin.id);
  expect((await vault.get("/api/whoami", admin)).status).toBe(401);

  // Another agent's new token must not end up in the caller's profile.
  const worker = await vault.addAgent("Worker");
  await approve(vault, covault.start(["agent", "rotate", String(worker.id), "--profile", "mine"]));
  for (const [profile, id] of Object.entries({ owner: 1, copy: admin.id, mine: admin.id })) {
    expect(JSON.parse((await covault(["whoami", "--json", "--profile", profile])).stdout).id).toBe(id);
  }
});

test("one's own new token is printed even if the profiles cannot be updated", async () => {
  const vault = await freshVault();
  const covault = cliFor(vault, vault.owner);
  const folder = join(covault.home, ".config", "covault");
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, "profiles.json"), "damaged");

  const { status, stdout, stderr } = await approve(vault, covault.start(["agent", "rotate", "1"]));
  expect({ status, stderr }).toEqual({ status: 1, stderr: expect.stringContaining("is damaged") });
  expect(ok(await vault.get("/api/whoami", { token: stdout.trim() })).id).toBe(1);
});

test("a parked edit does not undo a change that was made while it waited, and a lock always takes hold", async () => {
  const vault = await freshVault();
  const { id } = await vault.addAgent("Worker");
  const covault = cliFor(vault, vault.owner);
  const edit = (body) => async () => ok(await vault.signed("PUT", `/api/agents/${id}`, body));
  const stale = { status: 6, stderr: expect.stringContaining("stale_version") };

  const set = covault.start(["agent", "set", "Worker", "--scopes", "Worker"]);
  expect(await approve(vault, set, edit({ scopes: "" }))).toMatchObject(stale);
  const lock = covault.start(["agent", "lock", "Worker"]);
  expect((await approve(vault, lock, edit({ max_entries_per_hour: 1 }))).status).toBe(0);
  const unlock = covault.start(["agent", "unlock", "Worker"]);
  expect(await approve(vault, unlock, edit({ max_entries_per_hour: 2 }))).toMatchObject(stale);
  expect(ok(await vault.get(`/api/agents/${id}`))).toMatchObject({ scopes: "", locked: true });
});

test("an invite is listed without its code, and revoked", async () => {
  const vault = await freshVault();
  const { id, code } = ok(await vault.signed("POST", "/api/webauthn/invites", {}));
  const covault = cliFor(vault, vault.owner);
  const { stdout } = await covault(["invite", "list"]);
  expect(stdout).toMatch(new RegExp(`${id} +Owner +Owner`));
  expect(stdout).not.toContain(code);

  expect((await covault(["invite", "revoke", "0".repeat(64)])).status).toBe(5);
  expect((await approve(vault, covault.start(["invite", "revoke", id]))).status).toBe(0);
  expect((await vault.enrol(code)).status).toBeGreaterThanOrEqual(400);
});

test("a deleted agent is found by name, and is listed until what it saw is rotated", async () => {
  const vault = await freshVault();
  const agent = await vault.addAgent("Help desk");
  const entry = await vault.addEntry("Router", undefined, agent.scope);
  ok(await vault.get("/api/entries", agent));
  ok(await vault.signed("DELETE", `/api/agents/${agent.id}`));
  const covault = cliFor(vault, vault.owner);

  expect((await covault(["agent", "list"])).stderr).toContain("Help desk (deleted): 1 to rotate");
  expect(await covault(["agent", "exposure", "help desk"])).toMatchObject({
    stdout: expect.stringContaining("ROTATE password"),
    stderr: expect.stringContaining("Help desk (deleted): 1 to rotate"),
  });
  expect((await covault(["audit", "list", "--agent", "Help desk"])).stdout).toContain("Router");

  const successor = await vault.addAgent("Help desk");
  expect((await covault(["agent", "exposure", "Help desk"])).stderr).toContain(`use its id: ${agent.id}.`);
  ok(await vault.signed("DELETE", `/api/agents/${successor.id}`));
  expect((await covault(["agent", "exposure", "Help desk"])).status).toBe(6);

  ok(await vault.signed("PUT", `/api/entries/${entry.id}`, { fields: { password: "new" } }));
  expect((await covault(["agent", "list"])).stderr).toBe("");
  expect((await covault(["agent", "list", "--deleted"])).stdout).toMatch(/Help desk +\S+ +nothing to rotate/);
});
