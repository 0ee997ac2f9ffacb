// Uses what format 2 added: brokers, grants, minted credentials, identity rules, pairings, notices and a whole hosted layer.
// fixture-every-row.test.ts has what the formats share. The entries named `preset-…` hold real services' addresses, so
// they are only ever tried, which sends nothing.
import { importJWK, jwtVerify } from "jose";
import { Webhook } from "standardwebhooks";
import { describe, expect, onTestFinished, test } from "vitest";
import { sqldProvider } from "../../src/hosted/providers.ts";
import { remoteClient } from "../../src/store/drivers/remote.ts";
import { cliFor } from "../support/cli.ts";
import { callBroker, mockServices, pushRef } from "../support/fixture-services.ts";
import { Fixture, SOURCES, storedKey } from "../support/fixtures.ts";
import { Hosted } from "../support/hosted.ts";
import { isSignedWith } from "../support/sts.ts";
import { approve } from "../support/taps.ts";
import { Api, ok, refusal } from "../support/vault.ts";

const fixture = new Fixture("format-2-every-row");
const hostedFixture = new Fixture("format-2-hosted");
const { keys } = fixture;
const { ids } = keys;
const caller = fixture.as("caller");

const ASKS = "403 approval_required";
const outcome = (reply) => (reply.status === 200 ? "passes" : refusal(reply));
const basic = (username, password) => `Basic ${btoa(`${username}:${password}`)}`;

async function open(source) {
  const services = await mockServices(keys.servicesUrl, { now: keys.now }, "new");
  const vault = await fixture.open(source, { COVAULT_ALLOW_PRIVATE: "1" });
  return {
    vault,
    services,
    call: async (line, body) => outcome(await callBroker(vault, caller, line, body)),
    push: async (entry, ref) => outcome(await pushRef(vault, caller, `${entry}/acme/site.git`, `refs/heads/${ref}`)),
    /** What the service gets for a call that passes. */
    async sentFor(line, who = caller) {
      ok(await callBroker(vault, who, line));
      const { url, headers } = services.seen.at(-1);
      return { url, ...headers };
    },
    awsCredentials: async () => ok(await vault.call("POST", `/api/entries/${ids.brokers.AWS}/aws-credentials`, caller)),
  };
}

test("no table of format 2 is empty in the fixtures", async () => {
  const rowCounts = async (from, file) => {
    const { tables } = await from.read(file);
    return Object.fromEntries(Object.entries(tables).map(([name, rows]) => [name, rows.length]));
  };
  const counts = {
    ...(await rowCounts(hostedFixture, "closed.db")),
    ...(await rowCounts(hostedFixture, "control.db")),
    ...(await rowCounts(fixture, "vault.db")),
  };
  expect(counts).toMatchObject({ schema_migrations: 15, hosted_closed: 1, control: 1 });
  expect(Object.keys(counts).filter((table) => counts[table] === 0)).toEqual([]);
});

