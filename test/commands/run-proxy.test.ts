// `covault run --proxy`, with curl and Node. test/clients has the other programs.
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { copyFileSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { dirname, join } from "node:path";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { Redirects } from "../../src/cli/run/broker/redirects.ts";
import { sharedBroker } from "../support/brokered.ts";
import { CLI } from "../support/cli.ts";
import { launch, scratchFolder } from "../support/commands.ts";
import { sharedInternet } from "../support/internet.ts";
import { ok } from "../support/vault.ts";

const NAMES = ["api.example.com", "files.example.com", "other.example.com", "api.telegram.org"];
const SECRET = "maple-otter-5521";
const TRUSTING_NOTHING = { SSL_CERT_FILE: "", NODE_EXTRA_CA_CERTS: "", GIT_SSL_CAINFO: "" };

const broker = sharedBroker();
const internet = sharedInternet(NAMES, async (request, response) => {
  const body = Buffer.concat(await request.toArray());
  if (request.url.endsWith("/moved")) return response.writeHead(302, { Location: "https://other.example.com/" }).end();
  const [, next] = /\/to(\/.*)/.exec(request.url) ?? [];
  if (next) return response.writeHead(302, { Location: next }).end();
  if (request.url.endsWith("/idle") && request.socket.wasUsed) return request.socket.destroy();
  request.socket.wasUsed = true;
  if (request.url.endsWith("/pages"))
    response.setHeader("Link", '<https://api.example.com/v1/pages?page=2>; rel="next"');
  response.end(`[${request.headers.host} ${request.headers.authorization ?? "none"}${body.length ? ` ${body}` : ""}]`);
});

let entry;
beforeAll(async () => {
  const base_url = "https://api.example.com/v1";
  entry = await broker.addEntry("Api", SECRET, { base_url, methods: ["GET", "POST"], hosts: ["files.example.com"] });
  await broker.addEntry("Twin", "birch-heron-7703", { base_url });
  await broker.addEntry("Bot", "123:telegram-secret", { preset: "telegram" });
  await broker.addEntry("Local", SECRET, { base_url: `https://127.0.0.1:${internet.port}` });
});

const start = (args, env) => broker.start(["--proxy", ...args], { env: { ...internet.env, ...env } });
const shell = (script, env, entryName = "Api") => start(["--broker", entryName, "sh", "-c", script], env).done;
const node = (script, env) => start(["--broker", "Api", "node", "--input-type=module", "-e", script], env).done;
const authorizations = () => internet.seen.map(({ headers }) => headers.authorization);
const BROKERED = "[api.example.com Bearer [masked]]";

test("a call with no credential, or with the stand-in key, is brokered, masked and recorded", async () => {
  const script = `curl -sS https://api.example.com/v1/one
    curl -sS -H "Authorization: Bearer $KEY" -H "Idempotency-Key: 1" https://api.example.com/v1/two
    curl -sS -d "token=$KEY&a=1" https://api.example.com/v1/three
    curl -sS https://files.example.com/four`;
  expect(await shell(script, { KEY: "cvt+broker://Api/key" })).toMatchObject({
    status: 0,
    stdout: `${BROKERED}${BROKERED}[api.example.com Bearer [masked] a=1][files.example.com Bearer [masked]]`,
    stderr: "",
  });
  expect(authorizations()).toEqual(Array(4).fill(`Bearer ${SECRET}`));
  expect(JSON.stringify(internet.seen)).not.toMatch(/covault_stand_in|cvt_|x-covault|proxy-auth/);
  expect(internet.tunnels).toEqual([]);
  const calls = ok(await broker.vault.get(`/api/audit?action=entry.call&entry_id=${entry.id}`));
  expect(calls).toMatchObject([{ method: "POST", path: "/three" }]);
});

test("a call with a credential of its own, or for another address, goes there as it is, by the user's proxy", async () => {
  const script = `curl -sS -H "Authorization: Bearer mine" https://api.example.com/v1/one
    curl -sS -d "access_token=mine" https://api.example.com/v1/two
    curl -sS -H "X-Api-Key: mine" https://api.example.com/v1/three
    curl -sS "https://api.example.com/v1/four?q=why?&api_key=mine"
    curl -sS https://api.example.com/v10
    curl -sS https://other.example.com/
    curl -sSL https://api.example.com/v1/moved`;
  expect(await shell(script)).toMatchObject({ status: 0, stderr: "" });
  expect(authorizations()).toEqual(["Bearer mine", ...Array(5).fill(undefined), `Bearer ${SECRET}`, undefined]);
  expect(new Set(internet.tunnels)).toEqual(new Set(["api.example.com:443", "other.example.com:443"]));
});

test("a call that is passed on gains no body, and a GET is sent again if its idle connection was closed", async () => {
  const script = "curl -sS -X POST https://api.example.com/v2; curl -sS https://api.example.com/v2/idle";
  expect(await shell(script)).toMatchObject({ stdout: "[api.example.com none]".repeat(2), stderr: "" });
  expect(internet.seen[0].headers).not.toHaveProperty("transfer-encoding");
});

test("a client follows several redirects out of the service, and its stand-in key stays behind", async () => {
  const script = 'curl -sSL -H "Authorization: Bearer $KEY" https://api.example.com/v1/to/hop/to/file';
  expect((await shell(script, { KEY: "cvt+broker://Api/key" })).stdout).toBe("[api.example.com none]");
  expect(authorizations()).toEqual([`Bearer ${SECRET}`, undefined, undefined]);
});

test("only the latest redirects are remembered", () => {
  const redirects = new Redirects([]);
  for (let i = 0; i < 5000; i++) redirects.add(`https://store.example.com/${i}`);
  expect(redirects.originOf("store.example.com", "/0")).toBeUndefined();
  expect(redirects.originOf("store.example.com", "/4999").href).toBe("https://store.example.com/");
});

test("a call that is passed on goes only to a host that the user trusts", async () => {
  const { stderr } = await shell('curl -s -H "Authorization: mine" https://api.example.com/v1', TRUSTING_NOTHING);
  expect(stderr).toContain("api.example.com: A call that is not brokered did not reach");
  expect(internet.seen).toEqual([]);
});

test("a key in the path is brokered, and another key there is not", async () => {
  const script =
    "curl -sS https://api.telegram.org/bot$TELEGRAM_BOT_TOKEN/getMe https://api.telegram.org/bot9:mine/getMe";
  expect((await shell(script, {}, "Bot")).status).toBe(0);
  expect(internet.seen.map(({ url }) => url)).toEqual(["/bot123:telegram-secret/getMe", "/bot9:mine/getMe"]);
});

test("Node's fetch, and a client with an agent and roots of its own, need no change", async () => {
  const script = `
    import https from "node:https";
    import { text } from "node:stream/consumers";
    const reply = await fetch("https://api.example.com/v1/pages");
    console.log(await reply.text(), reply.headers.get("link"));
    const agent = new https.Agent({ keepAlive: true, ca: [] });
    const get = () => new Promise((resolve) => https.get("https://api.example.com/v1/", { agent }, resolve)).then(text);
    console.log(await get(), await get());
    agent.destroy();`;
  expect(await node(script)).toMatchObject({
    status: 0,
    stdout: `${BROKERED} <https://api.example.com/v1/pages?page=2>; rel="next"\n${BROKERED} ${BROKERED}\n`,
    stderr: "",
  });
});

test("NO_PROXY takes no brokered host around the proxy, not even one on loopback", async () => {
  const env = { no_proxy: "kept.test,.example.com,127.0.0.1", NO_PROXY: "" };
  const named = await shell('curl -sS https://api.example.com/v1; echo " $NO_PROXY"', env);
  expect(named.stdout).toBe(`${BROKERED} kept.test,127.0.0.1,localhost\n`);
  await shell(`curl -sS https://127.0.0.1:${internet.port}/`, env, "Local");
  expect(authorizations()).toEqual(Array(2).fill(`Bearer ${SECRET}`));
});

test("a domain that is taken out of NO_PROXY still goes around the user's proxy, with its subdomains", async () => {
  const dns = join(scratchFolder(), "all-on-loopback.cjs");
  writeFileSync(
    dns,
    'const { lookup } = require("dns"); require("dns").lookup = (_, ...rest) => lookup("127.0.0.1", ...rest);',
  );
  const env = { no_proxy: "example.com", NO_PROXY: "example.com", NODE_OPTIONS: `--require ${dns}` };
  const script = `curl -sS https://other.example.com:${internet.port}; curl -s https://notexample.com:${internet.port}`;
  expect((await shell(script, env)).stdout).toBe(`[other.example.com:${internet.port} none]`);
  expect(internet.tunnels).toEqual([`notexample.com:${internet.port}`]);
});

test("a login for npm does not take over a variable that has another entry's key", async () => {
  await broker.addEntry("Registry", SECRET, { preset: "npm", base_url: "https://other.example.com" });
  const HOME = scratchFolder();
  writeFileSync(join(HOME, ".npmrc"), `//other.example.com/:_authToken=\${KEY}\n`);
  const script = 'curl -sS -H "Authorization: Bearer $KEY" https://api.example.com/v1';
  expect((await shell(script, { HOME, KEY: "cvt+broker://Api/key" }, "Registry")).stdout).toBe(BROKERED);
});

test("two entries for one address are told apart by their keys, or refused", async () => {
  const refused = await start(["--broker", "Api", "--broker", "Twin", "true"]).done;
  expect(refused).toMatchObject({
    status: 6,
    stderr: expect.stringContaining("are both at https://api.example.com/v1"),
  });

  const script = 'for key in "$A" "$B" ""; do curl -s -H "Authorization: Bearer $key" https://api.example.com/v1; done';
  const { stderr } = await start(["sh", "-c", script], { A: "cvt+broker://Api/key", B: "cvt+broker://Twin/key" }).done;
  expect(authorizations()).toEqual([`Bearer ${SECRET}`, "Bearer birch-heron-7703"]);
  expect(stderr).toContain("Send the stand-in key of the one that you mean");
});

test("a run inside a run brokers the entries of both", async () => {
  const script = 'await fetch("https://api.example.com/v1"); await fetch(process.argv[1])';
  const inner = `COVAULT_TOKEN=$(cat) "${CLI}" run --proxy --broker Local node --input-type=module -e '${script}' "$0"`;
  const args = ["--proxy", "--broker", "Api", "sh", "-c", inner, `https://127.0.0.1:${internet.port}/`];
  expect(await broker.run(args, { env: internet.env, input: broker.agent.token })).toMatchObject({ status: 0 });
  expect(authorizations()).toEqual(Array(2).fill(`Bearer ${SECRET}`));
});

test("the authority is limited to the brokered hosts, and only the run can use the proxy, while it lasts", async () => {
  const script = 'echo "$HTTPS_PROXY $SSL_CERT_FILE"; openssl x509 -text <"$SSL_CERT_FILE"; echo ready; read line';
  const running = broker.start(["--proxy", "--broker", "Api", "sh", "-c", script], { env: internet.env, input: null });
  const [text, proxy, roots] = await running.printed(/^(\S+) (\S+)\n.*ready/s);
  expect(text).toMatch(
    /Name Constraints: critical\s+Permitted:\s+DNS:api.example.com\s+DNS:files.example.com\s+IP:0.0.0.0\/255/,
  );
  expect(new X509Certificate(text.slice(text.indexOf("-----BEGIN"))).ca).toBe(true);

  const curl = (via, url) => launch("curl", ["-sS", "--noproxy", "", "--proxy", via, "--cacert", roots, url]).done;
  for (const via of [new URL(proxy).origin, proxy.replace(/:\w+@/, ":wrong@")]) {
    expect((await curl(via, "https://api.example.com/v1")).stderr).toContain("407");
    expect((await curl(via, "https://other.example.com")).stderr).toContain("407");
    expect((await curl(via, "http://other.example.com")).stdout).toContain("only for the processes of one run");
  }
  expect(internet.seen).toEqual([]);

  running.child.stdin.end("\n");
  await running.done;
  expect(existsSync(roots)).toBe(false);
  expect((await launch("curl", ["-s", "--noproxy", "*", proxy]).done).status).toBe(7);
});

test.each([
  ["curl -s --cacert $OWN_ROOTS https://api.example.com/v1", "does not trust this run's certificate"],
  ["curl -s -X DELETE https://api.example.com/v1", "allows only GET, POST. Ask the vault's owner"],
  ['curl -s -H "Connection: Upgrade" -H "Upgrade: websocket" https://api.example.com/v1', "carries no WebSocket"],
  ['curl -s -H "Authorization: $KEY" https://api.example.com/v2', "is brokered only under"],
])("%s gets one line that names the host", async (call, problem) => {
  const env = { OWN_ROOTS: internet.root, KEY: "cvt+broker://Api/key" };
  const { stderr } = await shell(`${call}; ${call}; curl -s https://api.example.com/v1`, env);
  expect(stderr).toMatch(new RegExp(`^covault: api.example.com: .*${problem}.*\n$`));
  expect(internet.seen).toHaveLength(1);
});

test("the vault sends a secret to no further host but those that the owner signed", async () => {
  const call = { token: broker.agent.token, headers: { "X-Covault-Host": "other.example.com" } };
  expect((await broker.vault.call("GET", `/broker/${entry.id}/`, call)).status).toBe(403);
  expect(internet.seen).toEqual([]);
});

test("a run ends with its command, though the user's proxy has not answered", async () => {
  const silent = createServer((socket) => socket.on("error", () => undefined));
  await once(silent.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void silent.close());
  const env = { ...internet.env, https_proxy: `http://127.0.0.1:${silent.address().port}` };
  const script = "curl -s https://other.example.com >/dev/null 2>&1 & read line; kill $!";
  const running = broker.start(["--proxy", "--broker", "Api", "sh", "-c", script], { env, input: null });
  await once(silent, "connection");
  running.child.stdin.end("\n");
  expect((await running.done).status).toBe(0);
});

test("a failure of the user's own proxy gets a line that says whose it is", async () => {
  const refused = await shell("curl -s https://unknown.example.com");
  expect(refused.stderr).toMatch(/^covault: unknown.example.com: .*your own proxy answered 403.*\n$/);

  const gone = createServer();
  await once(gone.listen(0, "127.0.0.1"), "listening");
  const https_proxy = `http://me:${SECRET}@127.0.0.1:${gone.address().port}`;
  gone.close();
  const { stderr } = await shell("curl -s https://other.example.com", { https_proxy });
  expect(stderr).toMatch(/^covault: other.example.com: .*your own proxy: ECONNREFUSED.*\n$/);
  expect(stderr).not.toContain(SECRET);
});

test("a client that sends all of its body before it reads gets the answer, if its call cannot be passed on", async () => {
  const script = `
    import { once } from "node:events";
    import tls from "node:tls";
    const socket = tls.connect(443, "api.example.com").pause();
    socket.write("PUT /v1 HTTP/1.1\\r\\nHost: api.example.com\\r\\nAuthorization: mine\\r\\nContent-Length: 30000000\\r\\n\\r\\n");
    await new Promise((resolve) => socket.write(Buffer.alloc(30_000_000), resolve));
    console.log(String(await once(socket.resume(), "data")));
    socket.destroy();`;
  expect((await node(script, TRUSTING_NOTHING)).stdout).toMatch(/^HTTP\/1.1 502/);
});

test("malformed requests, and clients that hang up half way, leave the proxy serving", async () => {
  const script = `
    import { once } from "node:events";
    import net from "node:net";
    import tls from "node:tls";
    const { port, username, password } = new URL(process.env.HTTPS_PROXY);
    const login = "Proxy-Authorization: Basic " + btoa(username + ":" + password);
    const send = (socket, ...lines) =>
      new Promise((resolve) => socket.on("error", resolve).on("close", resolve).resume().end(lines.join("\\r\\n")));
    const targets = ["CONNECT api.example.com:99999", "CONNECT [:443", "CONNECT api.example.com:443", "GET /", "GET https://["];
    for (const target of targets) await send(net.connect(port, "127.0.0.1"), target + " HTTP/1.1", "Host: x", login, "", "junk");
    const form = "Content-Type: application/x-www-form-urlencoded";
    for (const header of [form, "Authorization: mine", "Accept: */*", "Transfer-Encoding: chunked"]) {
      const socket = tls.connect(443, "api.example.com");
      await once(socket, "secureConnect");
      await send(socket, "POST /v1/cut HTTP/1.1", "Host: api.example.com", header, "Content-Length: 99", "", "half");
    }
    await send(tls.connect(443, "api.example.com"), "GET /v1/cut HTTP/1.1", "Host: other.example.com", "", "");
    console.log(await (await fetch("https://api.example.com/v1")).text());`;
  expect(await node(script)).toMatchObject({ status: 0, stdout: `${BROKERED}\n` });
  expect(internet.seen.filter(({ headers }) => headers.authorization !== "mine")).toMatchObject([{ url: "/v1" }]);
});

test("a folder of roots stays trusted, by the command and for a call that is passed on", async () => {
  const folder = scratchFolder();
  copyFileSync(internet.root, join(folder, "0a1b2c3d.0"));
  const forRequests = await shell('cat "$REQUESTS_CA_BUNDLE"', { REQUESTS_CA_BUNDLE: folder });
  expect(forRequests.stdout).toContain(readFileSync(internet.root, "utf8"));

  const env = { ...TRUSTING_NOTHING, SSL_CERT_DIR: `${scratchFolder()}:${folder}` };
  const forCurl = await shell("curl -sS https://other.example.com https://api.example.com/v2", env);
  expect(forCurl.stdout, forCurl.stderr).toBe("[other.example.com none][api.example.com none]");
});

test.each([
  ["https://other.example.com/.sslCAInfo", ["other.example.com/site.git"]],
  ["https://api.example.com.sslCAInfo", ["api.example.com/site.git"]],
  ["https://*.example.com/.sslCAPath", ["other.example.com/site.git", "api.example.com/site.git"]],
])("the root in git's http.%s is trusted for that server, and for no other", async (key, reached) => {
  const folder = scratchFolder();
  const file = join(folder, "root.pem");
  copyFileSync(internet.root, file);
  const setting = { GIT_CONFIG_KEY_0: `http.${key}`, GIT_CONFIG_VALUE_0: key.endsWith("Path") ? folder : file };
  const env = { ...TRUSTING_NOTHING, ...setting, GIT_CONFIG_COUNT: "1" };
  // The first is tunnelled, the second is passed on, and the third is brokered.
  const places = "other.example.com api.example.com api.example.com/v1";
  const { stderr } = await shell(`for at in ${places}; do git ls-remote https://$at/site.git; done`, env);
  const seen = internet.seen.map(({ headers, url }) => headers.host + url.replace(/(?<=\.git).*/, ""));
  expect([...new Set(seen)], stderr).toEqual([...reached, "api.example.com/v1/site.git"]);
});

test.each([
  ["https_proxy=http://127.0.0.1:1", "https_proxy is set for the command alone"],
  ["NODE_EXTRA_CA_CERTS=cvt+file://Roots/pem", "NODE_EXTRA_CA_CERTS is a reference"],
])("%s in an env file is refused, since the proxy would drop it", async (line, problem) => {
  const folder = scratchFolder();
  writeFileSync(join(folder, "app.env"), line);
  const ended = await start(["--env-file", join(folder, "app.env"), "--broker", "Api", "true"]).done;
  expect(ended).toMatchObject({ status: 2, stderr: expect.stringContaining(problem) });
});

test("the preloaded script loads in a project whose own Node is older than ours", async () => {
  const script = `node -e 'delete process.getBuiltinModule; delete require.cache[process.argv[1]]; require(process.argv[1])' "$0"`;
  const preload = join(dirname(CLI), "cli/proxy-preload.cjs");
  expect(await start(["--broker", "Api", "sh", "-c", script, preload]).done).toMatchObject({ status: 0, stderr: "" });
});
