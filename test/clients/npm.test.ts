// The real npm under `covault run --broker`, with a private registry and an open one on loopback.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { sharedBroker } from "../support/brokered.ts";
import { scratchFolder } from "../support/commands.ts";
import { mockServer, sendJson } from "../support/mock-server.ts";

const SECRET = "npm_birchPlover0123456789abcdef";
const broker = sharedBroker();

function pack(name) {
  const folder = scratchFolder();
  mkdirSync(join(folder, "package"));
  writeFileSync(join(folder, "package/package.json"), JSON.stringify({ name, version: "1.0.0" }));
  return execFileSync("tar", ["-cz", "package"], { cwd: folder });
}

/** A registry under `path` that has one package. With a `token`, it serves nobody else. */
async function registryWith(name, { token = undefined, path = "" } = {}) {
  const tarball = pack(name);
  const integrity = `sha512-${createHash("sha512").update(tarball).digest("base64")}`;
  const server = await mockServer(({ url, headers }, response) => {
    if (token && headers.authorization !== `Bearer ${token}`) return sendJson(response, 401, {});
    if (server.url + url === tarballUrl) {
      return response.writeHead(200, { "Content-Type": "application/octet-stream" }).end(tarball);
    }
    if (decodeURIComponent(url) !== `${path}/${name}`) return sendJson(response, 404, {});
    const version = { name, version: "1.0.0", dist: { tarball: tarballUrl, integrity } };
    return sendJson(response, 200, { name, "dist-tags": { latest: "1.0.0" }, versions: { "1.0.0": version } });
  });
  const tarballUrl = `${server.url}${path}/${name}/-/package-1.0.0.tgz`;
  return { url: server.url + path, seen: server.seen, tarballUrl };
}

function newProject(npmrc) {
  const folder = scratchFolder();
  writeFileSync(join(folder, "package.json"), "{}");
  writeFileSync(join(folder, ".npmrc"), npmrc);
  return folder;
}

/** Each run has a home folder of its own, and so an empty cache. */
async function npm(entry, project, ...args) {
  const { status, stderr } = await broker.run(["--broker", entry, "--", "npm", ...args], { cwd: project });
  expect(status, stderr).toBe(0);
}

function lockedUrls(project) {
  const { packages } = JSON.parse(readFileSync(join(project, "package-lock.json"), "utf8"));
  return Object.values(packages).flatMap(({ resolved }) => resolved ?? []);
}

test.each(["", "/api/npm"])("npm installs from a private registry at %j, and locks the real URL", async (path) => {
  const registry = await registryWith("@acme/ui", { token: SECRET, path });
  const entry = `Registry ${path.length}`;
  await broker.addEntry(entry, SECRET, { preset: "npm", base_url: registry.url });
  const project = newProject(`registry=${registry.url}/\n`);

  await npm(entry, project, "install", "@acme/ui");
  expect(lockedUrls(project)).toEqual([registry.tarballUrl]);

  rmSync(join(project, "node_modules"), { recursive: true });
  await npm(entry, project, "ci");
  expect(existsSync(join(project, "node_modules/@acme/ui/package.json"))).toBe(true);
});

test.each([
  ["", ""],
  ["", "/mirror"],
  ["/api/npm", ""],
  ["/api/npm", "/mirror"],
])("with one scope on a private registry at %j, other packages still come from %j", async (path, openPath) => {
  const scoped = await registryWith("@acme/ui", { token: SECRET, path });
  const open = await registryWith("plain", { path: openPath });
  const entry = `Scope ${path.length} ${openPath.length}`;
  await broker.addEntry(entry, SECRET, { preset: "npm", base_url: scoped.url });
  const npmrc = `registry=${open.url}/\n@acme:registry=${scoped.url}/\n`;
  const project = newProject(npmrc);

  await npm(entry, project, "install", "@acme/ui", "plain");
  expect(lockedUrls(project)).toEqual([scoped.tarballUrl, open.tarballUrl]);

  rmSync(join(project, "node_modules"), { recursive: true });
  await npm(entry, project, "ci");
  expect(existsSync(join(project, "node_modules/@acme/ui/package.json"))).toBe(true);
  expect(existsSync(join(project, "node_modules/plain/package.json"))).toBe(true);
  expect(readFileSync(join(project, ".npmrc"), "utf8")).toBe(npmrc);
  expect(JSON.stringify(scoped.seen)).not.toContain("plain");
  expect(JSON.stringify(open.seen)).not.toContain(SECRET);
});

test("npm counts as logged in to a registry that has a path", async () => {
  const registry = await mockServer((_, response) => sendJson(response, 200, { username: "deploy" }));
  await broker.addEntry("Whoami", SECRET, { preset: "npm", base_url: `${registry.url}/api/npm` });
  await npm("Whoami", newProject(""), "whoami");
  expect(registry.seen).toMatchObject([{ url: "/api/npm/-/whoami", headers: { authorization: `Bearer ${SECRET}` } }]);
});

test("npm audit needs no tap", async () => {
  const registry = await mockServer((_, response) => sendJson(response, 200, {}));
  await broker.addEntry("Audit", SECRET, { preset: "npm", base_url: registry.url });
  const project = newProject("");
  const packages = { "": { dependencies: { plain: "1.0.0" } }, "node_modules/plain": { version: "1.0.0" } };
  writeFileSync(join(project, "package-lock.json"), JSON.stringify({ lockfileVersion: 3, packages }));

  await npm("Audit", project, "audit");
  expect(registry.seen).toMatchObject([{ method: "POST", url: "/-/npm/v1/security/advisories/bulk" }]);
});