describe.each(SOURCES)("in the %s of format 2", (source) => {
  test("each broker sends its secret in its own way, and keeps to its rules", async () => {
    const { vault, call, push, sentFor } = await open(source);
    const fetchOf = (entry) => `GET ${entry}/acme/site.git/info/refs?service=git-upload-pack`;
    const sent = {
      "GET Header/x": { url: "/header/x", "x-service-key": "Key key-of-Header" },
      "GET Basic/x": { authorization: basic("robot", "key-of-Basic") },
      "GET Query/x": { url: "/query/x?api_key=key-of-Query" },
      "GET Path/x": { url: "/botkey-of-Path/x" },
      "GET Twilio/2010-04-01/Accounts.json": { authorization: basic("made-up-user", "key-of-Twilio") },
      "GET Stripe/v1/customers": { url: "/stripe/v1/customers", authorization: "Bearer key-of-Stripe" },
      "GET GitHub/repos/acme/site": { url: "/github/api/v3/repos/acme/site", authorization: "Bearer key-of-GitHub" },
      "GET GitLab/projects": { url: "/gitlab/api/v4/projects", authorization: "Bearer key-of-GitLab" },
      [fetchOf("GitHub")]: { authorization: basic("x-access-token", "key-of-GitHub") },
      [fetchOf("GitLab")]: { authorization: basic("oauth2", "key-of-GitLab") },
      [fetchOf("Git")]: { authorization: basic("x-access-token", "key-of-Git") },
    };
    for (const [line, expected] of Object.entries(sent)) expect(await sentFor(line), line).toMatchObject(expected);

    expect([await call("DELETE Asks/db/scratch"), await call("DELETE Asks/db/other")]).toEqual(["passes", ASKS]);
    expect([await call("POST Header/x"), await call("GET Asks/elsewhere")]).toEqual([
      "403 method_not_allowed",
      "403 path_not_allowed",
    ]);
    expect([await push("GitHub", "agent/two"), await push("Git", "main")]).toEqual(["passes", "passes"]);
    expect([await push("GitHub", "other"), await push("Git", "other")]).toEqual([ASKS, "403 push_not_allowed"]);

    const mutation = (name) => JSON.stringify({ query: `mutation { ${name} { id } }` });
    const trials = [
      ["Asks", "POST /graphql", "passes", mutation("addComment")],
      ["Asks", "POST /graphql", "asks", mutation("dropTable")],
      ["preset-github", "POST /repos/acme/site/issues", "passes"],
      ["preset-github", "PUT /repos/acme/site/pulls/1/merge", "asks"],
      ["preset-gitlab", "GET /projects", "passes"],
      ["preset-gitlab", "DELETE /projects/1", "refused"],
      ["preset-stripe", "POST /v1/customers", "passes"],
      ["preset-stripe", "POST /v1/refunds", "asks"],
      ["preset-twilio", "GET /2010-04-01/Accounts.json", "passes"],
      ["preset-openai", "POST /chat/completions", "passes"],
      ["preset-linear", "POST /graphql", "asks", mutation("issueDelete")],
      ["preset-telegram", "GET /getMe", "passes"],
      ["preset-npm", "PUT /some-package", "refused"],
    ];
    for (const [entry, line, expected, body] of trials) {
      const [method, path] = line.split(" ");
      const request = { ...fixture.as("owner"), body: { method, path, body } };
      const reply = await vault.call("POST", `/api/entries/${ids.brokers[entry]}/try`, request);
      expect(ok(reply).outcome, `${entry} ${line}`).toBe(expected);
    }

    // Format 2 saved paths such as /admin/** and /users/{id}, and read them as plain text. What they match is not pinned
    // here. The entries that hold them must open, and their other rules must hold.
    expect(await sentFor("GET Patterns/status")).toMatchObject({ url: "/patterns/v1/status" });
    expect(await sentFor("GET AllowedPatterns/status")).toMatchObject({ url: "/allowed/v1/status" });
    expect([await call("GET Patterns/billing"), await call("GET AllowedPatterns/other")]).toEqual([
      ASKS,
      "403 path_not_allowed",
    ]);
  });

  test("grants, denials and leases hold, and what was waiting can be approved", async () => {
    const { vault, call, push } = await open(source);
    const once = () => call("DELETE Asks/db/once?force=1", "why");
    expect([await once(), await once(), await call("DELETE Asks/db/spent")]).toEqual(["passes", ASKS, ASKS]);
    expect([await push("GitHub", "once"), await push("GitHub", "once")]).toEqual(["passes", ASKS]);
    expect(await call("DELETE Asks/db/denied")).toBe("403 call_denied");

    expect((await callBroker(vault, caller, "DELETE Asks/db/pending")).body.request_id).toBe(ids.pendingCall);
    await approve(vault, ids.pendingCall);
    await approve(vault, ids.pendingPush);
    expect([await call("DELETE Asks/db/pending"), await push("GitHub", "main")]).toEqual(["passes", "passes"]);

    const revoked = await vault.signed("POST", `/api/requests/${ids.revokedRequest}/approve`, {
      entry_ids: [ids.leased],
    });
    expect(revoked.status).toBe(409);
    const withKey = { headers: { "X-API-Key": keys.resultKey } };
    const { result } = ok(await vault.call("POST", `/api/requests/${ids.parkedRotation}/result`, withKey));
    expect(ok(await vault.get("/api/whoami", result.body)).name).toBe("Rotating admin");

    const underHourlyGrants = async () => [
      await call("POST Asks/jobs/2/run", "another"),
      await call("POST Stripe/v1/refunds", "charge=2"),
      await push("GitHub", "hour"),
    ];
    vault.clock.now += 3599;
    expect(await underHourlyGrants()).toEqual(["passes", "passes", "passes"]);
    vault.clock.now += 1;
    expect(await underHourlyGrants()).toEqual([ASKS, ASKS, ASKS]);

    expect(ok(await vault.get(`/api/entries/${ids.leased}`, caller)).fields).toEqual({ password: "lent" });
    vault.clock.now += 3600;
    expect(refusal(await vault.get(`/api/entries/${ids.leased}`, caller))).toBe("403 out_of_scope");
  });

  test("a grant and a waiting call end when their entry changes", async () => {
    const { vault, call } = await open(source);
    const fields = { key: { use_only: true, value: "live" } };
    ok(await vault.signed("PUT", `/api/entries/${ids.brokers.Asks}`, { fields }));
    expect(ok(await vault.get(`/api/requests/${ids.pendingCall}`))).toMatchObject({
      status: "expired",
      revoked: "entry_changed",
    });
    expect([await call("DELETE Asks/db/once?force=1", "why"), await call("POST Asks/jobs/2/run")]).toEqual([
      ASKS,
      ASKS,
    ]);
    expect(await call("POST Stripe/v1/refunds", "charge=2")).toBe("passes");
  });

  test("what the hardware key approved ends with it, but for what is kept", async () => {
    const { vault, call } = await open(source);
    const path = `/api/webauthn/credentials/${vault.owner.key.id}`;
    const { approvals } = ok(await vault.get(`${path}/approvals`));
    expect(new Set(approvals.map(({ kind }) => kind))).toEqual(
      new Set(["grant", "lease", "identity", "registration_key"]),
    );

    vault.owner.key = await vault.addKey(1);
    ok(await vault.signed("DELETE", path, { keep: [ids.identity] }));
    expect(await call("POST Stripe/v1/refunds", "charge=2")).toBe(ASKS);
    expect(refusal(await vault.get(`/api/entries/${ids.leased}`, caller))).toBe("403 out_of_scope");
    expect(ok(await vault.get("/api/identities"))).toMatchObject([{ id: ids.identity }]);
  });

  test("identity rules admit jobs, webhooks get their queued messages, a canary locks, and the log verifies", async () => {
    const { vault, services } = await open(source);
    const exchange = async (claims) =>
      vault.call("POST", "/api/identities/token", { body: { jwt: await services.sign(claims) } });
    const onMain = { aud: keys.origin, repository_id: "77", ref: "refs/heads/main" };
    for (const claims of [onMain, { aud: "made-up-audience", sub: "project:9", project_id: 9, protected: true }]) {
      expect(ok(await vault.get("/api/whoami", ok(await exchange(claims)))).name).toBe("CI");
    }
    expect(refusal(await exchange({ ...onMain, ref: "refs/heads/other" }))).toBe("401 identity_unmatched");

    vault.clock.now += 60;
    await vault.host.upkeep();
    ok(await vault.signed("POST", `/api/deliveries/${ids.failedDelivery}/redeliver`));
    const receivedBy = (name) => services.seen.find(({ url }) => url === `/hooks/${name}`);
    const texts = { json: '"canary.trip"', ntfy: "Locked", slack: "Locked", groups: '"group.delete"' };
    for (const [name, text] of Object.entries(texts)) {
      await expect.poll(() => receivedBy(name)?.body).toContain(text);
      const { headers, body } = receivedBy(name);
      const signature = new Webhook(keys.webhookSecrets[name]).sign(
        headers["webhook-id"],
        new Date(vault.clock.now * 1000),
        body,
      );
      expect(headers["webhook-signature"], name).toBe(signature);
    }
    expect(receivedBy("ntfy").headers.title).toMatch(/^Covault: /);
    expect(JSON.parse(receivedBy("slack").body)).toHaveProperty("blocks");

    expect(refusal(await vault.get(`/api/entries/${ids.canary}`, caller))).toBe("403 locked");

    const covault = cliFor(vault, vault.owner);
    await covault(["audit", "export", "log"]);
    expect(await covault(["audit", "verify", "log"])).toMatchObject({ status: 0 });
  });
});

