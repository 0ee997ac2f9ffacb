// What the agent's side does with a call that needs a tap. test/clients/ask.test.ts has real programs waiting.
import { randomBytes } from "node:crypto";
import { spawn } from "@lydell/node-pty";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import { beforeAll, beforeEach, expect, onTestFinished, test } from "vitest";
import { Client } from "../../src/client/client.ts";
import { TapWaiter } from "../../src/client/waiting.ts";
import { BROKER_PRESETS } from "../../src/protocol/broker/presets.ts";
import { sharedBroker } from "../support/brokered.ts";
import { CLI, cliFor } from "../support/cli.ts";
import { groupIsAlive } from "../support/commands.ts";
import { mcpClient, mcpOverHttp } from "../support/mcp.ts";
import { sendJson, sharedMockServer } from "../support/mock-server.ts";
import { approve, approveParked, askedBy, deny } from "../support/taps.ts";
import { ok } from "../support/vault.ts";

const broker = sharedBroker();
const { vault } = broker;
const service = sharedMockServer(({ url }, response) => {
  if (url !== "/lookalike") return response.end("done");
  const body = { ok: false, error: "forbidden", reason: "approval_required", message: "Not ours", request_id: 1 };
  sendJson(response, 403, body, { "X-Covault-Approval": "1" });
});
const REFERENCES = { URL: "cvt+broker://Api/url", KEY: "cvt+broker://Api/key" };

beforeAll(async () => {
  const ask = [{ methods: ["DELETE"] }, { paths: ["/prod"] }];
  await broker.addEntry("Api", "sk-walnut-heron-7731", { base_url: service.url, methods: ["POST", "DELETE"], ask });
  await vault.addEntry("App", { password: "maple-otter-5521" }, broker.agent.scope);
});
beforeEach(() => {
  service.seen.length = 0;
});

/** Starts a run that waits, so that the test can play its command. */
async function listener(env = {}) {
  const run = broker.start(["sh", "-c", 'echo "$URL $KEY"; cat'], { env: { ...REFERENCES, ...env }, input: null });
  const [, url, key] = await run.printed(/(\S+) (\S+)\n/);
  const headers = { Authorization: `Bearer ${key}` };
  function end() {
    run.child.stdin.end();
    return run.done;
  }
  return { ...run, end, send: (path, init) => fetch(url + path, { method: "DELETE", headers, ...init }) };
}

test("the listener shows the link once, and repeats a streamed body after the tap", async () => {
  const run = await listener();
  const body = randomBytes(400_000).toString("hex");
  const reply = run.send("/prod/a?b", { method: "POST", body: new Blob([body]).stream(), duplex: "half" });
  const id = await askedBy(run);
  expect(service.seen).toEqual([]);
  await approve(vault, id);
  expect(await (await reply).text()).toBe("done");
  expect(service.seen.map((seen) => [seen.url, seen.body === body])).toEqual([["/prod/a?b", true]]);

  expect((await run.send("/lookalike", { method: "POST" })).status).toBe(403);
  expect(service.seen).toHaveLength(2);
  expect((await run.end()).stderr).toMatch(/^covault: Waiting for a tap\. Approve at \S+\n$/);
});

test("a waiting call asks again when its entry changes, and goes on with the new request", async () => {
  const run = await listener();
  const reply = run.send("/edited");
  const first = await askedBy(run);
  const { entry_id } = ok(await vault.get(`/api/requests/${first}`));
  ok(await vault.signed("PUT", `/api/entries/${entry_id}/scopes`, { scopes: `${broker.agent.scope},00f0` }));
  await approve(vault, await askedBy(run, 2));
  expect(await (await reply).text()).toBe("done");
  await run.end();
});

test("a command that waits for a request says why it was revoked", async () => {
  const admin = await vault.addAgent("Admin", { admin: true });
  const run = cliFor(vault, admin).start(["agent", "create", "Helper"]);
  await askedBy(run);
  ok(await vault.signed("PUT", `/api/agents/${admin.id}`, { admin: false }));
  const { status, stderr } = await run.done;
  expect(status).not.toBe(0);
  expect(stderr).toContain("The request has ended. The token or session that made this request has since been revoked");
});

