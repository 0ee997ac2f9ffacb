// Real package managers under `covault run --proxy`, with private registries under real names.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { strToU8, zipSync } from "fflate";
import { beforeAll, describe, expect, test } from "vitest";
import { sharedBroker } from "../../support/brokered.ts";
import { filesWithTraces, scratchFolder } from "../../support/commands.ts";
import { sharedInternet } from "../../support/internet.ts";

const SECRET = "larch-stoat-3307";
const PRIVATE = "https://npm.example.com/api/npm";
const PUBLIC = "https://registry.npmjs.org";
const INDEX = "https://pypi.example.com";
const LOGIN = "//npm.example.com/api/npm/:_authToken";
const SCOPE = `@acme:registry=${PRIVATE}/`;

/** By URL, the type and the content. */
const files = new Map();
const broker = sharedBroker();
const NAMES = ["npm.example.com", "pypi.example.com", "registry.npmjs.org", "registry.yarnpkg.com"];
const internet = sharedInternet(NAMES, ({ url, headers }, response) => {
  const isPrivate = headers.host.endsWith(".example.com");
  if (isPrivate && headers.authorization !== `Bearer ${SECRET}`) return response.writeHead(401).end();
  const [type, content] =
    files.get(`https://${headers.host.replace("yarnpkg.com", "npmjs.org")}${decodeURIComponent(url)}`) ?? [];
  if (!content) return response.writeHead(404).end();
  const length = Buffer.byteLength(content);
  response.writeHead(200, { "Content-Type": type, "Content-Length": length, "Accept-Ranges": "bytes" }).end(content);
});

beforeAll(async () => {
  await broker.addEntry("npm", SECRET, { preset: "npm", base_url: PRIVATE });
  await broker.addEntry("Index", SECRET, { base_url: INDEX, methods: ["GET", "HEAD"], archives: true });
});

function folderWith(contents) {
  const folder = scratchFolder();
  for (const [name, content] of Object.entries(contents)) writeFileSync(join(folder, name), content);
  return folder;
}

/** Returns the tarball's URL. */
function publish(registry, name) {
  const folder = scratchFolder();
  mkdirSync(join(folder, "package"));
  writeFileSync(join(folder, "package/package.json"), JSON.stringify({ name, version: "1.0.0" }));
  const bytes = execFileSync("tar", ["-cz", "package"], { cwd: folder });
  const dist = {
    tarball: `${registry}/${name}/-/package-1.0.0.tgz`,
    integrity: `sha512-${createHash("sha512").update(bytes).digest("base64")}`,
    shasum: createHash("sha1").update(bytes).digest("hex"),
  };
  const versions = { "1.0.0": { name, version: "1.0.0", dist } };
  files.set(dist.tarball, ["application/octet-stream", bytes]);
  files.set(`${registry}/${name}`, [
    "application/json",
    JSON.stringify({ name, "dist-tags": { latest: "1.0.0" }, versions }),
  ]);
  return dist.tarball;
}

/** dash drops the variables whose names are not a shell's. */
function dash(entry, script, cwd, env = {}) {
  const PATH = `${resolve("node_modules/.bin")}:${process.env.PATH}`;
  const options = { cwd, env: { ...internet.env, PATH, npm_config_fetch_retries: "0", ...env } };
  return broker.run(["--proxy", "--broker", entry, "dash", "-ec", script], options);
}

describe.each([
  ["npm", "npm install", "package-lock.json"],
  ["pnpm", "pnpm add", "pnpm-lock.yaml"],
  ["yarn", "yarn --disable-self-update-check --non-interactive add", "yarn.lock"],
])("%s", (_, add, lockFile) => {
  async function install(names, { ofUser = "", ofProject = "" }) {
    const tarball = publish(PRIVATE, "@acme/ui");
    publish(PUBLIC, "plain");
    // With `cafile`, as at many firms, these programs ignore NODE_EXTRA_CA_CERTS.
    const npmrc = `cafile=${internet.root}\n${ofUser}`;
    const HOME = folderWith({ ".npmrc": npmrc });
    const project = folderWith({ "package.json": "{}", ".npmrc": ofProject });
    const { status, stdout, stderr } = await dash("npm", `${add} ${names.join(" ")}`, project, { HOME });
    expect(status, stdout + stderr).toBe(0);

    for (const name of names) expect(existsSync(join(project, "node_modules", name, "package.json"))).toBe(true);
    expect(readFileSync(join(project, lockFile), "utf8")).toContain(tarball);
    expect(readFileSync(join(HOME, ".npmrc"), "utf8")).toBe(npmrc);
    expect(filesWithTraces(project)).toEqual([]);
    expect(filesWithTraces(HOME).filter((path) => !path.includes("/_logs/"))).toEqual([]);
    const toOthers = internet.seen.filter(({ headers }) => headers.host !== "npm.example.com");
    expect(toOthers.filter(({ headers }) => headers.authorization)).toEqual([]);
  }

  test.each([
    ["no login", { ofProject: SCOPE }],
    ["an old login of the user's", { ofUser: `${SCOPE}\n${LOGIN}=old\n` }],
    ["a login from a variable that is not set", { ofProject: `${SCOPE}\n${LOGIN}=\${NPM_TOKEN}\n` }],
  ])("installs a private scope beside a public package, with %s", (_, config) =>
    install(["@acme/ui", "plain"], config),
  );

  test("installs from the entry's registry if no config names it", () => install(["@acme/ui"], {}));
});

test("a login that the project holds is warned of, and not quoted", async () => {
  const { stderr } = await dash("npm", "true", folderWith({ ".npmrc": `${SCOPE}\n${LOGIN}=projectsOwn\n` }));
  expect(stderr).toContain("a login of its own for npm.example.com");
  expect(stderr).not.toContain("projectsOwn");
});

test("uv locks and installs from a private index, and the lock file has its real address", async () => {
  const wheel = zipSync({
    "acme.py": strToU8('print("Hello")'),
    "acme-1.0.dist-info/METADATA": strToU8("Metadata-Version: 2.1\nName: acme\nVersion: 1.0\n"),
    "acme-1.0.dist-info/WHEEL": strToU8("Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n"),
    "acme-1.0.dist-info/RECORD": strToU8(""),
  });
  const name = "acme-1.0-py3-none-any.whl";
  const link = `${INDEX}/files/${name}#sha256=${createHash("sha256").update(wheel).digest("hex")}`;
  files.set(`${INDEX}/files/${name}`, ["application/octet-stream", wheel]);
  files.set(`${INDEX}/simple/acme/`, ["text/html", `<a href="${link}">${name}</a>`]);

  const settings = `[project]\nname = "app"\nversion = "1"\nrequires-python = ">=3.8"\ndependencies = ["acme"]
    [[tool.uv.index]]\nurl = "${INDEX}/simple"\ndefault = true\n`;
  const project = folderWith({ "pyproject.toml": settings });
  const env = { UV_PYTHON_DOWNLOADS: "never", UV_PROJECT_ENVIRONMENT: join(scratchFolder(), "venv") };
  const { stdout, stderr } = await dash("Index", 'uv run python -c "import acme"', project, env);
  expect(stdout, stderr).toBe("Hello\n");
  expect(readFileSync(join(project, "uv.lock"), "utf8")).toContain(`${INDEX}/files/${name}`);
  expect(filesWithTraces(project)).toEqual([]);
});
