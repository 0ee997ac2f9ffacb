// Turso is a mock here, with the paths, replies and errors of its Platform API. The databases behind it are sqld's.
import { expect, onTestFinished, test } from "vitest";
import { Hosted } from "../support/hosted.ts";
import { mockServer, sendJson } from "../support/mock-server.ts";
import { ok } from "../support/vault.ts";

async function hostedOnTurso() {
  const turso = { databases: new Set(), failing: [] };
  const hosted = new Hosted();
  onTestFinished(() => hosted.stop());
  await hosted.start(async ({ sqld }) => {
    const admin = (method, path) =>
      fetch(`${sqld.settings.SQLD_ADMIN_URL}/v1/namespaces/${path}`, {
        method,
        body: "{}",
        headers: { "Content-Type": "application/json", Authorization: `basic ${sqld.settings.SQLD_ADMIN_KEY}` },
      });
    const { url } = await mockServer(async ({ method, url: path, headers, body }, response) => {
      const [, namespace] = /^Bearer jwt-(.+)/.exec(headers.authorization) ?? [];
      if (namespace) {
        const reply = await fetch(sqld.url + path, {
          method,
          body,
          headers: { "x-namespace-bin": btoa(namespace).replaceAll("=", "") },
        });
        return sendJson(response, reply.status, await reply.json());
      }
      if (headers.authorization !== "Bearer platform-token") return sendJson(response, 401, { error: "invalid token" });
      const [, name = JSON.parse(body).name, tokens] =
        /^\/v1\/organizations\/acme\/databases(?:\/([a-z\d-]+))?(\/auth\/tokens\?.*)?$/.exec(path);
      const step = method === "DELETE" ? "delete" : tokens ? "token" : "create";
      if (turso.failing.includes(step)) return sendJson(response, 500, { error: "failed with platform-token" });
      if (step === "create") {
        if (turso.databases.has(name))
          return sendJson(response, 409, { error: `database with name ${name} already exists` });
        turso.databases.add(name);
        await admin("POST", `${name}/create`);
        return sendJson(response, 200, { database: { DbId: "id", Hostname: new URL(url).host, Name: name } });
      }
      if (!turso.databases.has(name))
        return sendJson(response, 404, { error: `could not find database with name ${name}: record not found` });
      if (step === "token") return sendJson(response, 200, { jwt: `jwt-${name}` });
      turso.databases.delete(name);
      sendJson(response, 200, { database: name });
    });
    return { SQLD_ADMIN_URL: "", TURSO_API_URL: url, TURSO_ORGANIZATION: "acme", TURSO_API_TOKEN: "platform-token" };
  });
  return { hosted, turso };
}

test("a provisioning that fails at any step can be retried, and leaves no orphan", async () => {
  const { hosted, turso } = await hostedOnTurso();
  const account = await hosted.addAccount("personal");
  for (const [failing, left] of [
    [["create"], 0],
    [["token"], 0],
    [["token", "delete"], 1],
  ]) {
    turso.failing = failing;
    const reply = await hosted.manage("POST", `/${account.id}/vaults`, { slug: "shop" });
    expect([reply.status, reply.body.error, turso.databases.size]).toEqual([502, "upstream_error", left]);
    expect(reply.text).not.toContain("platform-token");
  }
  turso.failing = [];
  const vault = await hosted.addVault(account, "shop");
  hosted.clock.now += 600;
  await hosted.host.upkeep();
  expect(turso.databases.size).toBe(1);
  ok(await vault.get("/api/whoami"));
});
