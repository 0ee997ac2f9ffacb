// What the npm scripts install. The real npm runs offline, in a small project whose packages are local tarballs.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { findSqld } from "../../scripts/find-sqld.ts";
import { BUILD_TOOLS } from "../../scripts/install.mjs";
import { launch, scratchFolder } from "../support/commands.ts";
import { skipWithoutSqld } from "../support/sqld.ts";

const OF_START = [...BUILD_TOOLS, "hono"].sort();
const ALL = [...OF_START, "vitest"].sort();

function project() {
  const cwd = scratchFolder();
  const store = scratchFolder();
  const inModules = (...path) => join(cwd, "node_modules", ...path);

  function pack(name, version) {
    const manifest = { name, version, bin: { [name]: "bin.js" } };
    const tarball = join(store, `${name}-${version}.tgz`);
    mkdirSync(join(store, "package"), { recursive: true });
    writeFileSync(join(store, "package/package.json"), JSON.stringify(manifest));
    writeFileSync(join(store, "package/bin.js"), version);
    execFileSync("tar", ["-czf", tarball, "-C", store, "package"]);
    return { ...manifest, resolved: `file:${tarball}`, dev: name !== "hono" };
  }

  function lock(versions = {}) {
    const root = { dependencies: {}, devDependencies: {} };
    const packages = { "": root };
    for (const name of ALL) {
      const entry = pack(name, versions[name] ?? "1.0.0");
      root[entry.dev ? "devDependencies" : "dependencies"][name] = entry.resolved;
      packages[`node_modules/${name}`] = entry;
    }
    writeFileSync(join(cwd, "package.json"), JSON.stringify(root));
    writeFileSync(join(cwd, "package-lock.json"), JSON.stringify({ lockfileVersion: 3, packages }));
  }

  function install(task) {
    const script = `import { installFor } from "${pathToFileURL(resolve("scripts/install.mjs"))}"; installFor("${task}")`;
    const env = { npm_config_offline: "true", npm_config_update_notifier: "false", npm_config_cache: scratchFolder() };
    return launch(process.execPath, ["--input-type=module", "-e", script], { cwd, env }).done;
  }

  lock();
  const installed = () => readdirSync(inModules()).filter((name) => !name.startsWith("."));
  return { store, inModules, lock, install, installed };
}

test("start installs its own packages, another task adds the rest beside them, and start prunes none", async () => {
  const { inModules, install, installed } = project();
  await install("start");
  expect(installed()).toEqual(OF_START);
  const inUse = statSync(inModules("hono")).ino;

  await install("test");
  expect(installed()).toEqual(ALL);
  expect(statSync(inModules("hono")).ino).toBe(inUse);
  expect(readFileSync(inModules(".bin/vitest"), "utf8")).toBe("1.0.0");

  expect(await install("start")).toMatchObject({ status: 0, stderr: "" });
  expect(installed()).toEqual(ALL);
});

test("an install that fails changes nothing, and the next one mends what is stale, partial or abandoned", async () => {
  const { store, inModules, lock, install, installed } = project();
  await install("test");
  lock({ hono: "2.0.0" });
  rmSync(join(store, "hono-2.0.0.tgz"));
  expect(await install("start")).toMatchObject({ status: 1, stderr: expect.stringContaining("could not install") });
  expect(readFileSync(inModules("hono/bin.js"), "utf8")).toBe("1.0.0");

  lock({ hono: "2.0.0" });
  rmSync(inModules("preact/package.json"));
  const abandoned = inModules(".cache/covault/staging/99999999");
  mkdirSync(abandoned);
  expect((await install("start")).status).toBe(0);
  expect(readFileSync(inModules("hono/bin.js"), "utf8")).toBe("2.0.0");
  expect(existsSync(inModules("preact/package.json"))).toBe(true);
  expect(existsSync(abandoned)).toBe(false);
  expect(installed()).toEqual(ALL);
});

test("sqld comes from SQLD_PATH, then from PATH, and only then from the package", () => {
  skipWithoutSqld();
  const [named, onPath] = [scratchFolder(), scratchFolder()];
  for (const folder of [named, onPath]) writeFileSync(join(folder, "sqld"), "", { mode: 0o755 });
  const PATH = `${resolve("node_modules/.bin")}:${onPath}`;
  expect(findSqld({ SQLD_PATH: join(named, "sqld"), PATH })).toBe(join(named, "sqld"));
  expect(findSqld({ PATH })).toBe(join(onPath, "sqld"));
  expect(findSqld({ PATH: "" })).toContain("node_modules/@sqld/");
  expect(() => findSqld({ SQLD_PATH: named, PATH })).toThrow("not a program");
});
