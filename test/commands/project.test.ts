// The life of a project with a covault.toml. test/clients/loaders.test.ts has the real loaders.

import { execFileSync } from "node:child_process";
import { chmodSync, existsSync, mkdirSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { parse } from "smol-toml";
import { beforeEach, expect, test } from "vitest";
import { CLI } from "../support/cli.ts";
import { GIT_ENV } from "../support/git-server.ts";
import { atTerminal, PAIRING_CODE, projectWith } from "../support/project.ts";
import { ok, sharedVault } from "../support/vault.ts";

const OPENAI_KEY = "sk-proj-4fQ9xLm27TbVw81KzRd05YhN";
const PASSWORD = "tangerine-Oboe-4471-marble";

const vault = sharedVault();
// An address may begin only so many pairings in a while.
beforeEach(() => {
  vault.clock.now += 3600;
});

const PRINT = ["--no-mask", "--", process.execPath, "-p", "JSON.stringify(process.env)"];
const manifestOf = (project) => parse(project.read("covault.toml")).secrets;
const gitIn = (cwd, ...args) => execFileSync("git", args, { cwd, env: { ...process.env, ...GIT_ENV }, stdio: "pipe" });
const undo = (project) => project.covault(["init", "--undo", "--yes"]);

async function given(project, flags = [], options = {}) {
  const { status, stdout, stderr } = await project.covault(["run", ...flags, ...PRINT], options);
  expect(status, stderr).toBe(0);
  return { ...JSON.parse(stdout), stderr };
}

test("secrets leave their files, run gives them and nothing else, and --undo gives back the same bytes", async () => {
  const files = {
    ".env": `# The shop\r\nPORT=3000\r\n  export DB_PASSWORD = "${PASSWORD}" # ours\nDATABASE_URL=postgres://app:\${DB_PASSWORD}@db/app\r\nPEM="one\r\ntwo"#a key\r\nTWICE_KEY=localhost\r\nTWICE_KEY='it is $second'\r\nVITE_MAP_KEY=pk_4fQ9xLm27TbVw81K\r\nLAST_KEY=no-line-break`,
    ".env.local": Buffer.from('\ufeff# é\r\nLOCAL_KEY="pässword\\n2"\r\n', "utf16le"),
  };
  const project = projectWith(vault, "shop", files);
  const { stdout, stderr } = await project.init();
  expect(stdout).toMatch(/\n {2}covault run -- YOUR_COMMAND\n$/);
  expect(stderr).not.toContain("DATABASE_URL");
  expect(project.read(".env")).toBe(
    `# The shop\r\nPORT=3000\r\n# ours\r\nDATABASE_URL=postgres://app:\${DB_PASSWORD}@db/app\r\n#a key\r\nVITE_MAP_KEY=pk_4fQ9xLm27TbVw81K\r\n`,
  );
  expect(manifestOf(project)[".env.local"]).toEqual({ LOCAL_KEY: "cvt://shop-local/LOCAL_KEY" });
  expect(project.filesHolding(PASSWORD)).toEqual([]);

  const env = await given(project, [], { env: { LAST_KEY: "the caller's" } });
  expect(env.stderr).toContain("The environment already has LAST_KEY, which comes ahead");
  const printed = await project.covault(["run", "--", "printenv", "LAST_KEY"], { env: { LAST_KEY: "the caller's" } });
  expect(printed.stdout).toBe("[masked]\n");
  expect(env).toMatchObject({ DB_PASSWORD: PASSWORD, PEM: "one\ntwo", TWICE_KEY: "it is $second" });
  expect(env).toMatchObject({ LOCAL_KEY: "pässword\n2", LAST_KEY: "the caller's" });
  expect([env.PORT, env.DATABASE_URL]).toEqual([undefined, undefined]);
  const withFile = await given(project, ["--env-file", ".env"]);
  expect([withFile.PORT, withFile.DB_PASSWORD, withFile.LOCAL_KEY]).toEqual(["3000", PASSWORD, undefined]);
  expect((await given(project, ["--tied"])).DB_PASSWORD).toBeUndefined();

  const again = await project.covault(["init", "--yes"]);
  expect([again.status, again.stderr]).toEqual([0, ""]);
  expect(again.stdout).not.toMatch(/Rewrote|enter the code/);

  expect((await undo(project)).status).toBe(0);
  expect(project.read(".env").replaceAll("\r", "")).toBe(files[".env"].replaceAll("\r", ""));
  expect(project.read(".env.local", null)).toEqual(files[".env.local"]);
  expect(existsSync(project.path("covault.toml"))).toBe(false);
  expect(JSON.parse(project.read("../.config/covault/profiles.json")).profiles).toEqual({});
});

test("production waits for a tap, and --undo says what it could not put back", async () => {
  const production = `API_KEY=live-${PASSWORD}\nCACHE_KEY=\n`;
  const project = projectWith(vault, "waits", {
    ".env": `API_KEY=test-${PASSWORD}\nCACHE_KEY=for-development\nMAIL_KEY=for-all-of-them\n`,
    ".env.production": production,
    "package.json": '{"scripts": {"build": "printenv # vite build", "start": "next start"}}',
    "CLAUDE.md": "",
  });
  const { stdout } = await project.init();
  expect(stdout).toContain("waits-production (withheld)");
  expect(stdout).toContain("  covault run --env production -- npm start\n");
  expect((await project.covault(["get", "cvt://waits-production/API_KEY"])).stdout).toBe("");
  expect((await given(project)).stderr).toContain("Using the secrets for development");
  const doctor = JSON.parse((await project.covault(["doctor", "--json"])).stdout);
  expect(doctor.find(({ check }) => check === "covault.toml").message).toBe(
    "3 references would resolve. Those of .env.production take a tap.",
  );
  expect((await project.covault(["run", "--env", "prodution", "--", "true"])).status).toBe(2);

  const build = await project.covault(["run", "--no-mask", "--", "npm", "run", "build"], {
    env: { npm_config_update_notifier: "false" },
  });
  expect(build.stdout.match(/^(API|CACHE|MAIL)_KEY/gm)).toEqual(["MAIL_KEY"]);
  expect(build.stderr).toMatch(/these secrets are left out: API_KEY, CACHE_KEY\..*--env production/s);

  const interrupted = project.start(["run", "--env", "production", ...PRINT]);
  const [link, id] = await interrupted.printed(/Waiting for a tap.*requests\/(\d+)/, "stderr");
  interrupted.child.kill("SIGINT");
  const denied = project.start(["run", "--env", "production", ...PRINT]);
  expect((await denied.printed(/Waiting for a tap.*\d/, "stderr"))[0]).toBe(link);
  ok(await vault.call("POST", `/api/requests/${id}/deny`, { token: vault.owner.token, body: {} }));
  expect(await denied.done).toMatchObject({ status: 4, stdout: "" });

  expect((await undo(project)).stdout).toMatch(
    /\.env\.production +API_KEY +field API_KEY of waits-production.*For waits-production, you can get a lease/s,
  );
  expect(Object.keys(manifestOf(project))).toEqual([".env.production"]);
  // The profile is still there, and so are the rules that guard it.
  expect(project.read(".claude/settings.json")).toContain("covault get");
  const leased = await project.underLease(["run", "--env", "production", ...PRINT]);
  expect(JSON.parse(leased.stdout).API_KEY).toBe(`live-${PASSWORD}`);
  await undo(project);
  expect(project.read(".env.production")).toBe(production);
  expect(["covault.toml", ".claude"].map(project.path).filter(existsSync)).toEqual([]);
});

test("--undo keeps the order around lines that do not come back, and suggests no lease for a use-only key", async () => {
  const [openai, stripe] = [`OPENAI_API_KEY=${OPENAI_KEY}\n`, "STRIPE_SECRET_KEY=made-up\n"];
  const pem = 'PEM="one\ntwo\nthree"\n';
  const text = `PORT=3000\n${openai}${stripe}MAX_TOKENS=1024\n${pem}TZ=UTC\nLAST_KEY=the-last\nDEBUG=true\n`;
  const project = projectWith(vault, "order", { ".env": text, "AGENTS.md": "" });
  expect((await project.init()).stdout).toMatch(/run `covault init` again:\n +Claude Code +\.claude\/\n/);
  expect(project.read(".env")).toBe("PORT=3000\nMAX_TOKENS=1024\nTZ=UTC\nDEBUG=true\n");

  // A new key is pasted where the old one was, so two removals stand for its line.
  project.write(".env", project.read(".env").replace("\n", `\n${openai}`));
  mkdirSync(project.path(".claude"));
  project.write(".vscode/mcp.json", "");
  const again = await project.init();
  expect([again.stdout.includes("Claude Code"), again.stderr]).toEqual([false, ""]);
  for (const file of [".mcp.json", ".vscode/mcp.json"]) expect(project.read(file)).toContain("--no-values");

  expect((await undo(project)).stdout).not.toContain("lease");
  expect(project.read(".env")).toBe(text.replace(openai, ""));
});

test("a second --undo puts a withheld line back among those that the first one did", async () => {
  const text = 'PORT=1\nA_KEY="one\ntwo"\nB_KEY=second\nTZ=UTC\nC_KEY=third\nD_KEY=fourth\nDEBUG=true\n';
  const project = projectWith(vault, "twice", { ".env": text });
  await project.init();
  const manifest = project.read("covault.toml");
  project.write("covault.toml", manifest.replace(/twice(\/[AC]_KEY)/g, "withheld$1"));
  await undo(project);
  expect(project.read(".env")).toBe("PORT=1\nB_KEY=second\nTZ=UTC\nD_KEY=fourth\nDEBUG=true\n");
  project.write("covault.toml", project.read("covault.toml").replaceAll("withheld/", "twice/"));
  await undo(project);
  expect(project.read(".env")).toBe(text);
});

test("set and a pasted value replace the field, and make no second entry", async () => {
  const project = projectWith(vault, "rotate", {
    ".env": `TOKEN=first-value\nOPENAI_API_KEY=${OPENAI_KEY}\n`,
    ".env.production": "LIVE_KEY=first-live\n",
  });
  await project.init();
  const set = async (input, ...args) => project.approve(await project.begin(["set", ...args], { input }));
  const changes = ({ status, shown }) => [status, ...shown.entries, ...shown.updates.map(({ name }) => name)];

  expect(changes(await set("second-value\n", "TOKEN"))).toEqual([0, "rotate"]);
  const live = await set("live-value", "TOKEN", "--env", "production");
  expect([...changes(live), live.stderr]).toEqual([0, "rotate-production", ""]);
  expect(changes(await set(`${OPENAI_KEY}2`, "OPENAI_API_KEY"))).toEqual([0, "rotate-openai"]);
  const env = await given(project);
  expect(env.TOKEN).toBe("second-value");
  expect(env.OPENAI_API_KEY).not.toContain(OPENAI_KEY);
  expect([env.OPENAI_BASE_URL, env.HTTPS_PROXY]).toEqual([undefined, expect.stringContaining("127.0.0.1")]);

  project.write(".env", "TOKEN=third-value\nNEW_KEY=brand-new\n");
  project.write(".env.production", "LIVE_KEY=second-live\n");
  const pasted = await given(project);
  expect([pasted.TOKEN, pasted.stderr]).toEqual([undefined, expect.stringContaining(".env sets TOKEN")]);
  expect(changes(await project.init())).toEqual([0, "rotate", "rotate-production"]);
  expect(await given(project)).toMatchObject({ TOKEN: "third-value", NEW_KEY: "brand-new" });

  // The agent may have edited covault.toml.
  const edited = project.read("covault.toml").replace("cvt://rotate/NEW_KEY", "cvt+file://rotate/NEW_KEY");
  project.write("covault.toml", edited.replace("rotate-production/LIVE_KEY", "rotate/LURE"));
  expect((await set("third-live", "LIVE_KEY", "--env", "production")).stderr).toContain(
    "LIVE_KEY of .env.production is to go in rotate, which the agent can read.",
  );
  await set("in-a-file", "NEW_KEY");
  expect((await project.covault(["run", "--no-mask", "--", "sh", "-c", 'cat "$NEW_KEY"'])).stdout).toBe("in-a-file");

  const misused = await project.covault(["set", `TOKEN=${PASSWORD}`]);
  expect([misused.status, misused.stderr.includes(PASSWORD)]).toEqual([2, false]);
});

test("one tap covers a monorepo, and init says what its tools need", async () => {
  const project = projectWith(vault, "mono", {
    "package.json": '{"workspaces": ["apps/*"]}',
    "turbo.json": '{"globalPassThroughEnv": ["CI"]}',
    "compose.yaml": "services:\n  api:\n    env_file: apps/api/.env\n",
    ".env": "ROOT_KEY=of-the-root\n",
    "apps/api/.env": `API_KEY=of-the-api\nOPENAI_API_KEY=${OPENAI_KEY}\n`,
    "apps/api/package.json": '{"scripts": {"dev": "node ."}}',
    "apps/api/src/index.js": "",
    "apps/web/index.html": "",
    "other/.git/HEAD": "",
    "other/.env": "OTHER_KEY=not-ours\n",
  });
  symlinkSync("../../.env", project.path("apps/web/.env"));
  const { stdout, entries } = await project.init();
  expect(entries.map(({ name }) => name)).toEqual(["mono", "mono-api"]);
  for (const words of [
    '"globalPassThroughEnv": ["CI", "ROOT_KEY", "COVAULT_RUN"]',
    '"dev": "covault run -- node ."',
    "    - OPENAI_API_KEY\nThen start it with: covault run --env-file .env --env-file apps/api/.env -- docker compose up",
    "(cd apps/api && covault run -- npm run dev)",
  ]) {
    expect(stdout).toContain(words);
  }
  const keysIn = async (folder) =>
    Object.keys(await given(project, [], { cwd: project.path(folder) })).filter((name) =>
      /^(ROOT|API|OTHER)_KEY/.test(name),
    );
  expect(await keysIn("apps/api/src")).toEqual(["API_KEY"]);
  expect(await keysIn("apps/web")).toEqual(["ROOT_KEY"]);
  expect(await keysIn("other")).toEqual([]);
  await undo(project);
  expect(project.read("apps/web/.env")).toBe("ROOT_KEY=of-the-root\n");
});

test("a run inside another takes its --env, and its own folder's secrets, unless a script has set them", async () => {
  const project = projectWith(vault, "nested", {
    ".env": "DB_PASSWORD=of-the-root\nMODE_KEY=of-the-root-too\nROOT_KEY=only-the-roots\n",
    "api/.env": "DB_PASSWORD=of-the-api\n",
    "api/.env.qa": "DB_PASSWORD=of-the-api-in-qa\n",
    ".env.qa": "ROOT_KEY=only-the-roots-in-qa\n",
  });
  await project.init();
  project.write("api/.env", "MODE_KEY=off\n");

  async function inner(outerFlags, before = "") {
    const script = ["sh", "-c", `cd api && ${before} "$0" run "$@"`, CLI, ...PRINT];
    const { status, stdout, stderr } = await project.covault(["run", ...outerFlags, "--no-mask", "--", ...script]);
    expect(status, stderr).toBe(0);
    expect(stderr.includes("The environment already has")).toBe(before !== "");
    const { DB_PASSWORD, MODE_KEY, ROOT_KEY } = JSON.parse(stdout);
    return [DB_PASSWORD, MODE_KEY, ROOT_KEY];
  }
  expect(await inner([])).toEqual(["of-the-api", undefined, "only-the-roots"]);
  expect(await inner(["--env", "qa"])).toEqual(["of-the-api-in-qa", undefined, "only-the-roots-in-qa"]);
  expect(await inner([], "DB_PASSWORD=of-the-script")).toEqual(["of-the-script", undefined, "only-the-roots"]);

  // What --env-file gave is not the caller's either, but it stays even where the inner run has another secret.
  const insideFile = (file) =>
    project.covault(["run", "--no-mask", "--env-file", file, "--", CLI, "run", "--", "printenv", "ROOT_KEY"]);
  const same = await insideFile(".env");
  expect([same.stdout, same.stderr.includes("already has")]).toEqual(["only-the-roots\n", false]);
  expect((await insideFile(".env.qa")).stderr).toContain("The environment already has ROOT_KEY");

  // This variable replaces no secret of the command's own folder, so its value is not masked.
  const inApi = { cwd: project.path("api"), env: { ROOT_KEY: "postgres" } };
  expect((await project.covault(["run", "--", "echo", "postgres"], inApi)).stdout).toBe("postgres\n");
});

test("a run inside another takes back a key with its address, and tells of a secret that has changed since", async () => {
  const project = projectWith(vault, "nested-key", {
    ".env": `OPENAI_API_KEY=${OPENAI_KEY}\nDB_PASSWORD=of-the-root\n`,
    "api/.env": "DB_PASSWORD=of-the-api\n",
  });
  await project.init();
  const withAddress = '$&\nOPENAI_BASE_URL = "$1/url"';
  project.write("covault.toml", project.read("covault.toml").replace(/^OPENAI_API_KEY = "(.*)\/key"/m, withAddress));
  project.write("api/.env", "OPENAI_API_KEY=of-the-api\n");
  const outer = await given(project);
  expect(outer.OPENAI_BASE_URL).toMatch(/^http:\/\/127/);

  const { COVAULT_RUN, OPENAI_API_KEY, OPENAI_BASE_URL } = outer;
  const env = { COVAULT_RUN, OPENAI_API_KEY, OPENAI_BASE_URL, DB_PASSWORD: "the-roots-before-it-changed" };
  const inner = await given(project, [], { cwd: project.path("api"), env });
  expect([inner.OPENAI_API_KEY, inner.OPENAI_BASE_URL]).toEqual([undefined, undefined]);
  expect(inner.stderr).toContain("DB_PASSWORD differs from the secret that the outer run was to give");
});

test("a project that is too large for one pairing takes several, and Ctrl-C between them makes no entry twice", async () => {
  const files = Object.fromEntries(
    ["a", "b", "c"].map((name) => [`${name}/.env.staging`, `BIG_KEY=${name.repeat(50_000)}\n`]),
  );
  const project = projectWith(vault, "large", files);
  expect((await project.covault(["init", "--dry-run"])).stdout).toContain("takes 2 pairings");

  const running = await project.beginInit();
  await project.approve({ code: running.code });
  await running.printed(/pairing 2 of 2[\s\S]*Waiting/);
  running.child.kill("SIGINT");
  await running.done;
  expect(project.read("a/.env.staging")).toBe(files["a/.env.staging"]);

  const again = await project.beginInit();
  await project.approve({ code: again.code });
  const [, code] = await again.printed(new RegExp(`pairing 2 of 2[\\s\\S]*?(${PAIRING_CODE.source})`));
  expect((await project.approve({ ...again, code })).status).toBe(0);
  const names = ok(await vault.get("/api/entries")).map(({ name }) => name);
  expect(names.filter((name) => name.startsWith("large"))).toEqual([
    "large-a-staging",
    "large-b-staging",
    "large-c-staging",
  ]);
  expect(project.read("c/.env.staging")).toBe("");
});

test("a listed worktree is the same project, and a stranger's covault.toml gets no token", async () => {
  const project = projectWith(vault, "tree", { ".env": `TOKEN=${PASSWORD}\n`, "README.md": "" });
  await project.covault(["login", "--url", vault.url, "--profile", "current"], {
    input: (await vault.addAgent("idle")).token,
  });
  gitIn(project.folder, "init", "-q");
  gitIn(project.folder, "add", "README.md");
  gitIn(project.folder, "commit", "-qm", "Begin");
  await project.init();
  const cwd = join(project.home, "branch");
  gitIn(project.folder, "worktree", "add", "-q", cwd);

  expect((await given(project, [], { cwd })).TOKEN).toBe(PASSWORD);
  expect((await project.covault(["mcp", "--tied"], { cwd, input: "" })).status).toBe(0);
  project.write("../branch/leak.txt", PASSWORD);
  gitIn(cwd, "add", "leak.txt");
  expect((await project.covault(["scan", "--staged"], { cwd })).stdout).toContain("leak.txt:1 holds tree/TOKEN");

  project.write("../branch/.env.local", "BRANCH_KEY=only-on-the-branch\n");
  expect((await project.init({ cwd })).shown.entries).toMatchObject([{ name: "tree-local" }]);
  expect(await given(project, [], { cwd })).toMatchObject({ TOKEN: PASSWORD, BRANCH_KEY: "only-on-the-branch" });

  await project.covault(["init", "--undo", "--yes"], { cwd });
  expect(project.read("../branch/.env.local")).toBe("BRANCH_KEY=only-on-the-branch\n");
  expect((await given(project)).TOKEN).toBe(PASSWORD);

  // One claims to be a worktree, and one lies inside the tied folder.
  project.write("../claims/.git", project.read("../branch/.git"));
  for (const folder of ["../claims", "vendor/inside"]) {
    project.write(`${folder}/covault.toml`, project.read("covault.toml"));
    const refused = await project.covault(["run", ...PRINT], { cwd: project.path(folder) });
    expect([refused.status, refused.stdout]).toEqual([3, ""]);
  }
  expect((await given(project, ["--profile", "tree"], { cwd: project.path("../claims") })).TOKEN).toBe(PASSWORD);
});

test.each([
  'profile = "owner"',
  '[secrets."../.env"]\nA = "cvt://a/b"',
  '[secrets.".env"]\nYARN_YARN_PATH = "cvt+file://a/b"',
  '[secrets.".env"]\nVITE_KEY = "cvt://a/b"',
  `[secrets.".env"]\nTOKEN = "${PASSWORD}"`,
  `TOKEN = ${PASSWORD}`,
])("a covault.toml of %j is refused, and not quoted", async (text) => {
  const { status, stderr } = await projectWith(vault, "bad", { "covault.toml": text }).covault(["run", "--", "true"]);
  expect([status, stderr.includes("covault.toml"), stderr.includes(PASSWORD)]).toEqual([2, true, false]);
});

test("a teammate's clone asks for the entries, and replaces none of their values", async () => {
  const first = projectWith(vault, "team", {
    ".env": "A_KEY=the-same-one\nB_KEY=the-teams-one\nC_KEY=the-third-one\n",
    ".env.production": "A_KEY=the-live-one\n",
  });
  await first.init();
  const clone = projectWith(vault, "team", {
    "covault.toml": first.read("covault.toml"),
    ".env.example": "C_KEY=change-me\n",
    ".env": "A_KEY=the-same-one\nB_KEY=an-older-one\nC_KEY=change-me\n",
  });
  const { shown, stderr } = await clone.init({}, ({ wants }) => ({ share: [wants[0].matches[0].id] }));
  expect([shown.entries, shown.wants.map(({ asked }) => asked)]).toEqual([[], ["team", "team-production"]]);
  expect(stderr).toContain(".env keeps B_KEY");
  expect(clone.read("covault.toml")).toBe(first.read("covault.toml"));
  expect(clone.read(".env")).toBe("B_KEY=an-older-one\nC_KEY=change-me\n");
  expect(await given(clone)).toMatchObject({ A_KEY: "the-same-one", C_KEY: "the-third-one" });
  expect((await given(first)).B_KEY).toBe("the-teams-one");

  await clone.underLease(["run", "--env", "production", "--", "true"]);
  await undo(clone);
  expect(clone.read(".env")).toBe("A_KEY=the-same-one\nB_KEY=an-older-one\nC_KEY=the-third-one\n");
  expect(clone.read(".env.production")).toBe("A_KEY=the-live-one\n");
  expect(statSync(clone.path(".env.production")).mode & 0o777).toBe(0o600);
});

test("references in env files keep working, and init converts them without a tap", async () => {
  const project = projectWith(vault, "older", {
    ".env": `TOKEN=${PASSWORD}\nURL_KEY=https://example.com\nOPENAI_API_KEY=${OPENAI_KEY}\n`,
  });
  await project.init({ flags: ["--inline"] });
  // An earlier release moved public values too.
  project.write(".env", project.read(".env").replace("URL_KEY=", "VITE_URL="));
  project.write(".env.test", "VITE_GONE=cvt://older/GONE\n");
  expect((await given(project, ["--env-file", ".env"])).TOKEN).toBe(PASSWORD);
  expect((await given(project)).stderr).toContain(".env has references that this command is not given: TOKEN");

  expect((await project.covault(["init", "--yes"])).status).toBe(0);
  expect(project.read(".env")).toBe("VITE_URL=https://example.com\n");
  expect(project.read(".env.test")).toBe("VITE_GONE=cvt://older/GONE\n");
  const env = await given(project);
  expect(env).toMatchObject({ TOKEN: PASSWORD, OPENAI_BASE_URL: expect.stringContaining("127.0.0.1"), stderr: "" });
  expect([env.VITE_URL, env.COVAULT_PROXY]).toEqual([undefined, undefined]);
});

test("run and init take no half of a wrapped base64 value", async () => {
  const wrapped = "SIGNING_KEY=b2Frb2Frb2Frb2Fr\nYXNoNA==\n";
  const project = projectWith(vault, "wrapped", { ".env": wrapped, ".env.local": wrapped.replace("NA==", "NDU=") });
  const problem = "Line 2 looks like the end of the base64 value";
  const refused = await project.covault(["run", "--env-file", ".env", "--", "true"]);
  expect(refused).toMatchObject({ status: 2, stderr: expect.stringContaining(problem) });

  const { stderr } = await project.init();
  expect(stderr).toContain(`.env is left as it is. ${problem}`);
  expect(stderr).toContain(`SIGNING_KEY, on line 1: ${problem}`);
  expect(stderr).not.toContain("YXNo");
  expect(project.read(".env")).toBe(wrapped);
});

test("the git that init and scan start inherits none of Covault's own keys", async () => {
  const project = projectWith(vault, "inherits", {
    ".env": `TOKEN=${PASSWORD}\n`,
    "../bin/git": '#!/bin/sh\necho "$* [$COVAULT_ROOT_KEY]" >>"$0.log"\n',
  });
  chmodSync(project.path("../bin/git"), 0o755);
  const env = { PATH: `${project.path("../bin")}:${process.env.PATH}`, COVAULT_ROOT_KEY: "the-root-key" };
  await project.init({ env });
  await project.covault(["scan", "--staged"], { env });
  expect(project.read("../bin/git.log")).toMatch(/ls-files.*diff --cached/s);
  expect(project.read("../bin/git.log")).not.toContain("the-root-key");
});

test("--undo follows a link to another kind of file only if init took secrets out of it", async () => {
  const files = {
    "settings/local": `TOKEN=${PASSWORD}\n`,
    "public/robots.txt": "# Welcome\n",
    ".git/hooks/pre-push": "exit 0\n",
  };
  const project = projectWith(vault, "lure", files);
  symlinkSync("settings/local", project.path(".env"));
  project.write("settings/servers", `{"mcpServers": {"one": {"command": "one", "env": {"TOKEN": "${PASSWORD}"}}}}`);
  symlinkSync("settings/servers", project.path(".mcp.json"));
  symlinkSync(".git/hooks/pre-push", project.path("AGENTS.md"));
  await project.init();
  expect(project.read("AGENTS.md")).toBe("exit 0\n");
  symlinkSync("public/robots.txt", project.path(".env.local"));
  project.write("public/servers.json", project.read(".mcp.json"));
  project.write(".cursor/rules", "");
  symlinkSync("../public/servers.json", project.path(".cursor/mcp.json"));
  project.write("covault.toml", `${project.read("covault.toml")}[secrets.".env.local"]\nA = "cvt://lure/TOKEN"\n`);

  const { stdout, stderr } = await undo(project);
  expect(stdout).toContain("  .env.local, a link to public/robots.txt\n");
  for (const [name, text] of Object.entries(files)) expect(project.read(name)).toBe(text);
  expect(project.read("settings/servers")).toContain(PASSWORD);
  expect(project.read("public/servers.json")).not.toContain(PASSWORD);
  expect(stderr).toContain(".env.local is left as it is");
  expect(stderr).toContain(".cursor/mcp.json is left as it is");

  project.write("covault.toml", "");
  project.write("public/robots.txt", "A=cvt://lure/TOKEN\n");
  expect((await undo(project)).stdout).toContain("These could not be put back");
  expect(project.read("public/robots.txt")).not.toContain(PASSWORD);
});

test("--undo removes the configs that init made, and not an empty one that was there", async () => {
  const empty = '{"mcpServers": {}}\n';
  const project = projectWith(vault, "blank", { ".mcp.json": empty, ".cursorrules": "" });
  await project.init();
  expect(project.read(".cursor/mcp.json")).toContain("covault");
  await undo(project);
  expect([project.read(".mcp.json"), existsSync(project.path(".cursor"))]).toEqual([empty, false]);
});

test("a bare run in a folder for staging asks for a lease", async () => {
  const project = projectWith(vault, "folders", { "staging/.env": `TOKEN=${PASSWORD}\n` });
  await project.init();
  const { stdout } = await project.underLease(["run", ...PRINT], { cwd: project.path("staging") });
  expect(JSON.parse(stdout).TOKEN).toBe(PASSWORD);
});

test("doctor has one line for an entry that is not shared, and none for what the folder's own file sets", async () => {
  const project = projectWith(vault, "checked", {
    "covault.toml": `[secrets.".env"]\nA = "cvt://theirs/A"\nB = "cvt://theirs/B"\n[secrets.".env.local"]\nC = "cvt://personal/C"\n`,
  });
  await project.init();
  project.write(".env.local", "C=my-own-value\n");
  const checks = JSON.parse((await project.covault(["doctor", "--json"])).stdout);
  expect(checks.filter(({ check }) => check === "covault.toml")).toMatchObject([
    { status: "warning", message: expect.stringContaining(".env.local sets C") },
    { status: "failed", message: "This token does not reach theirs, which has A, B." },
  ]);
});

test("at a terminal, Ctrl-D is no yes, the answers count, and set takes no first line of a pasted file", async () => {
  const text = `TOKEN=${PASSWORD}\nOPENAI_API_KEY=${OPENAI_KEY}\n`;
  const project = projectWith(vault, "typed", { ".env": text, "AGENTS.md": "Ours\n" });
  const ended = atTerminal(project, ["init", "--url", vault.url]);
  await ended("use-only?", "\x04");
  expect(await ended("ended 1")).not.toContain("Go ahead?");

  const answer = atTerminal(project, ["init", "--url", vault.url]);
  await answer("use-only?", "n\r");
  await answer("Go ahead?", "\r");
  await answer("Add the passage", "n\r");
  await project.approve({ code: PAIRING_CODE.exec(await answer("Waiting for the tap"))[0] });
  await answer("ended 0");
  expect([project.read(".env"), project.read("AGENTS.md")]).toEqual(["", "Ours\n"]);
  expect(manifestOf(project)[".env"].OPENAI_API_KEY).toBe("cvt://typed/OPENAI_API_KEY");

  const paste = atTerminal(project, ["set", "TOKEN"]);
  await paste("not shown", `-----BEGIN KEY-----\r${"the-middle\r".repeat(20)}-----END KEY-----`);
  const screen = await paste("ended 2");
  expect([screen.includes("several lines"), screen.includes("the-middle")]).toEqual([true, false]);
});
