// The vault trades an entry's key for a short-lived credential.
import { generateKeyPairSync } from "node:crypto";
import { createAppAuth } from "@octokit/auth-app";
import { Octokit } from "@octokit/rest";
import { decodeJwt, jwtVerify } from "jose";
import { beforeEach, describe, expect, test } from "vitest";
import { sharedIssuer } from "../support/issuer.ts";
import { sendJson, sharedMockServer } from "../support/mock-server.ts";
import { AWS_KEY, ROLE, sharedSts } from "../support/sts.ts";
import { ok, sharedVault } from "../support/vault.ts";

const vault = sharedVault({ env: { COVAULT_ALLOW_PRIVATE: "1" } });
let agent;
let answer;
const service = sharedMockServer((call, response) => answer(call, response));

beforeEach(async () => {
  agent = await vault.addAgent("Night build");
  service.seen.length = 0;
  answer = ({ headers }, response) => sendJson(response, 200, { got: headers.authorization });
});

function create(key, broker, more = {}) {
  const fields = { key: { use_only: true, value: key }, ...more };
  return vault.signed("POST", "/api/entries", {
    name: "Minted",
    scopes: agent.scope,
    fields,
    broker: { field: "key", ...broker },
  });
}
const sentTokens = () => service.seen.map(({ headers }) => headers.authorization);

describe("OAuth client credentials", () => {
  const SECRET = "client:secret/with+marks";
  const issuer = sharedIssuer(vault);
  let requests;
  let entry;
  const call = (method = "GET", body) => vault.call(method, `/broker/${entry.id}/x`, { token: agent.token, body });

  beforeEach(async () => {
    requests = [];
    issuer.server.service.removeAllListeners();
    issuer.server.service.on("beforeTokenSigning", ({ payload }, { headers, body }) => {
      payload.jti = crypto.randomUUID();
      requests.push({ authorization: headers.authorization, ...body });
    });
    const oauth = { auth: "oauth2", client_id: "shop", token_url: `${issuer.url}/token`, scope: "read write" };
    entry = ok(await create(SECRET, { base_url: service.url, methods: ["GET", "POST"], ...oauth }));
  });

  test("a token is minted without a change, scrubbed, and kept encrypted until it is nearly over or the entry is edited", async () => {
    const changeCount = async () => ok(await vault.get("/api/changes", vault.owner)).length;
    const before = await changeCount();
    expect(ok(await call())).toEqual({ got: "Bearer [masked]" });
    const authorization = `Basic ${btoa(`shop:${encodeURIComponent(SECRET)}`)}`;
    expect(requests).toEqual([{ authorization, grant_type: "client_credentials", scope: "read write" }]);
    const token = sentTokens()[0].replace("Bearer ", "");
    expect(decodeJwt(token).scope).toBe("read write");
    expect(JSON.stringify(await vault.db.dump())).not.toContain(token.slice(-30));
    expect(await changeCount()).toBe(before);

    vault.clock.now += 3000;
    ok(await call());
    expect(requests).toHaveLength(1);
    vault.clock.now += 500;
    ok(await call());
    expect(requests).toHaveLength(2);

    ok(await vault.signed("PUT", `/api/entries/${entry.id}`, { broker: { ...entry.broker, client_auth: "post" } }));
    expect(await vault.db.sql("select * from minted where entry_id = ?", entry.id)).toEqual([]);
    ok(await call());
    expect(requests[2]).toMatchObject({ authorization: undefined, client_id: "shop", client_secret: SECRET });
  });

  test("after a 401 the token is renewed once, and the call is made again with its body", async () => {
    ok(await call());
    answer = (_, response) => sendJson(response, 401, { seen: sentTokens().slice(-2), secret: SECRET });
    const refused = await call("POST", { a: 1 });
    expect([refused.status, refused.body]).toEqual([
      401,
      { seen: Array(2).fill("Bearer [masked]"), secret: "[masked]" },
    ]);
    const [first, second, third, ...more] = sentTokens();
    expect([second === first, third === first, more]).toEqual([true, false, []]);
    expect(String(service.seen[2].body)).toBe('{"a":1}');
  });

  const statusesOf = async (count) =>
    (await Promise.all(Array.from({ length: count }, () => call()))).map(({ status }) => status);

  test("calls that race share one mint", async () => {
    expect(await statusesOf(20)).toEqual(Array(20).fill(200));
    expect(requests).toHaveLength(1);
  });

  test("401s cause only a few mints in a minute, and are then passed on", async () => {
    answer = (_, response) => sendJson(response, 401, {});
    for (let i = 0; i < 20; i++) expect((await call()).status).toBe(401);
    expect([requests.length, service.seen.length]).toEqual([4, 23]);
    vault.clock.now += 60;
    await call();
    expect(requests).toHaveLength(5);
  });

  test("a provider that refuses is asked only a few times in a minute, or until the entry is edited", async () => {
    issuer.server.service.on("beforeResponse", (response) => {
      Object.assign(response, { statusCode: 401, body: { error: "invalid_client" } });
    });
    expect(await statusesOf(20)).toEqual(Array(20).fill(502));
    expect((await call()).body).toMatchObject({
      reason: "mint_failed",
      message: expect.stringContaining("invalid_client"),
    });
    expect(requests).toHaveLength(4);

    ok(await vault.signed("PUT", `/api/entries/${entry.id}`, { broker: { ...entry.broker, client_auth: "post" } }));
    for (let i = 0; i < 5; i++) await call();
    expect(requests).toHaveLength(8);
    issuer.server.service.removeAllListeners("beforeResponse");
    vault.clock.now += 60;
    ok(await call());
  });

  test("a provider's refusal is a 502 that says why, without the secret", async () => {
    issuer.server.service.once("beforeResponse", (response, { headers }) => {
      response.statusCode = 401;
      response.body = { error: "invalid_client", error_description: `${SECRET} ${headers.authorization}` };
    });
    const { status, body } = await call();
    expect([status, body.reason]).toEqual([502, "mint_failed"]);
    expect(body.message).toMatch(/answered 401.*: invalid_client: \[masked\] Basic \[masked\]=*$/);
    expect(service.seen).toEqual([]);
  });
});

