// Commands reach the vault through a gateway that fails now and then, as one does while a vault restarts.
import { request } from "node:http";
import { beforeAll, beforeEach, expect, test } from "vitest";
import { Client } from "../../src/client/client.ts";
import { wallClock } from "../support/browser.ts";
import { cliFor } from "../support/cli.ts";
import { sharedIssuer } from "../support/issuer.ts";
import { sendJson, sharedMockServer } from "../support/mock-server.ts";
import { projectWith } from "../support/project.ts";
import { ok, sharedVault } from "../support/vault.ts";

const vault = sharedVault({ clock: wallClock, env: { COVAULT_ALLOW_PRIVATE: "1" } });
const issuer = sharedIssuer(vault);
const service = sharedMockServer((_, response) => response.end("served"));

const badGateway = (response) => response.writeHead(502).end("Bad Gateway");
const failed = new Set();
let fail;
/** Says whether to drop an answer that the vault has given. */
let loses;

/** It fails the first call of each method and path. */
const gateway = sharedMockServer(({ method, url, headers, body }, response) => {
  if (!failed.has(method + url)) {
    failed.add(method + url);
    return fail(response);
  }
  async function passOn(reply) {
    const answer = Buffer.concat(await reply.toArray());
    if (loses(answer.toString())) badGateway(response);
    else response.writeHead(reply.statusCode, reply.headers).end(answer);
  }
  request(vault.url + url, { method, headers, hostname: "127.0.0.1", agent: false }, passOn).end(body);
});

let agent;
beforeAll(async () => {
  agent = await vault.addAgent("Agent");
  const broker = { base_url: service.url, field: "key", methods: ["GET", "POST"] };
  const entry = { name: "Site", scopes: agent.scope, fields: { key: "maple-otter-5521" }, broker };
  ok(await vault.signed("POST", "/api/entries", entry));
});
beforeEach(() => {
  failed.clear();
  service.seen.length = 0;
  fail = badGateway;
  loses = () => false;
});

const FAULTS = [
  ["a 502", badGateway],
  ["a dropped connection", (response) => response.destroy()],
];

test.each(FAULTS)("init outlasts %s in each of its calls", async (name, fault) => {
  fail = fault;
  const project = projectWith(gateway, name, { ".env": "TOKEN=tangerine-Oboe-4471\n" });
  const { code, done } = await project.beginInit();
  ok(await vault.signed("POST", `/api/pairings/${code}/approve`, {}));
  expect(await done).toMatchObject({ status: 0 });
  expect(failed).toContain("POST/api/pairings/result");
  expect(project.filesHolding("tangerine")).toEqual([]);
});

test("init does not call a pairing denied when its result may have been lost", async () => {
  loses = (answer) => answer.includes('"approved"');
  const project = projectWith(gateway, "lost", { ".env": "TOKEN=tangerine-Oboe-4471\n" });
  const { code, done } = await project.beginInit();
  ok(await vault.signed("POST", `/api/pairings/${code}/approve`, {}));
  expect(await done).toMatchObject({ status: 1, stderr: expect.stringContaining("its result was lost") });
  expect(project.read(".env")).toBe("TOKEN=tangerine-Oboe-4471\n");
});

test.each(FAULTS)("a brokered GET outlasts %s, and a POST is not sent again", async (_, fault) => {
  fail = fault;
  const covault = cliFor(gateway, agent);
  expect(await covault(["call", "Site", "/one"])).toMatchObject({ status: 0, stdout: "served" });

  const env = { U: "cvt+broker://Site/url", K: "cvt+broker://Site/key" };
  const script = 'curl -s --noproxy "*" -H "Authorization: Bearer $K" $U/two';
  expect(await covault(["run", "--", "sh", "-c", script], { env })).toMatchObject({ status: 0, stdout: "served" });

  expect((await covault(["call", "Site", "/three", "-X", "POST"])).status).not.toBe(0);
  expect(service.seen.map(({ url }) => url)).toEqual(["/one", "/two"]);
});

test("a backup's download outlasts a 502, and a lost copy is not blamed on the ticket", async () => {
  const client = new Client({ url: gateway.url, token: vault.owner.token });
  const ticketFor = async (path) => ok(await vault.signed("POST", path)).ticket;
  expect(await client.downloadBackup(await ticketFor("/api/backup"))).toContain("sha256");

  loses = (answer) => !answer.includes("bad_ticket");
  await expect(client.downloadBackup(await ticketFor("/api/backup"))).rejects.toMatchObject({ status: 502 });
  failed.add("POST/api/export/entries");
  await expect(client.exportEntries(await ticketFor("/api/export"))).rejects.toMatchObject({ status: 502 });
});

test("a command does not call a change undone when no try tells", async () => {
  loses = (answer) => answer.includes('"approve_url"');
  const { status, stderr } = await cliFor(gateway, agent)(["request", "Other", "--reason", "To try", "--for", "1h"]);
  expect([status, stderr]).toEqual([7, expect.stringContaining("may have acted on this")]);
});

test("a change is still parked in a vault that has no route to check it", async () => {
  fail = (response) => sendJson(response, 404, { ok: false, error: "not_found", message: "There is no such route." });
  failed.add("POST/api/requests");
  const { printed } = cliFor(gateway, vault.owner).start(["webhook", "create", service.url]);
  await printed(/Waiting for a tap/, "stderr");
  expect(failed).toContain("POST/api/check");
});

const github = sharedMockServer(async (_, response, count) => {
  if (count === 1) badGateway(response);
  else sendJson(response, 200, { value: await issuer.sign({ repository_id: "42" }) });
});

test("a CI job outlasts a 502 from GitHub, and one from the vault", async () => {
  const rule = { agent_id: agent.id, issuer: issuer.url, claims: { repository_id: "42" } };
  ok(await vault.signed("POST", "/api/identities", rule));
  const env = {
    COVAULT_URL: gateway.url,
    ACTIONS_ID_TOKEN_REQUEST_URL: github.url,
    ACTIONS_ID_TOKEN_REQUEST_TOKEN: "request-token",
  };
  expect(await cliFor(gateway)(["list"], { env })).toMatchObject({
    status: 0,
    stdout: expect.stringContaining("Site"),
  });
  expect(failed).toContain("POST/api/identities/token");
});
