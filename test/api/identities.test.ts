import { decodeJwt, SignJWT, UnsecuredJWT } from "jose";
import { beforeEach, expect, test } from "vitest";
import { overlapWarning } from "../../src/client/identity-rules.ts";
import { LIMITS } from "../../src/protocol/limits.ts";
import { tokensOfRule } from "../../src/vault/audit/throttle.ts";
import { sharedIssuer } from "../support/issuer.ts";
import { mockServer, sendJson, sharedMockServer } from "../support/mock-server.ts";
import { ok, sharedVault } from "../support/vault.ts";

const vault = sharedVault({ env: { COVAULT_ALLOW_PRIVATE: "1" } });
const issuer = sharedIssuer(vault);
const stranger = sharedIssuer(vault);
const upstream = sharedMockServer((_, response) => response.end("fine"));
let agent;
let claims;
let rule;

const addRule = (more) =>
  vault.signed("POST", "/api/identities", { agent_id: agent.id, issuer: issuer.url, claims, ...more });
const exchange = (jwt) => vault.call("POST", "/api/identities/token", { body: { jwt } });
const newJob = async (more) => ok(await exchange(await issuer.sign({ ...claims, ...more })));
const outcome = ({ status, body }) => [status, body.reason];
const statusOf = async (job) => (await vault.get("/api/whoami", job)).status;

beforeEach(async () => {
  vault.clock.now += 600;
  agent = await vault.addAgent("CI");
  claims = { repository_id: `${agent.id}`, ref: "refs/heads/main" };
  rule = ok(await addRule());
});

test("a job acts as the agent for an hour, within its scopes, and the log says which job it was", async () => {
  const broker = { base_url: upstream.url, field: "key" };
  const entry = { name: "Deploy", scopes: agent.scope, fields: { key: "the-value" }, broker };
  const { id } = ok(await vault.signed("POST", "/api/entries", entry));
  const other = await vault.addEntry("Other", { key: "other" });
  const job = await newJob({ repository: "acme/site", run_id: "77" });
  expect(job.expires_at).toBe(vault.clock.now + 3600);

  expect(ok(await vault.get(`/api/entries/${id}`, job)).fields).toEqual(entry.fields);
  expect(await (await fetch(`${vault.url}/broker/${id}/`, { headers: { "X-API-Key": job.token } })).text()).toBe(
    "fine",
  );
  expect((await vault.get(`/api/entries/${other.id}`, job)).status).toBe(403);
  expect(ok(await vault.get(`/api/agents/${agent.id}/exposure`, vault.owner))).toMatchObject([{ entry_id: id }]);
  const [record] = ok(await vault.get("/api/audit?action=identity.exchange", vault.owner));
  expect(record).toMatchObject({ agent_id: agent.id, job: { repository: "acme/site", ref: claims.ref, run: "77" } });
  expect(JSON.stringify(await vault.db.dump())).not.toMatch(/acme|refs\/heads/);

  vault.clock.now += 3600;
  expect(await statusOf(job)).toBe(401);
  await vault.host.upkeep();
  expect(await vault.db.sql("select * from sessions where agent_id = ?", agent.id)).toEqual([]);
  expect((await vault.addAgent("Next")).id).toBe(agent.id + 1);
});

test("a token is refused unless its issuer, signature, time, audience and claims are all right", async () => {
  const good = await issuer.sign(claims);
  const { now } = vault.clock;
  const cases = [
    ["identity_malformed", new UnsecuredJWT(decodeJwt(good)).encode()],
    [
      "identity_malformed",
      await new SignJWT(decodeJwt(good)).setProtectedHeader({ alg: "HS256" }).sign(new Uint8Array(32)),
    ],
    ["identity_malformed", await issuer.sign({ ...claims, exp: undefined })],
    ["identity_expired", await issuer.sign({ ...claims, exp: now })],
    ["identity_expired", await issuer.sign({ ...claims, nbf: now + 120 })],
    ["identity_untrusted", await stranger.sign({ ...claims, iss: issuer.url })],
    ["identity_untrusted", await stranger.sign({ ...claims, iss: upstream.url })],
    ["identity_unmatched", await issuer.sign({ ...claims, aud: "https://other.example" })],
    ["identity_unmatched", await issuer.sign({ ...claims, ref: "refs/heads/main2" })],
    ["identity_unmatched", await issuer.sign({ ...claims, repository_id: agent.id })],
  ];
  upstream.seen.length = 0;
  for (const [reason, jwt] of cases) {
    const reply = await exchange(jwt);
    expect(outcome(reply)).toEqual([401, reason]);
    expect(reply.text).not.toContain("refs/heads");
  }
  expect(upstream.seen).toEqual([]);
  expect(outcome(await exchange("nonsense"))).toEqual([429, "too_many_failures"]);
  ok(await exchange(good));
});