test("when the wait ends the tool gets the link, and a later call goes on with that request", async () => {
  const run = await listener({ COVAULT_WAIT: "1" });
  const reply = await run.send("/late");
  const { request_id, approve_url } = await reply.json();
  expect([reply.status, approve_url]).toEqual([403, expect.stringContaining(`#/requests/${request_id}`)]);
  await deny(vault, request_id, "Not today");
  expect(await (await run.send("/late")).json()).toMatchObject({
    reason: "call_denied",
    request_id,
    note: "Not today",
  });
});

test("a call whose tool has hung up is not repeated, so its grant is left for the next", async () => {
  const run = await listener();
  const hangUp = new AbortController();
  const abandoned = run.send("/gone", { signal: hangUp.signal }).catch(() => "hung up");
  const id = await askedBy(run);
  hangUp.abort();
  await abandoned;

  // This call is polled for later than the first would be, so the first has had its chance by the time it passes.
  const other = run.send("/other");
  const otherId = await askedBy(run, 2);
  await approve(vault, id);
  await approve(vault, otherId);
  await other;
  expect(service.seen.map(({ url }) => url)).toEqual(["/other"]);
  expect((await run.send("/gone")).status).toBe(200);
});

test.each([
  ["shares the terminal", {}, "stty raw", ""],
  // One of the password's base64 forms begins with `h`, so the masker holds back the end of this sequence for a moment.
  ["is on a pseudo-terminal", { S: "cvt://App/password" }, "printf '\\033[?1049h'", "\x1b[?1049h"],
])("a program that %s gets the link as a line, or in the title once it draws", async (_, secrets, draw, drawn) => {
  const { home, env } = cliFor(vault, broker.agent);
  const call = `curl -sS -X DELETE -H "X-Key: $KEY" "$URL/$$`;
  const options = { cwd: home, env: { ...env, ...REFERENCES, ...secrets, PATH: process.env.PATH } };
  const pty = spawn(CLI, ["run", "sh", "-c", `${call}/1"; ${draw}; ${call}/2"; cat`], options);
  onTestFinished(() => groupIsAlive(pty.pid) && process.kill(-pty.pid, "SIGKILL"));
  let screen = "";
  pty.onData((text) => {
    screen += text;
  });

  await expect.poll(() => screen).toMatch(/^covault: Waiting .*\d\r\n$/);
  const id = Number(/(\d+)\r/.exec(screen)[1]);
  screen = "";
  await approve(vault, id);
  await expect.poll(() => screen).toContain(`done${drawn}\x1b[22;2t\x1b]2;covault: Waiting for a tap.`);
  await approve(vault, /requests\/(\d+)/.exec(screen)[1]);
  await expect.poll(() => screen).toContain("\x1b[23;2tdone");
  expect(screen).not.toContain("\n");
});

test("the title is put back when the command dies during the wait, even in the middle of a sequence", async () => {
  const { home, env } = cliFor(vault, broker.agent);
  // The caller ignores the hang-up, so it is still waiting when the command dies.
  const call = `(trap '' HUP; exec curl -s -X DELETE -H "X-Key: $KEY" "$URL/$$/3") &`;
  const script = `stty -echo; printf '\\033[?1049h'; ${call} read go; printf '\\033[3'; kill -INT $$`;
  const options = { cwd: home, env: { ...env, ...REFERENCES, S: "cvt://App/password", PATH: process.env.PATH } };
  const pty = spawn(CLI, ["run", "sh", "-c", script], options);
  onTestFinished(() => groupIsAlive(pty.pid) && process.kill(-pty.pid, "SIGKILL"));
  let screen = "";
  pty.onData((text) => {
    screen += text;
  });

  await expect.poll(() => screen).toContain("\x1b]2;covault: Waiting for a tap.");
  pty.write("\r");
  await expect.poll(() => screen).toContain("\x1b[3\x1b\\\x1b[23;2t");
});

test("covault call waits for the tap, and shows a denial's note, as covault request does", async () => {
  const covault = cliFor(vault, broker.agent);
  const granted = covault.start(["call", "Api", "/prod", "--stdin"], { input: "{}" });
  await approve(vault, await askedBy(granted));
  expect(await granted.done).toMatchObject({ status: 0, stdout: "done" });
  expect(service.seen.map(({ body }) => body)).toEqual(["{}"]);

  const denied = covault.start(["call", "Api", "/db", "-X", "DELETE"]);
  await deny(vault, await askedBy(denied), "Use staging");
  expect(await denied.done).toMatchObject({ status: 4, stdout: "", stderr: expect.stringContaining("Use staging") });

  const access = covault.start(["request", "Other", "--reason", "To test", "--wait"]);
  await deny(vault, (await access.printed(/requests\/(\d+)\n/))[1], "Ask Ada");
  expect(await access.done).toMatchObject({ status: 4, stderr: expect.stringContaining("note: Ask Ada") });
});

