import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { connect } from "node:net";
import { join } from "node:path";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import { expect, onTestFinished, test, vi } from "vitest";
import { proxyOptions } from "../../src/cli/connection/proxy.ts";
import { CLI, cliFor } from "../support/cli.ts";
import { scratchFolder } from "../support/commands.ts";
import { mcpClient } from "../support/mcp.ts";
import { mockServer, sendJson } from "../support/mock-server.ts";

const agent = { token: "cvt_made-up" };
const CREDENTIALS = "me:hunter%4022";

async function listen(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return server.address().port;
}

/** A vault, empty by default, with a certificate for vault.test, and a proxy whose every tunnel leads to it. */
async function behindProxy(url = "https://vault.test", answer = (_request) => []) {
  const folder = scratchFolder();
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert";
  const names = "-subj /CN=vault.test -addext subjectAltName=DNS:vault.test";
  execFileSync("openssl", `${request} ${names}`.split(" "), { cwd: folder, stdio: "ignore" });
  const tls = { key: readFileSync(join(folder, "key")), cert: readFileSync(join(folder, "cert")) };
  const vaultPort = await listen(createTlsServer(tls, (request, response) => sendJson(response, 200, answer(request))));

  const tunnels = [];
  const proxy = createServer().on("connect", ({ url: target, headers }, socket) => {
    tunnels.push({ target, headers });
    socket.on("error", () => {});
    if (target.startsWith("silent.")) return;
    if (headers["proxy-authorization"] !== `Basic ${btoa("me:hunter@22")}`) {
      socket.end("HTTP/1.1 407 Who\r\n\r\n");
      return;
    }
    socket.write("HTTP/1.1 200 OK\r\n\r\n");
    const onward = connect(vaultPort, "127.0.0.1").on("error", () => {});
    socket.pipe(onward).pipe(socket);
  });
  const address = `127.0.0.1:${await listen(proxy)}`;
  const env = {
    NODE_EXTRA_CA_CERTS: join(folder, "cert"),
    HTTPS_PROXY: `http://${CREDENTIALS}@${address}`,
    https_proxy: "",
    NO_PROXY: "",
    no_proxy: "",
  };
  return { covault: cliFor({ url }, agent), env, address, tunnels };
}

test.each(["HTTPS_PROXY", "https_proxy"])("%s is obeyed, and the proxy never sees the token", async (name) => {
  const { covault, env, tunnels } = await behindProxy();
  const result = await covault(["list", "--json"], {
    env: { ...env, HTTPS_PROXY: "", [name]: env.HTTPS_PROXY, DEBUG: "*" },
  });
  expect(result).toMatchObject({ status: 0, stdout: "[]\n" });
  expect(result.stderr).not.toContain("hunter");
  expect(tunnels).toMatchObject([{ target: "vault.test:443" }]);
  expect(JSON.stringify(tunnels)).not.toContain(agent.token);
});

test("the listener of covault run goes through the proxy too", async () => {
  const entries = [{ id: 7, name: "Api", broker: { base_url: "https://service.test", field: "key" } }];
  const answer = ({ url, headers }) => (url.startsWith("/broker/") ? [url, headers.authorization] : entries);
  const { covault, env, tunnels } = await behindProxy("https://vault.test", answer);
  const script = "fetch(process.env.URL + '/a?key=' + process.env.KEY).then((reply) => reply.text()).then(console.log)";
  const references = { URL: "cvt+broker://Api/url", KEY: "cvt+broker://Api/key" };
  const { stdout } = await covault(["run", "--", "node", "-e", script], { env: { ...env, ...references } });
  expect(JSON.parse(stdout)).toEqual(["/broker/7/a", `Bearer ${agent.token}`]);
  expect(tunnels).toMatchObject([{ target: "vault.test:443" }, { target: "vault.test:443" }]);
});

test("covault mcp goes through the proxy too", async () => {
  const { covault, env, tunnels } = await behindProxy();
  const transport = new StdioClientTransport({ command: CLI, args: ["mcp"], env: { ...covault.env, ...env } });
  const { call } = await mcpClient(transport);
  expect(await call("list_entries")).toMatchObject({ entries: [] });
  expect(tunnels).toHaveLength(1);
});

test("a failure is named as the proxy's, without its password", async () => {
  const { covault, env, address } = await behindProxy();
  for (const [HTTPS_PROXY, problem] of [
    [`me:hunter-wrong@${address}`, "the proxy answered 407"],
    [`socks5://${CREDENTIALS}@${address}`, "not an http:// or https:// URL"],
  ]) {
    const { status, stderr } = await covault(["call", "1", "/"], { env: { ...env, HTTPS_PROXY } });
    expect([status, stderr]).toEqual([7, expect.stringContaining(`(HTTPS_PROXY: ${problem})`)]);
    expect(stderr).not.toContain("hunter");
  }
});

test.each([
  ["a certificate for another host is refused", "https://other.test", "10m", "ERR_TLS_CERT_ALTNAME_INVALID"],
  ["a proxy that never answers is given up on", "https://silent.test", "1s", "did not answer in 1 second"],
])("%s", async (_, url, timeout, message) => {
  const { covault, env } = await behindProxy(url);
  const result = await covault(["call", "1", "/", "--timeout", timeout], { env });
  expect(result).toMatchObject({ status: 7, stderr: expect.stringContaining(message) });
});

test.each(["127.0.0.1", "localhost", "acme.localhost"])("a vault on %s is never proxied", async (host) => {
  const proxy = await mockServer((_, response) => sendJson(response, 502, {}));
  const vault = await mockServer((_, response) => sendJson(response, 200, []));
  const env = { HTTP_PROXY: proxy.url, http_proxy: proxy.url, HTTPS_PROXY: proxy.url, NO_PROXY: "", no_proxy: "" };
  const covault = cliFor({ url: vault.url.replace("127.0.0.1", host) }, agent);
  expect((await covault(["list"], { env })).status).toBe(0);
  expect(proxy.seen).toEqual([]);
});

test.each([
  ["NO_PROXY", "other.test, vault.example.test", false],
  ["no_proxy", ".example.test", false],
  ["NO_PROXY", "*", false],
  ["NO_PROXY", "vault.example.test:8443", true],
  ["NO_PROXY", "other.test", true],
])("with %s=%s, the proxy is used: %s", (name, value, isUsed) => {
  const env = { HTTPS_PROXY: "http://127.0.0.1:1", NO_PROXY: "", no_proxy: "", [name]: value };
  for (const [variable, text] of Object.entries(env)) vi.stubEnv(variable, text);
  onTestFinished(() => vi.unstubAllEnvs());
  expect("agent" in proxyOptions(env.HTTPS_PROXY, new URL("https://vault.example.test"), undefined)).toBe(isUsed);
});
