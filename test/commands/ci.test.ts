// The CLI in a CI job. A real OIDC server signs the tokens, and a mock hands them out as GitHub's runner does.
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { jobTokenSource } from "../../src/cli/ci/identity.ts";
import { wallClock } from "../support/browser.ts";
import { CLI, cliFor } from "../support/cli.ts";
import { launch, scratchFolder } from "../support/commands.ts";
import { sharedIssuer } from "../support/issuer.ts";
import { sendJson, sharedMockServer } from "../support/mock-server.ts";
import { approveParked } from "../support/taps.ts";
import { ok, sharedVault } from "../support/vault.ts";

const vault = sharedVault({ clock: wallClock, env: { COVAULT_ALLOW_PRIVATE: "1" } });
const issuer = sharedIssuer(vault);
const service = sharedMockServer((_, response) => response.end("served"));
const github = sharedMockServer(async ({ url, headers }, response) => {
  if (headers.authorization !== "Bearer request-token") return sendJson(response, 403, {});
  const query = new URL(url, github.url).searchParams;
  const claims = { repository_id: "42", repository: "acme/site", ref: query.get("ref"), run_id: "77" };
  sendJson(response, 200, { value: await issuer.sign({ ...claims, aud: query.get("audience") }) });
});

const PASSWORD = "hunter%0A2-secret";
const KEY = '{\r\n  "first line"\n  Ag==\n\n}';
let agent;

beforeAll(async () => {
  agent = await vault.addAgent("Deploy");
  const entry = { name: "Site", scopes: agent.scope, fields: { password: PASSWORD, key: KEY, port: "80" } };
  ok(await vault.signed("POST", "/api/entries", { ...entry, broker: { base_url: service.url, field: "password" } }));
  for (const claims of [{ repository_id: "42", ref: "refs/heads/main" }, { project_id: "9" }]) {
    ok(await vault.signed("POST", "/api/identities", { agent_id: agent.id, issuer: issuer.url, claims }));
  }
});

/** Runs a script as a step of a job does, in a folder of its own. */
function job(jobEnv) {
  const { home, env } = cliFor(vault);
  const TMPDIR = scratchFolder();
  function step(script, more) {
    writeFileSync(join(home, "step.sh"), `covault() { "${CLI}" "$@"; }\n${script}\n`);
    const all = { ...env, TMPDIR, COVAULT_URL: vault.url, ...jobEnv, ...more };
    return launch("bash", ["-e", "step.sh"], { cwd: home, env: all }).done;
  }
  return Object.assign(step, { TMPDIR });
}

const githubJob = (ref = "refs/heads/main") =>
  job({
    GITHUB_ACTIONS: "true",
    GITHUB_ENV: `/unused/${crypto.randomUUID()}`,
    ACTIONS_ID_TOKEN_REQUEST_URL: `${github.url}/token?ref=${ref}`,
    ACTIONS_ID_TOKEN_REQUEST_TOKEN: "request-token",
  });
const gitlabJob = async () => job({ GITLAB_CI: "true", COVAULT_ID_TOKEN: await issuer.sign({ project_id: "9" }) });
const PASSWORD_MASK = "::add-mask::hunter%250A2-secret\n";

test("in GitHub Actions, run needs only COVAULT_URL, and the command gets the value but not the identity", async () => {
  const step = githubJob();
  github.seen.length = 0;
  const show = `sh -c 'echo "$PASSWORD \${ACTIONS_ID_TOKEN_REQUEST_TOKEN-none}"; curl -s --noproxy "*" -H "Authorization: Bearer $K" $U'`;
  const env = { PASSWORD: "cvt://Site/password", U: "cvt+broker://Site/url", K: "cvt+broker://Site/key" };
  expect(await step(`covault run -- ${show}`, env)).toMatchObject({
    status: 0,
    stdout: "[masked] none\nserved",
    stderr: expect.stringContaining(PASSWORD_MASK),
  });
  expect(github.seen).toHaveLength(1);
  expect(readdirSync(step.TMPDIR)).toEqual([]);

  const kept = await step(`covault run --no-mask --keep-identity -- ${show}`, env);
  expect(kept).toMatchObject({ stdout: `${PASSWORD} request-token\nserved`, stderr: "" });

  const owner = cliFor(vault, vault.owner);
  expect((await owner(["audit", "list"])).stdout).toContain("acme/site · refs/heads/main · run 77");
  expect((await owner(["audit", "export", "--format", "csv"])).stdout).toContain('"acme/site","refs/heads/main","77"');
});

test("the runner is told of each line of a value, and a script captures the value alone", async () => {
  const step = githubJob();
  const keyMasks = '::add-mask::"first line"\n::add-mask::Ag==\n';
  expect(await step('key=$(covault get Site key); printf %s "$key"')).toMatchObject({ stdout: KEY, stderr: keyMasks });
  expect((await step("covault get Site --json")).stderr).toBe(PASSWORD_MASK + keyMasks);
  expect(await step("echo '{{ cvt://Site/password }}' | covault inject")).toMatchObject({
    stdout: `${PASSWORD}\n`,
    stderr: PASSWORD_MASK,
  });
});

test.each([
  'echo "$(covault get Site password 2>&1)"',
  "covault get Site password > out 2> log; cat log out",
  "covault get Site password 2>&1 | cat",
  "exec 2>&1; covault get Site password",
  ...(process.platform === "linux" ? ["covault get Site password 2>&1 > out | sed 's/^/web: /'; cat out"] : []),
])("no mask is written where stderr is not the runner's: %s", async (script) => {
  expect(await githubJob()(script)).toMatchObject({ stdout: `${PASSWORD}\n`, stderr: "" });
});