test("the backup of format 2, which leaves minted credentials out, mints new ones from its keys", async () => {
  const { services, sentFor, awsCredentials } = await open("backup");
  expect((await sentFor("GET OAuth/x")).authorization).toBe("Bearer new-oauth-token");
  expect((await sentFor("GET App/x")).authorization).toBe("Bearer new-app-token");
  expect((await awsCredentials()).Token).toBe("new-aws-session");

  const [oauth, , app, , sts] = services.seen;
  const formOf = ({ body }) => Object.fromEntries(new URLSearchParams(body));
  expect(formOf(oauth)).toMatchObject({
    client_id: "shop",
    client_secret: "key-of-OAuth",
    scope: "read write",
    audience: "orders",
  });

  const appJwt = app.headers.authorization.replace("Bearer ", "");
  const checks = { issuer: "1234", currentDate: new Date(keys.now * 1000) };
  await jwtVerify(appJwt, await importJWK(keys.appPublicKey, "RS256"), checks);
  expect(app.url).toBe("/api/v3/app/installations/56/access_tokens");
  expect(JSON.parse(app.body)).toEqual({ repositories: ["site"], permissions: { contents: "read" } });

  expect(await isSignedWith(keys.awsKey, sts)).toBe(true);
  expect(formOf(sts)).toMatchObject({
    RoleArn: "arn:aws:iam::000000000000:role/deploy",
    ExternalId: "made-up-external",
    Policy: expect.stringContaining("s3:GetObject"),
  });
});

