// A used setup code stays dead, even for someone who can write to the database.
import { mkdirSync, rmSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { captureFaultLog } from "../support/fault-log.ts";
import { SETUP_CODE, startDatabase, startHost, temporaryFolder } from "../support/hosts.ts";
import { putBack } from "../support/put-back.ts";
import { Api, freshVault, newRecovery, ok, refusal } from "../support/vault.ts";

/** A vault that has not been set up, and all of its rows. */
async function unclaimed(options) {
  const vault = await freshVault({ setUp: false, ...options });
  ok(await vault.call("GET", "/api/status"));
  return { vault, before: await vault.db.dump() };
}

/** Another instance, with the same setup code. By default it has a data folder of its own. */
async function another(vault, { folder = temporaryFolder(), db = vault.db, env, host } = {}) {
  const started = await startHost({ ...db, folder }, { ...vault.env, ...env }, vault.clock, { host });
  onTestFinished(async () => {
    await started.stop();
    rmSync(folder, { recursive: true, force: true });
  });
  return Object.assign(new Api(started.url), { folder });
}

async function expectClosed(api, label) {
  expect(refusal(await api.enrol(SETUP_CODE)), label).toBe("403 bad_code");
  expect(ok(await api.call("GET", "/api/status")).setup_required, label).toBe(false);
}

test("any one table of a used vault keeps setup closed, on a host that never saw the setup", async () => {
  const { vault, before } = await unclaimed();
  await vault.setUp();
  await vault.addEntry("Entry");
  await vault.signIn();
  ok(await vault.signed("PUT", "/api/recovery", newRecovery()));
  ok(await vault.signed("POST", "/api/webauthn/invites"));
  ok(await vault.signed("POST", "/api/registration-keys", { name: "CI" }));
  ok(await vault.signed("POST", "/api/webhooks", { url: "https://hooks.example.com", events: ["vault.export"] }));
  ok(await vault.signed("DELETE", `/api/agents/${(await vault.addAgent("Gone")).id}`));
  const used = await vault.db.dump();

  await putBack(vault.db, before);
  const newcomer = await another(vault);
  const tables = `changes agents entries entry_versions webauthn_credentials sessions recovery invites registration_keys
    webhooks former_agents audit`.split(/\s+/);
  for (const table of tables) {
    await putBack(vault.db, { ...before, [table]: used[table] });
    await expectClosed(newcomer, table);
  }
  await putBack(vault.db, before);
  ok(await newcomer.enrol(SETUP_CODE));
});

test("an instance forgets the code once it has seen the setup, whoever made it", async () => {
  const { vault, before } = await unclaimed();
  await vault.setUp();
  const later = await another(vault);
  ok(await later.get("/api/whoami", vault.owner));
  await putBack(vault.db, before);
  await expectClosed(vault);
  await expectClosed(later);
  await expectClosed(await another(vault, { env: { COVAULT_SETUP_DONE: "1" } }));
});

test("the Node host remembers across restarts, but only for that vault", async () => {
  const { vault, before } = await unclaimed({ host: "node" });
  await vault.setUp();
  await putBack(vault.db, before);
  const sameFolder = { folder: vault.db.folder, host: "node" };
  await expectClosed(await another(vault, sameFolder));

  const db = await startDatabase({ remote: false });
  onTestFinished(() => db.stop());
  await (await another(vault, { ...sameFolder, db })).setUp(SETUP_CODE);
});

test("a failure to drop the code is logged and tried again, and the owner still gets the token", async () => {
  const { vault, before } = await unclaimed({ host: "node" });
  const api = await another(vault, { host: "node" });
  const log = captureFaultLog();
  onTestFinished(log.stop);
  rmSync(api.folder, { recursive: true });
  await api.setUp(SETUP_CODE);
  ok(await api.get("/api/whoami"));
  expect(log.faults[0].action).toBe("setup");

  mkdirSync(api.folder);
  await putBack(vault.db, before);
  await expectClosed(api);
  await expectClosed(await another(vault, { folder: api.folder, host: "node" }));
});
