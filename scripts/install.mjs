import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

/** @param {string} path */
function readJson(path) {
  return existsSync(path) ? JSON.parse(readFileSync(path, "utf8")) : undefined;
}

/** Whether every package that this machine needs is there, at the version in the lock file. */
function isInstalled() {
  /** @type {Record<string, { version: string, optional?: boolean }>} */
  const locked = readJson("package-lock.json").packages;
  const sqld = `node_modules/@sqld/${process.platform}-${process.arch}`;
  return Object.entries(locked)
    .filter(([path, { optional }]) => path !== "" && (!optional || path === sqld))
    .every(([path, { version }]) => readJson(`${path}/package.json`)?.version === version);
}

export function installMissing() {
  const [major = 0, minor = 0] = process.versions.node.split(".").map(Number);
  if (major === 20 ? minor < 19 : !process.getBuiltinModule)
    throw new Error("Covault needs Node 20.19, or 22.3 or later.");
  const { _PACOTE_NO_PREPARE_: fromGit, npm_config_global, npm_config_install_links } = process.env;
  // npm has by now linked the global package to its temporary clone, which it is about to delete.
  if (fromGit && npm_config_global === "true" && npm_config_install_links !== "true") {
    throw new Error("For a global install from git, npm needs --install-links: npm install -g --install-links git+URL");
  }
  if (isInstalled()) return;

  console.error("Installing dependencies…");
  // No package here needs its install script. sqld's fails, and npm would then drop the package in silence.
  // The other flags undo what an outer npm, such as a global install from git, passes down in the environment.
  const command =
    "npm ci --ignore-scripts --include=dev --include=optional --no-global --no-dry-run --no-audit --no-fund --prefix=.";
  const { status } = spawnSync(command, { shell: true, stdio: ["ignore", process.stderr, "inherit"] });
  if (status !== 0) throw new Error("npm could not install the dependencies; its messages are above.");
}