test("strangers at a job's address neither keep it out, nor make the vault call an issuer again and again", async () => {
  ok(await addRule({ issuer: upstream.url }));
  const forged = await stranger.sign({ ...claims, iss: upstream.url });
  upstream.seen.length = 0;
  for (let i = 0; i < 10; i++) await exchange("nonsense");
  for (let i = 0; i < 3; i++) expect(outcome(await exchange(forged))).toEqual([429, "too_many_failures"]);
  expect(upstream.seen).toHaveLength(1);
  // The clock has moved on since the last test, so the issuer's keys are due to be fetched.
  ok(await exchange(await issuer.sign(claims)));
});

test("a token with a jti is exchanged once, even in a race, and a new key of the issuer is fetched", async () => {
  await newJob();
  const { kid } = await issuer.server.issuer.keys.generate("ES256");
  const jwt = await issuer.sign(claims, kid);
  const replies = await Promise.all([exchange(jwt), exchange(jwt), exchange(jwt)]);
  expect(replies.map(outcome).toSorted()).toEqual([[201, undefined], ...Array(2).fill([401, "identity_used"])]);
});

test("a job that is told to wait keeps its identity token, and a replay costs the rule nothing", async () => {
  const used = await issuer.sign(claims);
  ok(await exchange(used));
  await vault.db.sql(
    "update throttles set failures = ? where slot = ?",
    LIMITS.jobTokensPerWindow - 1,
    tokensOfRule(rule.id).slot,
  );
  expect(outcome(await exchange(used))).toEqual([401, "identity_used"]);
  await newJob();

  const jwt = await issuer.sign({ ...claims, exp: vault.clock.now + 3600 });
  const refused = await exchange(jwt);
  expect(outcome(refused)).toEqual([429, "too_many_jobs"]);
  expect(outcome(await exchange(used))).toEqual([401, "identity_used"]);
  vault.clock.now += Number(refused.headers.get("Retry-After"));
  ok(await exchange(jwt));
  expect(outcome(await exchange(jwt))).toEqual([401, "identity_used"]);
});

test("a job's token ends for good with its rule, or when its agent is locked, made an admin or deleted", async () => {
  const edit = async (change) => ok(await vault.signed("PUT", `/api/agents/${agent.id}`, change));
  for (const right of ["locked", "admin"]) {
    const job = await newJob();
    await edit({ [right]: true });
    expect(outcome(await exchange(await issuer.sign(claims)))).toEqual([401, "identity_unmatched"]);
    await edit({ [right]: false });
    expect(await statusOf(job)).toBe(401);
  }

  const job = await newJob();
  const body = { kind: "access", entries: ["x"], reason: "To deploy", ttl_seconds: 60 };
  const request = ok(await vault.call("POST", "/api/requests", { token: job.token, body }));
  ok(await vault.signed("DELETE", `/api/identities/${rule.id}`));
  expect(await statusOf(job)).toBe(401);
  const approval = await vault.signed("POST", `/api/requests/${request.id}/approve`, { entry_ids: [1] });
  expect(outcome(approval)).toEqual([409, "maker_gone"]);

  ok(await addRule());
  const last = await newJob();
  ok(await vault.signed("DELETE", `/api/agents/${agent.id}`));
  expect(await statusOf(last)).toBe(401);
  expect(ok(await vault.get("/api/identities", vault.owner)).filter(({ agent_id }) => agent_id === agent.id)).toEqual(
    [],
  );
});

test("an edited row makes a job neither another agent nor a console session", async () => {
  const job = await newJob();
  expect(await statusOf({ token: job.token.replace("_job_", "_ses_") })).toBe(401);
  await vault.db.sql(
    "update sessions set agent_id = ? where agent_id = ?",
    (await vault.addAgent("Other")).id,
    agent.id,
  );
  expect(await statusOf(job)).toBe(401);
});