describe("a GitHub App", () => {
  const { privateKey, publicKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  const narrowing = { repositories: ["site"], permissions: { contents: "write" } };
  const settings = () => ({
    base_url: `${service.url}/api/v3`,
    auth: "github_app",
    app_id: "77",
    installation_id: 5,
    git: {},
  });

  test("lets `gh auth status` try the root of the API, though the entry names no preset", async () => {
    const pem = privateKey.export({ type: "pkcs1", format: "pem" });
    const { id } = ok(await create(pem, { ...settings(), ...narrowing, paths: ["/rate_limit"] }));
    const outcomeOf = async (path) =>
      ok(
        await vault.call("POST", `/api/entries/${id}/try`, { token: vault.owner.token, body: { method: "GET", path } }),
      ).outcome;
    expect([await outcomeOf("/"), await outcomeOf("/user")]).toEqual(["passes", "refused"]);
  });

  test.each(["pkcs1", "pkcs8"])(
    "with a %s key asks as Octokit does, and its token serves the API and git",
    async (type) => {
      const pem = privateKey.export({ type, format: "pem" });
      const expires_at = new Date((vault.clock.now + 3600) * 1000).toISOString();
      answer = (_, response) => sendJson(response, 201, { token: "ghs_installation", expires_at });
      const { id } = ok(await create(pem, { ...settings(), ...narrowing }));
      const headers = { Authorization: `token ${agent.token}` };
      const reply = await fetch(`${vault.url}/broker/${id}/repos/acme/site`, { headers });
      expect(await reply.text()).not.toContain("ghs_installation");
      await (
        await fetch(`${vault.url}/broker/${id}/acme/site.git/info/refs?service=git-upload-pack`, { headers })
      ).text();

      const { request } = new Octokit({ baseUrl: settings().base_url });
      const { repositories: repositoryNames, permissions } = narrowing;
      await createAppAuth({ appId: "77", privateKey: pem, request })({
        type: "installation",
        installationId: 5,
        repositoryNames,
        permissions,
      });

      const [ours, api, git, theirs] = service.seen;
      async function gist({ method, url, headers, body }) {
        const { payload } = await jwtVerify(headers.authorization.split(" ")[1], publicKey, {
          currentDate: new Date(0),
        });
        return [method, url, JSON.parse(body), payload.iss, payload.exp - payload.iat <= 600];
      }
      expect(await gist(ours)).toEqual(await gist(theirs));
      expect([api.url, api.headers.authorization]).toEqual(["/api/v3/repos/acme/site", "Bearer ghs_installation"]);
      expect(git.url).toMatch(/^\/acme\/site.git/);
      expect(git.headers.authorization).toBe(`Basic ${btoa("x-access-token:ghs_installation")}`);
    },
  );

  test("must be narrowed, and a key that is not one is a clear 502", async () => {
    for (const missing of [
      { repositories: undefined },
      { repositories: [] },
      { permissions: undefined },
      { permissions: {} },
    ]) {
      expect((await create("key", { ...settings(), ...narrowing, ...missing })).status).toBe(400);
    }
    const { id } = ok(await create("not a key", { ...settings(), ...narrowing }));
    expect((await vault.get(`/broker/${id}/x`, agent)).body.message).toContain("not an RSA private key");
  });
});

describe("AWS", () => {
  const sts = sharedSts(vault);
  const session_policy = '{"Statement": []}';
  const settings = () => ({
    base_url: sts.url,
    auth: "aws",
    key_id_field: "id",
    role_arn: ROLE,
    region: "eu-west-1",
    session_policy,
  });
  const createAws = (secret, more) => create(secret, { ...settings(), ...more }, { id: AWS_KEY.accessKeyId });
  const credentials = (id, { token } = agent) => vault.call("POST", `/api/entries/${id}/aws-credentials`, { token });

  test("each agent gets the shortest credentials under its own name, and they are in its exposure until they expire", async () => {
    const { id } = ok(await createAws(AWS_KEY.secretAccessKey));
    const first = ok(await credentials(id));
    const [{ accessKeyId: AccessKeyId, secretAccessKey: SecretAccessKey, sessionToken: Token }] = sts.issued;
    const expiry = vault.clock.now + 900;
    expect(first).toEqual({ AccessKeyId, SecretAccessKey, Token, Expiration: new Date(expiry * 1000).toISOString() });
    expect(Object.fromEntries(new URLSearchParams(String(sts.seen[0].body)))).toMatchObject({
      RoleArn: ROLE,
      Policy: session_policy,
      RoleSessionName: `covault-${agent.id}-Night-build`,
      DurationSeconds: "900",
    });
    expect(ok(await credentials(id))).toEqual(first);
    expect(ok(await vault.get("/api/audit?action=entry.mint", vault.owner))).toHaveLength(1);
    expect(ok(await credentials(id, await vault.addAgent("Other", { scopes: agent.scope })))).not.toEqual(first);

    const exposure = async () => ok(await vault.get(`/api/agents/${agent.id}/exposure`, vault.owner))[0];
    expect(await exposure()).toMatchObject({ entry_id: id, credentials_expire_at: expiry, rotate_fields: [] });
    vault.clock.now = expiry;
    expect(await exposure()).not.toHaveProperty("credentials_expire_at");
  });

  test("the entry carries no calls, takes no rules for them, and says why STS refused", async () => {
    expect((await createAws("secret", { methods: ["GET"] })).status).toBe(400);
    const { id } = ok(await createAws("a wrong secret"));
    expect((await vault.get(`/broker/${id}/`, agent)).body.reason).toBe("credentials_only");
    const { status, body } = await credentials(id);
    expect([status, body.message]).toEqual([
      502,
      expect.stringContaining("SignatureDoesNotMatch: Check the key [masked]"),
    ]);
  });
});
