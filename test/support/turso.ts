// A mock of Turso on loopback: the paths, replies and errors of its Platform API, in front of a real sqld.
import { onTestFinished } from "vitest";
import { startNamespacedSqld } from "../../scripts/sqld.ts";
import { scratchFolder } from "./commands.ts";
import { mockServer, sendJson } from "./mock-server.ts";
import { skipWithoutSqld } from "./sqld.ts";

export const TURSO_API_TOKEN = "platform-token";

/** The mock with a sqld of its own, for one test. */
export async function freshTurso() {
  skipWithoutSqld();
  const sqld = await startNamespacedSqld(scratchFolder());
  onTestFinished(() => {
    process.kill(sqld.pid, "SIGKILL");
    return sqld.stop();
  });
  return mockTurso(sqld);
}

/** `sqld` must serve namespaces. Every database has the mock's own address, and is told apart by its token. */
export async function mockTurso(sqld) {
  const turso = {
    organizations: [{ name: "Acme", slug: "acme" }],
    groups: [{ name: "default", locations: ["aws-eu-west-1"] }],
    databases: new Set(),
    /** The steps that answer 500: "create", "token" or "delete". */
    failing: [],
    /** For each of the next queries, whether it gets the 404 of a database that has not started. */
    notFound: [],
  };

  async function query(name, { method, url, body }) {
    if (turso.notFound.shift() || !turso.databases.has(name)) return [404, { error: "no such namespace" }];
    const headers = { "x-namespace-bin": btoa(name).replaceAll("=", "") };
    const reply = await fetch(sqld.url + url, { method, body, headers });
    return [reply.status, await reply.json()];
  }

  const describe = (name) => ({ database: { DbId: "id", Hostname: new URL(turso.url).host, Name: name } });

  async function create({ name, group }) {
    if (!turso.groups.some((known) => known.name === group)) return [400, { error: "group not found" }];
    if (turso.databases.has(name)) return [409, { error: "the name is taken" }];
    turso.databases.add(name);
    await fetch(`${sqld.settings.SQLD_ADMIN_URL}/v1/namespaces/${name}/create`, {
      method: "POST",
      body: "{}",
      headers: { "Content-Type": "application/json", Authorization: `basic ${sqld.settings.SQLD_ADMIN_KEY}` },
    });
    return [200, describe(name)];
  }

  function platform({ method, url, body }) {
    if (url === "/v1/organizations") return [200, turso.organizations];
    if (url === "/v1/locations")
      return [200, { locations: { "aws-eu-west-1": "Ireland", "aws-us-east-1": "Virginia" } }];
    if (url === "/v1/organizations/acme/groups") {
      if (method === "GET") return [200, { groups: turso.groups }];
      const { name, location } = JSON.parse(body);
      turso.groups.push({ name, locations: [location] });
      return [200, { group: turso.groups.at(-1) }];
    }

    const match = /^\/v1\/organizations\/acme\/databases(?:\/([a-z\d-]+))?(\/auth\/tokens\?.*)?$/.exec(url);
    if (!match) return [404, { error: "not found" }];
    const [, name, tokens] = match;
    const step = tokens ? "token" : { GET: "find", POST: "create", DELETE: "delete" }[method];
    if (turso.failing.includes(step)) return [500, { error: `failed with ${TURSO_API_TOKEN}` }];
    if (step === "create") return create(JSON.parse(body));
    if (!turso.databases.has(name)) return [404, { error: "not found" }];
    if (step === "find") return [200, describe(name)];
    if (step === "token") return [200, { jwt: `jwt-${name}` }];
    turso.databases.delete(name);
    return [200, { database: name }];
  }

  function answer(call) {
    const token = call.headers.authorization?.replace("Bearer ", "") ?? "";
    if (call.url.startsWith("/v1/")) return token === TURSO_API_TOKEN ? platform(call) : [401, { error: "bad token" }];
    return token.startsWith("jwt-") ? query(token.slice(4), call) : [400, { error: "JWT error: InvalidToken" }];
  }

  const { url, seen } = await mockServer(async (call, response) => {
    // A Worker may still have a query under way when the test stops sqld.
    const [status, body] = await Promise.resolve(answer(call)).catch(() => [502, {}]);
    sendJson(response, status, body);
  });
  return Object.assign(turso, { url, seen });
}