test("the rule with the most claims applies, and a tie between agents lets nobody in", async () => {
  const agentOf = async (job) => ok(await vault.get("/api/whoami", job)).id;
  const deployer = await vault.addAgent("Deployer");
  ok(await addRule({ agent_id: deployer.id, claims: { ...claims, environment: "live" } }));
  expect([await agentOf(await newJob()), await agentOf(await newJob({ environment: "live" }))]).toEqual([
    agent.id,
    deployer.id,
  ]);
  ok(await addRule({ agent_id: deployer.id }));
  expect(outcome(await exchange(await issuer.sign(claims)))).toEqual([401, "identity_unmatched"]);
});

test("a rule needs a claim that identifies the caller, and an agent that is no admin", async () => {
  const github = "https://token.actions.githubusercontent.com";
  for (const more of [
    { claims: {} },
    { claims: { aud: "x", ref: "refs/heads/main", environment: "live" } },
    { claims: { runner_id: 1, workflow_sha: "abc", ci_config_sha: "abc", job_source: "push" } },
    { issuer: github, claims: { job_workflow_ref: "a/b", made_up: "x" } },
    { issuer: "http://issuer.example" },
    { agent_id: vault.owner.id },
  ]) {
    expect((await addRule(more)).status).toBe(400);
  }
});

test("an issuer whose configuration is not its own gives no keys", async () => {
  ok(await addRule({ issuer: `${stranger.url}/` }));
  const jwt = await stranger.sign({ ...claims, iss: `${stranger.url}/` });
  expect(outcome(await exchange(jwt))).toEqual([401, "issuer_unreachable"]);
});

test("jobs that race share one fetch of the issuer's keys, and unknown keys cause only a few more in a minute", async () => {
  const mirror = await mockServer(({ url }, response) => {
    const configuration = { issuer: mirror.url, jwks_uri: `${mirror.url}/keys` };
    sendJson(response, 200, url === "/keys" ? { keys: issuer.server.issuer.keys.toJSON() } : configuration);
  });
  const fetches = () => mirror.seen.filter(({ url }) => url === "/keys").length;
  ok(await addRule({ issuer: mirror.url }));
  await Promise.all(Array.from({ length: 20 }, () => newJob({ iss: mirror.url })));
  expect(fetches()).toBe(1);

  const unknown = await stranger.sign({ ...claims, iss: mirror.url });
  for (let i = 0; i < 5; i++) await exchange(unknown);
  await Promise.all(Array.from({ length: 20 }, () => exchange(unknown)));
  expect(fetches()).toBe(1 + LIMITS.retriesPerMinute);
});

test("the log names each genuine job that is refused, and never takes a forged one's word", async () => {
  const second = await vault.addAgent("Second");
  ok(await addRule({ agent_id: second.id }));
  const refused = [
    await exchange(await issuer.sign({ ...claims, repository: "acme/tied" })),
    await exchange(await issuer.sign({ repository: "acme/one" })),
    await exchange(await issuer.sign({ repository: "acme/two" })),
  ];
  expect(refused.map(outcome)).toEqual(Array(3).fill([401, "identity_unmatched"]));
  await exchange(await stranger.sign({ ...claims, iss: issuer.url, repository: "acme/forged" }));
  const records = ok(await vault.get("/api/audit?action=identity.exchange&limit=4", vault.owner));
  expect(records.map(({ reason, job }) => [reason, job?.repository])).toEqual([
    ["identity_untrusted", undefined],
    ["identity_unmatched", "acme/two"],
    ["identity_unmatched", "acme/one"],
    ["identity_ambiguous", "acme/tied"],
  ]);
  expect(JSON.stringify(await vault.db.dump())).not.toContain("acme");
});

test.each([
  [{ a: 1, b: 2 }, /will be refused/],
  [{ a: 1, b: 2, c: 3 }, /will stop acting as that agent/],
  [{ a: 1 }, /will go on acting as that agent/],
  [{ a: 1, b: 3 }, /^$/],
])("a rule with the claims %j for another agent is warned of as %s", (claims, warning) => {
  const existing = { id: 7, agent_id: 2, issuer: "i", audience: "v", claims: { a: 1, b: 2 } };
  expect(overlapWarning({ ...existing, agent_id: 3, claims }, [existing]) ?? "").toMatch(warning);
  expect(overlapWarning({ ...existing, claims }, [existing])).toBeUndefined();
});
