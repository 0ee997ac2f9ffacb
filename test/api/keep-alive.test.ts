// A refusal that does not need the request's body must leave the connection fit for the next request.
import { once } from "node:events";
import { request } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { ROUTES } from "../../src/http/routes/table.ts";
import { HOST, startHost } from "../support/hosts.ts";
import { sendRepeatedly } from "../support/keep-alive.ts";
import { sharedVault } from "../support/vault.ts";

const vault = sharedVault();

test("every route keeps the connection after it refuses a stranger", async () => {
  const guarded = ROUTES.filter(({ method, access }) => access !== "public" && method !== "GET" && method !== "HEAD");
  expect(guarded.length).toBeGreaterThan(20);
  for (const { method, path } of guarded) {
    const url = vault.url + path.replace(/:\w+|\*/g, "1");
    expect(await sendRepeatedly(url, { method: method === "ALL" ? "POST" : method }), `${method} ${path}`).toBe(
      "401 on 1 connection",
    );
  }
});

test("so does a refusal of an agent, an unknown route, and a body over the limit", async () => {
  const headers = { Authorization: `Bearer ${(await vault.addAgent("Agent")).token}` };
  const body = "x".repeat(2 * 2 ** 20);
  for (const [path, options, status] of [
    ["/api/agents", { headers }, 403],
    ["/broker/1/x", { headers }, 403],
    ["/mcp", { headers: { ...headers, Origin: "https://elsewhere.example" } }, 403],
    ["/nowhere", {}, 404],
    ["/api/session", { body }, 413],
    ["/api/session", { body, headers: { "Transfer-Encoding": "chunked" } }, 413],
  ]) {
    expect(await sendRepeatedly(vault.url + path, options), path).toBe(`${status} on 1 connection`);
  }
});

test.runIf(HOST !== "node")("so does a Worker that cannot start", async () => {
  const host = await startHost(vault.db, { COVAULT_ROOT_KEY: "" }, vault.clock);
  onTestFinished(host.stop);
  expect(await sendRepeatedly(`${host.url}/api/agents`)).toBe("503 on 1 connection");
});

test.each([1000, 2 ** 30])("a refusal does not wait for the %i bytes that never come", async (length) => {
  const options = { method: "POST", hostname: "127.0.0.1", agent: false, headers: { "Content-Length": length } };
  const stalled = request(`${vault.url}/api/agents`, options).on("error", () => {});
  stalled.write("{");
  const [response] = await once(stalled, "response");
  stalled.destroy();
  expect(response.statusCode).toBe(401);
});