test("format 2's minted credentials, job tokens, pairings and backup ticket work", async () => {
  const { vault, sentFor, awsCredentials } = await open("database");
  expect((await sentFor("GET OAuth/x")).authorization).toBe("Bearer stored-oauth-token");
  expect((await sentFor("GET App/x")).authorization).toBe("Bearer stored-app-token");
  expect((await awsCredentials()).Token).toBe("stored-aws-session");

  const download = { ...fixture.as("owner"), body: { ticket: keys.backupTicket } };
  expect((await vault.call("POST", "/api/backup/file", download)).text).toContain('"identities"');

  const job = fixture.as("job");
  expect(ok(await vault.get(`/api/entries/${ids.database}`, job)).name).toBe("Database");
  ok(await vault.signed("DELETE", `/api/identities/${ids.identity}`));
  expect((await vault.get("/api/whoami", job)).status).toBe(401);

  // Each pairing brings one entry of its own name, for a new agent or for the agent that asked.
  const agentNames = { pending: "Laptop", approved: "Desktop", pendingEntries: "Caller", approvedEntries: "Caller" };
  for (const [name, agentName] of Object.entries(agentNames)) {
    const { code, key } = keys.pairings[name];
    if (name.startsWith("pending")) ok(await vault.signed("POST", `/api/pairings/${code}/approve`, {}));
    const result = ok(await vault.call("POST", "/api/pairings/result", { headers: { "X-API-Key": key } }));
    const agent = result.token ? result : caller;
    expect(ok(await vault.get("/api/whoami", agent))).toMatchObject({ id: result.agent_id, name: agentName });
    expect((await sentFor(`GET ${name}/x`, agent)).authorization).toBe(`Bearer key-of-${name}`);
  }
});

