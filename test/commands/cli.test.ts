import { once } from "node:events";
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import { beforeAll, describe, expect, test } from "vitest";
import { CLI, cliFor } from "../support/cli.ts";
import { mcpClient } from "../support/mcp.ts";
import { mockServer, sendJson } from "../support/mock-server.ts";
import { freshVault, ok, sharedVault } from "../support/vault.ts";

const vault = sharedVault();
let agent;

beforeAll(async () => {
  agent = await vault.addAgent("Builder");
  const fields = { username: "octo", password: "pä$$ $& word", totp: "JBSWY3DPEHPK3PXP" };
  await vault.addEntry("Git/Hub", fields, agent.scope);
  await vault.addEntry("Private");
  for (const name of ["Twin", "twin", "Evil\u001b[2J"]) await vault.addEntry(name, undefined, agent.scope);
});

test("reads print names or the value that was asked for, as text or JSON", async () => {
  const covault = cliFor(vault, agent);
  const json = async (...args) => JSON.parse((await covault([...args, "--json"])).stdout);
  expect(await json("whoami")).toMatchObject({ name: "Builder", kind: "agent" });
  const { stdout } = await covault(["list"]);
  expect(stdout).toMatch(/^1 +Git\/Hub +username, password, totp \(use-only\)$/m);
  expect(stdout).toContain("Evil\\u001b[2J");
  expect(await json("search", "oct")).toMatchObject([{ id: 1, field_names: ["username", "password", "totp"] }]);
  expect(await vault.db.sql("select 1 from audit where agent_id = ?", agent.id)).toEqual([]);

  expect((await covault(["get", "git/hub", "password"])).stdout).toBe("pä$$ $& word\n");
  expect((await covault(["get", "-n", "cvt://1/username"])).stdout).toBe("octo");
  expect((await json("get", "Git/Hub")).fields.username).toBe("octo");
  expect(await json("totp", "Git/Hub")).toEqual(ok(await vault.get("/api/ext/totp/1")));
});

test.each([
  [["get", "2", "password"], {}, 4, "out_of_scope"],
  [["get", "Nothing"], {}, 5, "no entry named"],
  [["get", "twin"], {}, 6, "ids: 3, 4"],
  [["get"], {}, 2, "ENTRY is missing"],
  [["list", "--jsn"], {}, 2, "no option --jsn"],
  [["call", "1", "/", "--timeout", "0s"], {}, 2, "at least 1s"],
  [["login", "cvt_pasted"], {}, 2, "stdin or a prompt"],
  [["cvt_pasted"], {}, 2, "no such command"],
  [["list"], { COVAULT_TOKEN: "cvt_pasted" }, 3, "unknown, deleted or expired"],
  [["list"], { COVAULT_URL: "http://vault.invalid" }, 2, "Plain HTTP is refused"],
])("covault %j fails on stderr, with a hint and its exit status", async (args, env, status, message) => {
  const result = await cliFor(vault, agent)(args, { env });
  expect(result).toMatchObject({ status, stdout: "", stderr: expect.stringMatching(/^covault: .+\nhint: .+\n$/) });
  expect(result.stderr).toContain(message);
  expect(result.stderr).not.toContain("cvt_pasted");
});

test("profiles switch between vaults, in a private file, and a saved token goes to no other vault", async () => {
  const other = await freshVault();
  const { key } = ok(await other.signed("POST", "/api/registration-keys", { name: "Key" }));
  const covault = cliFor();
  const name = async (...args) => JSON.parse((await covault(["whoami", "--json", ...args])).stdout).name;
  expect((await covault(["login", "--url", vault.url, "--profile", "a"], { input: `${agent.token}\n` })).status).toBe(
    0,
  );
  const register = (profile = "b") =>
    covault(["register", "--url", other.url, "--name", "Self-made", "--profile", profile], { input: key });
  expect((await register("a")).status).toBe(6);
  expect((await register()).stdout).not.toContain("cvt_");
  expect(await register("c")).toMatchObject({ status: 3, stderr: expect.stringContaining("already_consumed") });

  expect([await name(), await name("--profile", "a")]).toEqual(["Self-made", "Builder"]);
  await covault(["profile", "use", "a"]);
  expect(await name()).toBe("Builder");
  const file = join(covault.home, ".config/covault/profiles.json");
  expect(statSync(file).mode & 0o777).toBe(0o600);

  const stranger = await mockServer((_, response) => sendJson(response, 200, []));
  expect((await covault(["list"], { env: { COVAULT_URL: stranger.url } })).status).toBe(3);
  expect(stranger.seen).toEqual([]);
  await covault(["logout"]);
  expect(readFileSync(file, "utf8")).not.toContain(agent.token);
});

