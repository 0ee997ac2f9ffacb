// What has been used, replaced or has expired on the hosted layer stays dead, and stops counting.
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { readHostedConfig } from "../../src/hosted/config.ts";
import { decryptVaultSecrets, encryptVaultSecrets, sql } from "../../src/hosted/control-database.ts";
import { Tenants } from "../../src/hosted/tenants.ts";
import { remoteClient } from "../../src/store/drivers/remote.ts";
import { ROWS_PER_ROUND } from "../../src/store/queries/upkeep.ts";
import { addAuditRecords } from "../support/audit-rows.ts";
import { cliFor } from "../support/cli.ts";
import { Hosted } from "../support/hosted.ts";
import { sendRepeatedly } from "../support/keep-alive.ts";
import { Api, ok, refusal } from "../support/vault.ts";

const hosted = new Hosted();
beforeAll(async () => {
  await hosted.start();
});
afterAll(() => hosted.stop());

async function stored(slug) {
  const config = readHostedConfig({ ...hosted.env, COVAULT_ORIGIN: hosted.url });
  const control = await new Tenants(config, () => hosted.clock.now).control();
  const [[row]] = await control.db.read(sql`select * from vaults where slug = ${slug}`);
  return { control, row, secrets: await decryptVaultSecrets(control, row) };
}

async function inAnotherIsolate(slug) {
  const isolate = await hosted.isolate();
  onTestFinished(isolate.stop);
  const api = new Api(isolate.url.replace("//", `//${slug}.`));
  ok(await api.call("GET", "/api/status"));
  return api;
}

test("a used setup code is erased, also where an earlier release kept it", async () => {
  await hosted.addVault(await hosted.addAccount("personal"), "used");
  const { control, row, secrets } = await stored("used");
  expect(secrets.setupCode).toBeNull();

  const kept = await encryptVaultSecrets(control, row, { ...secrets, setupCode: "kept-by-an-earlier-release" });
  await control.db.write([sql`update vaults set secrets = ${kept} where slug = 'used'`]);
  await inAnotherIsolate("used");
  expect((await stored("used")).secrets).toEqual(secrets);
});

test("replacing an account's token ends the old one and its setup codes, at once in every isolate", async () => {
  const account = await hosted.addAccount("pro");
  const at = (method, path, body, caller) => hosted.manage(method, `/${account.id}${path}`, body, caller);
  const live = await hosted.addVault(account, "live");
  const waiting = ok(await at("POST", "/vaults", { slug: "waiting" }, account));
  const closed = ok(await at("POST", "/vaults", { slug: "closed" }, account));
  ok(await at("DELETE", "/vaults/closed"));
  const elsewhere = await inAnotherIsolate("waiting");

  const env = { COVAULT_HOSTED_URL: hosted.url, COVAULT_OPERATOR_KEY: hosted.operator.token };
  const { stdout } = await cliFor()(["hosted", "account", "rotate", String(account.id), "--json"], { env });
  const renewed = JSON.parse(stdout);
  expect((await at("GET", "", undefined, account)).status).toBe(401);
  expect(ok(await at("GET", "", undefined, renewed))).toMatchObject({ name: "Customer", tier: "pro" });
  expect((await hosted.manage("POST", "/999/token")).status).toBe(404);

  ok(await at("POST", "/vaults/closed/restore"));
  expect(refusal(await new Api(closed.url).enrol(closed.setup_code))).toBe("403 bad_code");
  expect(refusal(await elsewhere.enrol(waiting.setup_code))).toBe("403 bad_code");
  await elsewhere.setUp(ok(await at("POST", "/vaults/waiting/setup-code", undefined, renewed)).setup_code);
  ok(await live.get("/api/whoami"));
  expect((await stored("live")).secrets.setupCode).toBeNull();
});

test("expired agents and their hardware keys do not count against the caps", async () => {
  const account = await hosted.addAccount("personal");
  const vault = await hosted.addVault(account, "busy");
  const usage = async () => ok(await hosted.manage("GET", `/${account.id}`)).vaults[0].usage;
  await vault.addAdmin("Visitor", { expires_at: hosted.clock.now + 600 });
  const minted = { name: "CI", reusable: true, agent_ttl_seconds: 600 };
  const headers = { "X-API-Key": ok(await vault.signed("POST", "/api/registration-keys", minted)).key };
  const register = () => vault.call("POST", "/api/agents/register", { headers, body: { name: "Job" } });
  for (let i = 0; i < 3; i++) ok(await register());
  expect((await register()).status).toBe(402);
  expect(await usage()).toEqual({ agents: 5, keys: 2 });

  hosted.clock.now += 600;
  expect(await usage()).toEqual({ agents: 1, keys: 1 });
  ok(await register());
  await vault.addKey(1);
});

test("an expired agent comes back only if it fits under the caps", async () => {
  const vault = await hosted.addVault(await hosted.addAccount("personal"), "full");
  const expired = await vault.addAgent("Expired", { expires_at: hosted.clock.now + 1 });
  hosted.clock.now++;
  const others = [];
  for (let i = 0; i < 4; i++) others.push(await vault.addAgent("Other"));
  const update = (body) => vault.signed("PUT", `/api/agents/${expired.id}`, body);

  for (const expires_at of [null, hosted.clock.now + 600]) expect((await update({ expires_at })).status).toBe(402);
  expect((await vault.get("/api/whoami", expired)).status).toBe(401);
  ok(await update({ name: "Still expired" }));

  ok(await vault.signed("DELETE", `/api/agents/${others[0].id}`));
  ok(await update({ expires_at: null }));
  ok(await vault.get("/api/whoami", expired));
});

test("scheduled work prunes a backlog of several rounds", async () => {
  await hosted.addVault(await hosted.addAccount("personal"), "backlog");
  const client = remoteClient((await stored("backlog")).secrets.database);
  await addAuditRecords({ sql: (text) => client.execute(text) }, 2.5 * ROWS_PER_ROUND, { at: 0 });
  hosted.clock.now += 86_400;
  await hosted.host.upkeep();
  expect((await client.execute("select id from audit where at = 0")).rows).toHaveLength(0);
});

test("a refusal keeps the connection", async () => {
  expect(await sendRepeatedly(`${hosted.url}/manage/accounts`)).toBe("401 on 1 connection");
  expect(await sendRepeatedly(`${hosted.url}/nowhere`)).toBe("404 on 1 connection");
  expect(await sendRepeatedly(`${hosted.url.replace("//", "//nobody.")}/api/agents`)).toBe("404 on 1 connection");
});