test("format 2's pairing, which does not say whether a job began it, ends with any rule of its agent", async () => {
  const { vault } = await open("database");
  const { code } = keys.pairings.pendingEntries;
  const { agent_id } = ok(await vault.get(`/api/pairings/${code}`));
  const rule = { agent_id, issuer: keys.servicesUrl, claims: { sub: "job" } };
  const { id } = ok(await vault.signed("POST", "/api/identities", rule));
  ok(await vault.signed("DELETE", `/api/identities/${id}`));
  expect(refusal(await vault.signed("POST", `/api/pairings/${code}/approve`, {}))).toBe("409 maker_gone");
});

/** The hosted layer always runs in workerd, whichever host the other tests are on. Its sqld is not where it was. */
function openHosted() {
  const { now, hostedKey, namespaces } = hostedFixture.keys;
  const hosted = new Hosted();
  hosted.clock.now = now;
  return hosted.start(async ({ sqld }) => {
    onTestFinished(() => hosted.stop());
    const provider = sqldProvider(sqld.settings.SQLD_ADMIN_URL, sqld.settings.SQLD_ADMIN_KEY, { url: sqld.url });
    for (const [file, namespace] of Object.entries(namespaces)) {
      if (namespace !== "default") await provider.create(namespace);
      const client = remoteClient({ url: sqld.url, namespace });
      await hostedFixture.load(file, client);
      client.close();
    }
    return { COVAULT_HOSTED_KEY: hostedKey };
  });
}

test("format 2's hosted layer serves its accounts, and its vaults in each state", async () => {
  const hosted = await openHosted();
  for (const [path, expected] of Object.entries(hostedFixture.readJson("answers.json"))) {
    const { text } = await hosted.get(path, hosted.operator);
    expect(JSON.parse(text.replaceAll(new URL(hosted.url).host, "HOST")), path).toMatchObject(expected);
  }
  const vaultAt = (slug) => new Api(hosted.url.replace("//", `//${slug}.`));
  const account = hostedFixture.as("account");
  const { id } = ok(await hosted.get("/manage/account", account));
  const create = (slug) => hosted.manage("POST", `/${id}/vaults`, { slug }, account);
  expect(ok(await hosted.get("/manage/account", hostedFixture.as("suspended"))).suspended).toBe(true);

  const acme = vaultAt("acme");
  acme.owner = { ...hostedFixture.as("owner"), key: storedKey(acme.url, hostedFixture.keys.hardwareKey) };
  const { values } = ok(await acme.resolve(["cvt://Hosted login/password"], hostedFixture.as("agent")));
  expect(values).toEqual({ "cvt://Hosted login/password": "hosted secret" });
  await acme.addEntry("Added with the stored key");

  const closed = vaultAt("closed");
  expect((await closed.call("GET", "/api/status")).status).toBe(404);
  ok(await hosted.manage("POST", `/${id}/vaults/closed/restore`, undefined, account));
  await closed.setUp(hostedFixture.keys.setupCode);

  // An erased vault's slug stays taken. One whose provisioning died is set free by scheduled work.
  expect([refusal(await create("erased")), refusal(await create("halfway"))]).toEqual(Array(2).fill("409 slug_taken"));
  hosted.clock.now += 600;
  await hosted.host.upkeep();
  const control = remoteClient({ url: hosted.sqld.url, namespace: "default" });
  expect((await control.execute("select slug from vaults where state = 'provisioning'")).rows).toEqual([]);
  control.close();
});
