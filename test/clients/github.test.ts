// The real git and gh under `covault run --broker`. One entry serves both, and one loopback server stands for GitHub.
import { generateKeyPairSync, randomBytes } from "node:crypto";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, expect, test } from "vitest";
import { sharedBroker } from "../support/brokered.ts";
import { filesWithTraces, scratchFolder } from "../support/commands.ts";
import { gitOk, startGitServer } from "../support/git-server.ts";
import { sendJson } from "../support/mock-server.ts";

const SECRET = "ghp_cedarFinch0123456789abcdef";
const REMOTE = "https://github.com/acme/site.git";
const PULL_URL = "https://github.com/acme/site/pull/7";
const broker = sharedBroker();
const apiCalls = [];
let server;
let bare;

/** The little of GitHub's API that these tests need. */
async function answerApi(request, response) {
  const { method, url, headers } = request;
  const body = await text(request);
  apiCalls.push({ method, url, headers, body });
  if (url.endsWith("/access_tokens")) return sendJson(response, 201, { token: SECRET, expires_at: "2099-01-01" });
  if (headers.authorization !== `Bearer ${SECRET}`) return sendJson(response, 401, { message: "Bad credentials" });
  if (url === "/api/v3/graphql") return sendJson(response, 404, { message: "Not Found" });
  if (url === "/api/graphql") return sendJson(response, 200, { data: answerQuery(JSON.parse(body).query) });
  if (url.includes("page=2")) return sendJson(response, 200, [{ number: 2 }]);
  const Link = `<${server.url}/api/v3/repositories/1/issues?page=2>; rel="next"`;
  return sendJson(response, 200, [{ number: 1 }], { Link });
}

function answerQuery(query) {
  if (query.includes("UserCurrent")) return { viewer: { login: "agent" } };
  if (query.includes("createPullRequest")) return { createPullRequest: { pullRequest: { id: "PR_7", url: PULL_URL } } };
  if (query.includes("pullRequests(")) return { repository: { pullRequests: { nodes: [] } } };
  const repository = {
    id: "R_1",
    name: "site",
    owner: { login: "acme" },
    viewerPermission: "WRITE",
    defaultBranchRef: { name: "main" },
  };
  return query.includes("repo_000") ? { viewer: { login: "agent" }, repo_000: repository } : { repository };
}

beforeAll(async () => {
  server = await startGitServer({ password: SECRET, otherwise: answerApi });
  bare = await server.addRepository("acme/site.git");
  const settings = { preset: "github", base_url: `${server.url}/api/v3`, git: { push: ["refs/heads/agent/*"] } };
  await broker.addEntry("GitHub", SECRET, settings);
  await broker.addEntry("Revoked", "ghp_noLongerGood0123456789", settings);
  await broker.addEntry("Own server", SECRET, { preset: "git", base_url: server.url });
});
afterAll(() => server.stop());

function shell(script, cwd, { entry = "GitHub", env = {} } = {}) {
  return broker.run(["--broker", entry, "--", "sh", "-ec", script], { cwd, env });
}

async function shellOk(script, cwd, options = {}) {
  const { status, stdout, stderr } = await shell(script, cwd, options);
  expect(status, stderr).toBe(0);
  return stdout;
}

async function clone(remote = REMOTE, options = {}) {
  const folder = scratchFolder();
  await shellOk(`git clone ${remote} .`, folder, options);
  return folder;
}

const OVER_SSH = [
  "git@github.com:acme/site.git",
  "git@github.com:/acme/site.git",
  "ssh://git@github.com:22/acme/site.git",
];

test.each([REMOTE, ...OVER_SSH])("git clones %s, and the remote keeps that URL", async (remote) => {
  const folder = await clone(remote);
  expect(readFileSync(join(folder, "README.md"), "utf8")).toBe("Hello\n");
  expect(await gitOk(folder, ["remote", "get-url", "origin"])).toBe(remote);
  expect(filesWithTraces(folder)).toEqual([]);
});

test("git clones from a server of one's own, and fetches in a later run", async () => {
  const options = { entry: "Own server" };
  const folder = await clone(`${server.url}/acme/site.git`, options);
  const commit = await gitOk(bare, ["commit-tree", "-p", "main", "-m", "Later", "main^{tree}"]);
  await gitOk(bare, ["branch", "later", commit]);
  await shellOk("git fetch", folder, options);
  expect(await gitOk(folder, ["rev-parse", "origin/later"])).toBe(commit);
  expect(await gitOk(folder, ["remote", "get-url", "origin"])).toBe(`${server.url}/acme/site.git`);
});

test("a push of 20 MB arrives whole", async () => {
  const folder = await clone();
  writeFileSync(join(folder, "large"), randomBytes(20_000_000));
  await shellOk("git add large; git commit -m Large; git push origin HEAD:agent/large", folder);
  expect(await gitOk(bare, ["rev-parse", "agent/large"])).toBe(await gitOk(folder, ["rev-parse", "HEAD"]));
  await gitOk(bare, ["fsck"]);
  await gitOk(bare, ["branch", "-D", "agent/large"]);
});

test.each([10, 20_000_000])("git shows why a push of %i bytes to main is refused", async (size) => {
  const folder = await clone();
  const before = await gitOk(bare, ["for-each-ref"]);
  writeFileSync(join(folder, "file"), randomBytes(size));
  const { status, stderr } = await shell("git add file; git commit -m Change; git push origin main", folder);
  expect(status).toBe(1);
  expect(stderr).toContain("[remote rejected] main -> main (Covault allows pushes only to refs/heads/agent/*)");
  expect(await gitOk(bare, ["for-each-ref"])).toBe(before);
});