test("a token or a profile comes ahead of the identity", async () => {
  const other = await vault.addAgent("Other");
  const step = githubJob();
  github.seen.length = 0;
  expect((await step("covault whoami", { COVAULT_TOKEN: other.token })).stdout).toContain("Other");
  expect((await step("covault whoami --profile missing")).status).toBe(2);
  const saved = await step('echo "$T" | covault login --url "$COVAULT_URL"; covault whoami', { T: other.token });
  expect(saved.stdout).toMatch(/Agent +Other/);
  expect(github.seen).toEqual([]);
});

test("a job that cannot get in is told what to check", async () => {
  const cases = [
    [githubJob("refs/heads/other"), {}, 3, /identity_unmatched.*\nhint: .*identity list/],
    [githubJob(), { ACTIONS_ID_TOKEN_REQUEST_URL: "" }, 3, /id-token: write/],
    [githubJob(), { ACTIONS_ID_TOKEN_REQUEST_URL: "nonsense" }, 2, /not an https URL/],
    [githubJob(), { ACTIONS_ID_TOKEN_REQUEST_TOKEN: "wrong" }, 3, /GitHub gave no identity token.*403/],
    [githubJob(), { COVAULT_URL: "" }, 3, /set COVAULT_URL/],
    [await gitlabJob(), { COVAULT_ID_TOKEN: "" }, 3, /id_tokens/],
  ];
  for (const [step, env, status, words] of cases) {
    expect(await step("covault list", env)).toMatchObject({ status, stderr: expect.stringMatching(words) });
  }
  expect((await githubJob("other")("covault doctor")).stdout).toMatch(/ok +connection.*\nfailed +token/);
});

test("the commands of a GitLab job share one exchange, through a file that shows no token", async () => {
  const step = await gitlabJob();
  const script = `covault get Site port & covault get Site port; wait $!
    covault call Site /
    covault run -- sh -c 'echo " \${COVAULT_ID_TOKEN-none}"'`;
  expect(await step(script)).toMatchObject({ status: 0, stdout: "80\n80\nserved none\n", stderr: "" });

  const files = readdirSync(step.TMPDIR).map((name) => join(step.TMPDIR, name));
  expect(files.map((file) => statSync(file).mode & 0o777)).toEqual([0o600]);
  expect(readFileSync(files[0], "latin1")).not.toContain("cvt_");
});

test("a command that outlasts its token gets another, and a failed exchange is tried again", async () => {
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => vi.useRealTimers());
  let exchanges = 0;
  const token = jobTokenSource(undefined, async () => {
    exchanges += 1;
    if (exchanges === 2) throw new Error("down");
    return { token: `token ${exchanges}`, expires_at: Date.now() / 1000 + 3600 };
  });
  expect(await Promise.all([token(), token()])).toEqual(["token 1", "token 1"]);
  vi.setSystemTime(Date.now() + 3590_000);
  await expect(token()).rejects.toThrow("down");
  expect(await token()).toBe("token 3");
});

test("a rule is created, listed and deleted from the command line", async () => {
  const owner = cliFor(vault, vault.owner);
  async function approved(line) {
    const command = owner.start(line.split(" "));
    const [, id] = await command.printed(/requests\/(\d+)/, "stderr");
    await approveParked(vault, id);
    return command.done;
  }

  const created = await approved(`identity create Deploy --gitlab 5 --branch main --issuer ${issuer.url} --claim n:=1`);
  expect(created.stdout).toContain(`COVAULT_ID_TOKEN:\n    aud: "${vault.url}"`);
  const claims = { project_id: "5", ref: "main", ref_type: "branch", n: 1 };
  const step = job({ COVAULT_ID_TOKEN: await issuer.sign(claims) });
  expect((await step("covault whoami")).stdout).toContain("Deploy");

  const { stdout } = await owner(["identity", "list"]);
  const [, id] = /^(\d+) +Deploy .* project_id=5, ref=main, ref_type=branch, n:=1$/m.exec(stdout);
  expect((await approved(`identity delete ${id}`)).status).toBe(0);
  expect((await step("covault whoami")).status).toBe(3);
  expect((await owner(["identity", "delete", id])).status).toBe(5);

  const forAdmin = await owner(["identity", "create", "1", "--github", "1"]);
  expect(forAdmin).toMatchObject({ status: 2, stderr: expect.stringContaining("is an admin") });
  const forOtherAudience = await approved("identity create Deploy --github 9 --branch main --audience other");
  expect(forOtherAudience.stderr).toContain("whose audience is COVAULT_URL");

  for (const [options, words] of [
    ["--github acme/site", "is a number"],
    ["--github 1 --branch=", "--branch is empty"],
    ["--github 1 --claim repository_id=2", "given twice"],
    ["--github 1 --claim n:=x", "Write a claim as"],
    [`--issuer ${issuer.url} --branch main`, "go with --github"],
    [`--issuer ${issuer.url} --claim ref=main`, "identifies the caller"],
    ["--branch main", "is needed"],
  ]) {
    const refused = await owner(["identity", "create", "Deploy", ...options.split(" ")]);
    expect(refused, options).toMatchObject({ status: 2, stderr: expect.stringContaining(words) });
  }
});
