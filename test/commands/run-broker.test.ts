// The listener of `covault run`. test/clients/ puts real programs in front of it.
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { sharedBroker } from "../support/brokered.ts";
import { scratchFolder } from "../support/commands.ts";
import { sendJson, sharedMockServer } from "../support/mock-server.ts";

const SECRET = "sk-walnut-heron-7731";
const broker = sharedBroker();
let unfinished;
function beginAnswer(response) {
  unfinished = response;
  response.write("the first half");
}
const service = sharedMockServer(({ url, headers }, response) => {
  if (url === "/v1/old") response.writeHead(302, { Location: "/v1/new" }).end();
  else if (url === "/v1/away") response.writeHead(302, { Location: "/downloads/1" }).end();
  else if (url === "/v1/half") beginAnswer(response);
  else sendJson(response, 200, { url, got: headers.authorization }, { Link: `<${service.url}/v1/p?n=2>; rel="next"` });
});

beforeAll(async () => {
  const base_url = `${service.url}/v1`;
  await broker.addEntry("Api", SECRET, { base_url, methods: ["GET", "POST"] });
  await broker.addEntry("Model", SECRET, { base_url, preset: "openai" });
  await broker.addEntry("Other model", SECRET, { base_url, preset: "openai" });
  await broker.addEntry("Bot", SECRET, { base_url: `${service.url}/bot{secret}`, preset: "telegram" });
  await broker.vault.addEntry("Plain", { password: "not-brokered" }, broker.agent.scope);
});

const referencesTo = (entry) => ({ URL: `cvt+broker://${entry}/url`, KEY: `cvt+broker://${entry}/key` });

/** Starts a run that waits, so that the test can play its command. */
async function listener(entry = "Api") {
  const run = broker.start(["sh", "-c", 'echo "$URL $KEY"; cat'], { env: referencesTo(entry), input: null });
  const [, url, key] = await run.printed(/(\S+) (\S+)\n/);
  const end = () => {
    run.child.stdin.end();
    return run.done;
  };
  return { url, key, end, headers: { Authorization: `Bearer ${key}` } };
}

/** Unlike fetch, this sends the path and the Host as they are given. */
async function statusOf(url, options) {
  const [reply] = await once(request(url, options).end(), "response");
  return reply.resume().statusCode;
}

test("the key works wherever a client puts it, and the service gets only the secret", async () => {
  const { url, key } = await listener();
  const calls = [
    ["/a", { headers: { Authorization: `token ${key}` } }],
    ["/a", { headers: { Authorization: `Basic ${btoa(`me:${key}`)}` } }],
    ["/a", { headers: { "X-Goog-API-Key": key } }],
    [`/a?key=${key}`, {}],
    ["/a", { method: "POST", body: new URLSearchParams({ token: key, text: "hi" }) }],
  ];
  for (const [path, options] of calls) {
    const reply = await fetch(url + path, options);
    expect(await reply.json()).toEqual({ url: "/v1/a", got: expect.stringContaining("[masked]") });
    expect(service.seen.at(-1).headers.authorization).toBe(`Bearer ${SECRET}`);
  }
  expect(service.seen.at(-1).body).toBe("text=hi");
  expect(JSON.stringify(service.seen)).not.toContain(key);
  expect(JSON.stringify(service.seen)).not.toContain(broker.agent.token);
});

test("a key in the path gives way to the secret", async () => {
  const { url, key } = await listener("Bot");
  expect((await fetch(`${url}/bot${key}/getMe`)).status).toBe(200);
  expect(service.seen.at(-1).url).toBe(`/bot${SECRET}/getMe`);
});

test("another key, another Host and a way out of the broker are refused, and the key dies with the run", async () => {
  const [{ url, headers, end }, otherRun] = await Promise.all([listener(), listener()]);
  const callsBefore = service.seen.length;
  expect(await statusOf(url, {})).toBe(401);
  expect(await statusOf(url, { headers: otherRun.headers })).toBe(401);
  expect(await statusOf(url, { headers: { Authorization: `Bearer ${broker.agent.token}` } })).toBe(401);
  expect(await statusOf(url, { headers: { ...headers, Host: "rebound.test" } })).toBe(403);
  for (const path of ["/../../api/entries", "/%2e%2E/.%2e/api/entries", "/..\\..\\api/entries"]) {
    expect(await statusOf(url, { headers, path }), path).toBe(403);
  }
  expect(service.seen).toHaveLength(callsBefore);

  expect((await end()).status).toBe(0);
  await expect(statusOf(url, { headers, agent: false })).rejects.toThrow("ECONNREFUSED");
});