test("inject fills a template into a private file, or writes nothing", async () => {
  const covault = cliFor(vault, agent);
  const out = join(covault.home, "out");
  writeFileSync(out, "before", { mode: 0o644 });
  const failed = await covault(["inject", "-o", out], { input: "{{ cvt://1/username }} {{ cvt://2/password }}" });
  expect([failed.status, readFileSync(out, "utf8")]).toEqual([4, "before"]);
  await covault(["inject", "-o", out], {
    input: "é {{cvt://Git%2FHub/username}}:{{  cvt://1/password }} {{ other }}\r\n",
  });
  expect([readFileSync(out, "utf8"), statSync(out).mode & 0o777]).toEqual([
    "é octo:pä$$ $& word {{ other }}\r\n",
    0o600,
  ]);
});

describe.each([
  [["list"], []],
  [["run", "--", "true"], { values: { "cvt://a/b": "c" } }],
])("%j, against a server that misbehaves,", (args, success) => {
  const error = (code) => ({ ok: false, error: code, message: "No." });
  async function askOf(answer, env) {
    const server = await mockServer(answer);
    const { status } = await cliFor(server, agent)(args, { env: { S: "cvt://a/b", ...env } });
    return [status, server.seen.length];
  }

  test("retries 429 and 5xx", async () => {
    const replies = [
      [429, error("rate_limited")],
      [503, error("service_unavailable")],
      [200, success],
    ];
    expect(await askOf((_, response, n) => sendJson(response, ...replies[n - 1]))).toEqual([0, 3]);
  });

  test("retries no other 4xx, follows no redirect, and times out", async () => {
    expect(await askOf((_, response) => sendJson(response, 403, error("forbidden")))).toEqual([4, 1]);
    expect(await askOf((_, response) => sendJson(response, 307, {}, { Location: "/elsewhere" }))).toEqual([7, 1]);
    // On a slow machine the time may run out before even the first request has arrived.
    const [status, requests] = await askOf(() => {}, { COVAULT_TIMEOUT: "0.2" });
    expect(status).toBe(7);
    expect(requests).toBeLessThanOrEqual(1);
  });
});

test("a brokered call gives up in the time that it was given", async () => {
  const silent = await mockServer(() => {});
  expect(await cliFor(silent, agent)(["call", "Service", "/slow", "--timeout", "1s"])).toMatchObject({
    status: 7,
    stderr: expect.stringMatching(/did not answer in 1 second\..*\nhint: The service may be slow/),
  });
});

test.each([
  ["cancels it", ({ cancelling }) => cancelling.abort()],
  ["leaves", ({ transport }) => transport._process.stdin.end()],
])("covault mcp ends a brokered call when its client %s", async (_, end) => {
  let hungUp;
  const silent = await mockServer((_, response) => {
    hungUp = once(response, "close").then(() => true);
  });
  const transport = new StdioClientTransport({ command: CLI, args: ["mcp"], env: cliFor(silent, agent).env });
  const { client } = await mcpClient(transport);
  const cancelling = new AbortController();
  client
    .callTool({ name: "call_service", arguments: { entry: 1, path: "/slow" } }, { signal: cancelling.signal })
    .catch(() => {});
  await expect.poll(() => silent.seen).toHaveLength(1);
  end({ cancelling, transport });
  expect(await hungUp).toBe(true);
});

test("covault mcp --no-values has no tool that returns a value, and a refusal names the next tool", async () => {
  const { env } = cliFor(vault, agent);
  const { client, call } = await mcpClient(
    new StdioClientTransport({ command: CLI, args: ["mcp", "--no-values"], env }),
  );
  const names = (await client.listTools()).tools.map(({ name }) => name);
  expect(names).toEqual([
    "list_entries",
    "search_entries",
    "call_service",
    "request_access",
    "check_request",
    "store_test_credential",
  ]);
  expect((await call("call_service", { entry: "Private", path: "/" })).error).toContain("Use request_access");
});

test("covault mcp serves the official client over stdio", async () => {
  const { env } = cliFor(vault, agent);
  const { call } = await mcpClient(new StdioClientTransport({ command: CLI, args: ["mcp"], env }));
  expect(JSON.stringify(await call("list_entries"))).toContain("cvt://1/password");
  expect(await call("get_secret_value", { reference: "cvt://1/username" })).toBe("octo");
  expect((await call("get_secret_value", { reference: "cvt://Private/password" })).error).toMatch(/^out_of_scope/);
});