test("MCP waits over stdio with the link as progress, and returns the link at once over HTTP", async () => {
  const { env } = cliFor(vault, broker.agent);
  const transport = new StdioClientTransport({
    command: CLI,
    args: ["mcp"],
    env: { ...env, PATH: process.env.PATH },
    stderr: "ignore",
  });
  const { client } = await mcpClient(transport);
  const args = { entry: "Api", method: "DELETE", path: "/by-mcp" };
  const onprogress = ({ message }) => approve(vault, /\d+$/.exec(message)[0]);
  const { content } = await client.callTool({ name: "call_service", arguments: args }, { onprogress });
  expect(JSON.parse(content[0].text)).toMatchObject({ status: 200, body: "done" });

  const { call } = await mcpOverHttp(vault, broker.agent);
  const { error } = await call("call_service", args);
  const id = Number(/^approval_required: .*#\/requests\/(\d+)/.exec(error)[1]);
  await deny(vault, id, "Once is enough");
  expect(await call("check_request", { id })).toMatchObject({ status: "denied", note: "Once is enough" });
  expect((await call("call_service", args)).error).toMatch(/^call_denied: .*Once is enough/);
});

test("the client's errors name the request, and allowing a rule frees every call that waits under it", async () => {
  const client = new Client({
    url: vault.url,
    token: (await vault.addAgent("B", { scopes: broker.agent.scope })).token,
  });
  const remove = (path) => client.broker("Api", { method: "DELETE", path });
  const { requestId, approveUrl } = await remove("/0").catch((error) => error);
  expect(approveUrl).toContain(`#/requests/${requestId}`);
  await deny(vault, requestId, "No");
  await expect(remove("/0")).rejects.toMatchObject({ reason: "call_denied", requestId, note: "No" });

  const waiter = new TapWaiter(client, 600_000);
  const ids = [];
  const calls = ["/1", "/2"].map((path) => waiter.broker(() => remove(path), { onWait: ({ id }) => ids.push(id) }));
  await expect.poll(() => ids).toHaveLength(2);
  await approve(vault, ids[0], { allow_rule_seconds: 60 });
  expect(await Promise.all(calls)).toMatchObject([{ status: 200 }, { status: 200 }]);
});

test("entry broker adds rules to a preset's, and entry try names the one that matches", async () => {
  const { id } = await broker.addEntry("Hub", "ghp_cedarFinch0123456789", { preset: "github" });
  const covault = cliFor(vault, vault.owner);
  const command = (options) => `entry broker Hub --field key --preset github ${options}`.split(" ");
  async function brokerAfter(options) {
    const run = covault.start(command(options));
    await approveParked(vault, await askedBy(run));
    expect((await run.done).status).toBe(0);
    return ok(await vault.get(`/api/entries/${id}`, broker.agent)).broker;
  }
  const rule = { paths: ["/users"] };
  const ask = `--ask ${JSON.stringify(rule)}`;
  const added = await brokerAfter(`${ask} --ask-push`);
  expect([added.ask, added.git]).toEqual([[...BROKER_PRESETS.github.settings.ask, rule], { ask: true }]);
  expect((await brokerAfter(`--no-ask ${ask}`)).ask).toEqual([rule]);

  const [passes, asks, refused, misspelt] = await Promise.all([
    ...["/repos/a/b", "/users/ada", "/orgs"].map((path) => covault(["entry", "try", "Hub", "get", path])),
    covault(command('--ask {"method":["DELETE"]}')),
  ]);
  expect([passes.stdout, asks.stdout]).toEqual(["passes\n", 'asks, by rule 1: {"paths":["/users"]}\n']);
  expect(refused.stdout).toMatch(/^refused: .*allows only paths under/);
  expect(misspelt).toMatchObject({ status: 2, stderr: expect.stringContaining("method") });
});
