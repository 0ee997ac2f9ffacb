// Installs the packages that a task needs, at the versions in the lock file.
//
// `npm ci` empties node_modules first, which would break a vault that is running from it. So npm installs into a
// staging folder, and each package that node_modules lacks is then moved in whole. Nothing is pruned, and an
// interrupted install leaves no half of a package.
import { spawnSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

export const BUILD_TOOLS = ["esbuild", "kdbxweb", "preact"];

/**
 * The devDependencies of the tasks that run beside a real vault. Any other task gets them all.
 * @type {Record<string, string[]>}
 */
const TOOLS_BY_TASK = { start: BUILD_TOOLS, build: BUILD_TOOLS, prepare: [...BUILD_TOOLS, "typescript"] };

/** Each install has a folder in here, named for its process. */
const STAGING = "node_modules/.cache/covault/staging";

/** @typedef {{ path: string, version: string, dev?: boolean, devOptional?: boolean, optional?: boolean }} Locked */

/** @param {string} task */
export function installFor(task) {
  const [major = 0, minor = 0] = process.versions.node.split(".").map(Number);
  if (major === 20 ? minor < 19 : !process.getBuiltinModule)
    throw new Error("Covault needs Node 20.19, or 22.3 or later.");
  const { _PACOTE_NO_PREPARE_: fromGit, npm_config_global, npm_config_install_links } = process.env;
  // npm has by now linked the global package to its temporary clone, which it is about to delete.
  if (fromGit && npm_config_global === "true" && npm_config_install_links !== "true") {
    throw new Error("For a global install from git, npm needs --install-links: npm install -g --install-links git+URL");
  }

  const tools = TOOLS_BY_TASK[task];
  const locked = lockedPackages();
  const needed = locked.filter((entry) => isNeeded(entry, tools));
  if (needed.every((entry) => isIn(".", entry))) return;

  console.error("Installing dependencies…");
  removeAbandonedStaging();
  const staging = join(STAGING, String(process.pid));
  try {
    installInto(staging, tools);
    moveMissing(staging, locked);
  } finally {
    rmSync(staging, { recursive: true, force: true });
  }
}

/** @returns {Locked[]} */
function lockedPackages() {
  const { "": _covault, ...packages } = readJson("package-lock.json").packages;
  return Object.entries(packages).map(([path, entry]) => ({ path, ...entry }));
}

/** @param {Locked} entry @param {string[] | undefined} tools */
function isNeeded({ path, dev, devOptional, optional }, tools) {
  // Most optional packages are for other platforms. A plain `npm install` drops sqld's, so that one is looked for.
  if (optional) return !tools && path === `node_modules/@sqld/${process.platform}-${process.arch}`;
  // `devOptional` marks a devDependency, such as pg, that a dependency could use but does not need.
  return !(dev || devOptional) || !tools || tools.some((name) => path === `node_modules/${name}`);
}

/** @param {string} folder @param {Locked} entry */
function isIn(folder, { path, version }) {
  return readJson(join(folder, path, "package.json"))?.version === version;
}

/** @param {string} staging @param {string[] | undefined} tools */
function installInto(staging, tools) {
  // npm leaves out whatever in the lock file this package.json does not lead to.
  const manifest = readJson("package.json");
  if (tools) manifest.devDependencies = Object.fromEntries(tools.map((name) => [name, manifest.devDependencies[name]]));
  mkdirSync(staging, { recursive: true });
  writeFileSync(join(staging, "package.json"), JSON.stringify(manifest));
  for (const file of ["package-lock.json", ".npmrc"].filter(existsSync)) cpSync(file, join(staging, file));

  // No package here needs its install script. sqld's fails, and npm would then drop the package in silence.
  // The other flags undo what an outer npm, such as a global install from git, passes down in the environment.
  const command =
    "npm ci --ignore-scripts --include=dev --include=optional --no-global --no-dry-run --no-audit --no-fund --prefix=.";
  const { status } = spawnSync(command, { cwd: staging, shell: true, stdio: ["ignore", process.stderr, "inherit"] });
  if (status !== 0) throw new Error("npm could not install the dependencies; its messages are above.");
}

/** @param {string} staging @param {Locked[]} locked */
function moveMissing(staging, locked) {
  // What `isNeeded` looks for goes last, so that an install which stops half way is never taken for a whole one.
  const commands = readdirSync(join(staging, "node_modules/.bin"));
  for (const name of commands) move(staging, `node_modules/.bin/${name}`);

  const optionalFirst = locked.toSorted((a, b) => Number(!a.optional) - Number(!b.optional));
  for (const entry of optionalFirst) {
    // A nested package moves with the one that holds it.
    const [outermost = ""] = entry.path.split("/node_modules/");
    if (isIn(staging, entry) && !isIn(".", entry)) move(staging, outermost);
  }
}

/** @param {string} staging @param {string} path */
function move(staging, path) {
  mkdirSync(dirname(path), { recursive: true });
  if (existsSync(path)) renameSync(path, join(staging, `${path}.old`));
  renameSync(join(staging, path), path);
}

function removeAbandonedStaging() {
  for (const pid of existsSync(STAGING) ? readdirSync(STAGING) : []) {
    try {
      // Signal 0 sends nothing, and fails if there is no such process.
      process.kill(Number(pid), 0);
    } catch {
      rmSync(join(STAGING, pid), { recursive: true, force: true });
    }
  }
}

/** @param {string} path */
function readJson(path) {
  return existsSync(path) ? JSON.parse(readFileSync(path, "utf8")) : undefined;
}