test("redirects and links within the service lead to the listener, and others to their own place", async () => {
  const { url, headers } = await listener();
  const followed = await fetch(`${url}/old`, { headers });
  expect(followed.url).toBe(`${url}/new`);
  expect(followed.status).toBe(200);
  expect(followed.headers.get("Link")).toBe(`<${url}/p?n=2>; rel="next"`);

  const away = await fetch(`${url}/away`, { headers, redirect: "manual" });
  expect(away.headers.get("Location")).toBe(`${service.url}/downloads/1`);
});

test("a body is passed on before it has ended, in each direction", async () => {
  const upstream = createServer();
  await once(upstream.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => upstream.close().closeAllConnections());
  const base_url = `http://127.0.0.1:${upstream.address().port}`;
  await broker.addEntry("Stream", SECRET, { base_url, methods: ["POST"] });
  const { url, headers } = await listener("Stream");

  const upload = request(`${url}/events`, { method: "POST", headers });
  upload.write("up ".repeat(1000));
  const [received, answer] = await once(upstream, "request");
  await once(received, "readable");
  upload.end("end");
  expect(await text(received)).toBe(`${"up ".repeat(1000)}end`);

  answer.writeHead(200, { "Content-Type": "text/event-stream" }).write("data: 1\n\n");
  const [reply] = await once(upload, "response");
  await once(reply, "readable");
  answer.end("data: 2\n\n");
  expect(await text(reply)).toBe("data: 1\n\ndata: 2\n\n");
});

test("--broker and an env file set variables, and none holds the secret or the token", async () => {
  const file = join(scratchFolder(), ".env");
  writeFileSync(file, "CHAT={{ cvt+broker://Model/url }}/chat\nOPENAI_API_KEY=cvt://Model/key\n");
  const args = ["--broker", "Model", "--broker", "Bot", "--env-file", file, "--no-mask", "env"];
  const { stdout, stderr } = await broker.run(args, { env: { no_proxy: "", NO_PROXY: "inside.test" } });
  const [, url] = /^OPENAI_BASE_URL=(http:\/\/127\.0\.0\.1:\d+)$/m.exec(stdout);
  expect(stderr).toBe("");
  expect(stdout).toContain(`CHAT=${url}/chat\n`);
  expect(stdout).toMatch(/^OPENAI_API_KEY=covault_stand_in_/m);
  expect(stdout).toMatch(/^TELEGRAM_BOT_TOKEN=covault_stand_in_/m);
  expect(stdout).toContain("no_proxy=inside.test,127.0.0.1,localhost\n");
  expect(stdout).not.toContain(SECRET);
  expect(stdout).not.toContain(broker.agent.token);
});

test.each([
  [[], { KEY: "cvt://Api/key" }, 4, "cvt+broker://ENTRY/key"],
  [[], { KEY: "cvt+broker://Api/password" }, 2, "The reference in KEY"],
  [["--broker", "Plain"], {}, 5, "has no broker"],
  [["--broker", "Api"], {}, 2, "has no preset"],
  [["--broker", "Model", "--broker", "Other model"], {}, 6, "would both set OPENAI_BASE_URL"],
])("with %j and %j, the command does not start", async (args, env, status, message) => {
  const result = await broker.run([...args, "echo", "started"], { env });
  expect(result).toMatchObject({ status, stdout: "", stderr: expect.stringContaining(message) });
});

test("an answer that ends in good order with the vault's notice, as on a Worker, is broken off", async () => {
  const { url, headers } = await listener();
  const reply = await fetch(`${url}/half`, { headers });
  unfinished.end("\n[Covault: this answer was cut short]\n");
  await expect(reply.text()).rejects.toThrow();
});

test("a run without a broker does not load what a listener needs", async () => {
  const probe = join(scratchFolder(), "probe.cjs");
  writeFileSync(
    probe,
    'process.on("exit", () => require("node:fs").writeSync(1, process.moduleLoadList.join("\\n")));',
  );
  const { stdout } = await broker.run(["true"], { env: { NODE_OPTIONS: `--require ${probe}` } });
  expect(stdout).toMatch(/^NativeModule child_process$/m);
  expect(stdout).not.toMatch(/^NativeModule http$/m);
});

test("a copy of the vault's token in another variable is warned of, and not quoted", async () => {
  const { stderr } = await broker.run(["--broker", "Model", "true"], { env: { COPY: broker.agent.token } });
  expect(stderr).toContain("COPY holds the vault's token");
  expect(stderr).not.toContain(broker.agent.token);
});