test("when the service refuses the secret, git says so and leaves the user's credential helper alone", async () => {
  const folder = scratchFolder();
  writeFileSync(join(folder, "config"), `[credential]\nhelper = "!touch ${folder}/asked; :"\n`);
  const env = { GIT_CONFIG_GLOBAL: join(folder, "config") };
  const { status, stderr } = await shell(`git ls-remote ${REMOTE}`, folder, { entry: "Revoked", env });
  expect(status).toBe(128);
  expect(stderr).toContain("the service refused the entry's secret");
  expect(existsSync(join(folder, "asked"))).toBe(false);
});

test("a rule of the user's that would take git around the broker is warned of, and not quoted", async () => {
  const folder = scratchFolder();
  writeFileSync(join(folder, "config"), '[url "https://usersOwn@github.com/"]\ninsteadOf = https://github.com/\n');
  const { stderr } = await shell("true", folder, { env: { GIT_CONFIG_GLOBAL: join(folder, "config") } });
  expect(stderr).toContain("git's own config rewrites URLs at https://github.com/");
  expect(stderr).not.toContain("usersOwn");
});

test("a remote with a user name, which git would not rewrite, is warned of, and not quoted", async () => {
  const folder = await clone();
  await gitOk(folder, ["remote", "add", "mine", "https://usersOwn@github.com/acme/site.git"]);
  expect((await shell("true", folder)).stderr).toBe(
    "covault: git's remote.mine.url goes around the broker.\nhint: Make it begin with exactly https://github.com/\n",
  );
});

test("the merge commit of a pull names the host, and neither the listener nor a key", async () => {
  const folder = await clone();
  const commit = await gitOk(bare, ["commit-tree", "-p", "main", "-m", "Theirs", "main^{tree}"]);
  await gitOk(bare, ["branch", "theirs", commit]);
  await shellOk("git pull --no-rebase --no-ff --no-edit origin theirs", folder);
  expect(await gitOk(folder, ["log", "-1", "--format=%B"])).toBe(
    "Merge branch 'theirs' of http://github.com/acme/site",
  );
  expect(filesWithTraces(folder)).toEqual([]);
});

test("gh api follows pages, with the user's aliases and without their login or a change to their config", async () => {
  const config = scratchFolder();
  const settings = "aliases:\n  issues: api --paginate repos/acme/site/issues --jq .[].number\n";
  writeFileSync(join(config, "config.yml"), settings);
  writeFileSync(join(config, "hosts.yml"), "github.com:\n  oauth_token: gho_usersOwn\n");

  const script = 'gh issues; echo "$GH_CONFIG_DIR"; cat "$GH_CONFIG_DIR"/*.yml';
  const stdout = await shellOk(script, scratchFolder(), { env: { GH_CONFIG_DIR: config } });
  const [first, second, copy] = stdout.split("\n");
  expect([first, second]).toEqual(["1", "2"]);
  expect(stdout).not.toContain("gho_usersOwn");
  expect(readFileSync(join(config, "config.yml"), "utf8")).toBe(settings);
  expect(existsSync(copy)).toBe(false);
});

test("gh auth status finds the login good, and the API's root is open to nothing but a GET", async () => {
  expect(await shellOk("gh auth status 2>&1", scratchFolder())).toMatch(/Logged in to github.com .*agent/);
  expect((await shell("gh api --method POST /", scratchFolder())).stderr).toContain("allows only paths under");
});

test("gh shows why a call is refused", async () => {
  const callsBefore = apiCalls.length;
  const { status, stderr } = await shell("gh api orgs/acme", scratchFolder());
  expect(status).toBe(1);
  expect(stderr).toMatch(/allows only paths under.*HTTP 403/);
  expect(apiCalls).toHaveLength(callsBefore);
});

test("in one run, git pushes a branch and gh opens a pull request for it", async () => {
  const folder = await clone();
  const script = `git switch --create agent/fix
    git commit --allow-empty --message Fix
    git push --set-upstream origin agent/fix
    gh pr create --title "A fix" --body Why`;
  expect(await shellOk(script, folder)).toContain(PULL_URL);

  const { input } = JSON.parse(apiCalls.at(-1).body).variables;
  expect(input).toMatchObject({ title: "A fix", baseRefName: "main", headRefName: "agent/fix" });
  expect(await gitOk(bare, ["rev-parse", "agent/fix"])).toBe(await gitOk(folder, ["rev-parse", "HEAD"]));
  expect(JSON.stringify([apiCalls, server.seen])).not.toMatch(/covault_stand_in|cvt_/);
  expect(filesWithTraces(folder)).toEqual([]);
});

test("a GitHub App serves git and gh as a personal token does", async () => {
  const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  await broker.addEntry("App", privateKey.export({ type: "pkcs1", format: "pem" }), {
    auth: "github_app",
    base_url: `${server.url}/api/v3`,
    app_id: "7",
    installation_id: 8,
    repositories: ["site"],
    permissions: { contents: "write" },
    git: { push: ["refs/heads/agent/*"] },
  });
  const folder = await clone(REMOTE, { entry: "App" });
  const script = "git push -q origin HEAD:agent/app; gh api repos/acme/site/issues";
  expect(await shellOk(script, folder, { entry: "App" })).toContain('"number"');
  expect(await gitOk(bare, ["branch", "--list", "agent/app"])).toBe("agent/app");
});
