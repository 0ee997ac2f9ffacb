// The real gh, git and Stripe SDK wait under `covault run --broker` while the owner answers, with the presets' rules.
import { randomBytes } from "node:crypto";
import { readdirSync, statSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { text } from "node:stream/consumers";
import { pathToFileURL } from "node:url";
import { afterAll, beforeAll, beforeEach, expect, test } from "vitest";
import { sharedBroker } from "../support/brokered.ts";
import { scratchFolder } from "../support/commands.ts";
import { gitOk, startGitServer } from "../support/git-server.ts";
import { mockServer, sendJson } from "../support/mock-server.ts";
import { approve, askedBy, deny } from "../support/taps.ts";

const SECRET = "ghp_cedarFinch0123456789abcdef";
const PULL = { id: "PR_7", number: 7, url: "https://github.com/acme/site/pull/7", state: "OPEN", title: "A fix" };
const broker = sharedBroker();
const { vault } = broker;
/** The mutations and the DELETEs that reached GitHub. */
const writes = [];
let server;
let bare;

async function answerApi(request, response) {
  const body = await text(request);
  if (request.method === "DELETE") {
    writes.push(`DELETE ${request.url}`);
    return response.writeHead(204).end();
  }
  const { query = "" } = JSON.parse(body || "{}");
  const [, mutation] = /^\s*mutation[^{]*\{\s*(\w+)/.exec(query) ?? [];
  if (mutation) writes.push(mutation);
  sendJson(response, 200, { data: mutation ? { [mutation]: MUTATIONS[mutation] } : answerQuery(query) });
}

const MUTATIONS = {
  createPullRequest: { pullRequest: PULL },
  addComment: { commentEdge: { node: { url: PULL.url } } },
  mergePullRequest: { clientMutationId: "" },
};

function answerQuery(query) {
  if (query.includes("pullRequests(")) return { repository: { pullRequests: { nodes: [] } } };
  if (query.includes("pullRequest(")) return { repository: { pullRequest: { ...PULL, mergeStateStatus: "CLEAN" } } };
  if (query.includes("__type")) return {};
  const repository = { id: "R_1", name: "site", owner: { login: "acme" }, defaultBranchRef: { name: "main" } };
  return query.includes("repo_000") ? { viewer: { login: "agent" }, repo_000: repository } : { repository };
}

beforeAll(async () => {
  server = await startGitServer({ password: SECRET, otherwise: answerApi });
  bare = await server.addRepository("acme/site.git");
  await broker.addEntry("GitHub", SECRET, { preset: "github", base_url: `${server.url}/api/v3`, git: { ask: true } });
});
beforeEach(() => {
  writes.length = 0;
});
afterAll(() => server.stop());

function shell(script, cwd = scratchFolder(), env = {}) {
  return broker.start(["--broker", "GitHub", "--", "sh", "-ec", script], { cwd, env });
}

async function succeeds(run) {
  const result = await run.done;
  expect(result.status, result.stderr).toBe(0);
  return result;
}

test("gh opens a pull request and comments without asking, and merges after a tap", async () => {
  const run = shell(`git clone https://github.com/acme/site.git .
    gh pr create --head fix --base main --title "A fix" --body Why
    gh pr comment 7 --body Ready
    gh pr merge 7 --squash`);
  const id = await askedBy(run);
  expect(writes).toEqual(["createPullRequest", "addComment"]);
  await approve(vault, id);
  await succeeds(run);
  expect(writes).toEqual(["createPullRequest", "addComment", "mergePullRequest"]);
});

test("gh deletes a repository after a tap, and shows the note when the next is denied", async () => {
  const granted = shell("gh repo delete acme/old --yes");
  await approve(vault, await askedBy(granted));
  await succeeds(granted);

  const denied = shell("gh api -X DELETE repos/acme/site");
  await deny(vault, await askedBy(denied), "We still use it");
  expect(await denied.done).toMatchObject({ status: 1, stderr: expect.stringMatching(/gh: .*We still use it/) });
  expect(writes).toEqual(["DELETE /api/v3/repos/acme/old"]);
});

/** Returns a clone with a new commit of this size. */
async function cloneWithCommit(size) {
  const folder = scratchFolder();
  await succeeds(shell("git clone https://github.com/acme/site.git .", folder));
  writeFileSync(join(folder, "file"), randomBytes(size));
  await gitOk(folder, ["add", "file"]);
  await gitOk(folder, ["commit", "-m", "Change"]);
  return folder;
}

test.each([10, 20_000_000])("a push of %i bytes waits with no named file, and then arrives whole", async (size) => {
  const folder = await cloneWithCommit(size);
  const TMPDIR = scratchFolder();
  const run = shell("git push origin HEAD:release", folder, { TMPDIR });
  const id = await askedBy(run);
  expect(await gitOk(bare, ["branch", "--list", "release"])).toBe("");
  expect(readdirSync(TMPDIR).filter((name) => statSync(join(TMPDIR, name)).isFile())).toEqual([]);

  await approve(vault, id);
  await succeeds(run);
  expect(await gitOk(bare, ["rev-parse", "release"])).toBe(await gitOk(folder, ["rev-parse", "HEAD"]));
  await gitOk(bare, ["fsck"]);
  await gitOk(bare, ["branch", "-D", "release"]);
});

test("git shows the link when the wait ends, and the note when the same push is denied", async () => {
  const folder = await cloneWithCommit(2_000_000);
  const before = await gitOk(bare, ["for-each-ref"]);
  const unanswered = await shell("git push origin main", folder, { COVAULT_WAIT: "0" }).done;
  const run = shell("git push origin main", folder);
  const id = await askedBy(run);
  expect(unanswered.stderr).toMatch(new RegExp(`remote rejected.*#/requests/${id} `));

  await deny(vault, id, "Open a pull request");
  const stderr = expect.stringMatching(/remote rejected.*Open a pull request/);
  expect(await run.done).toMatchObject({ status: 1, stderr });
  expect(await gitOk(bare, ["for-each-ref"])).toBe(before);
});

test("Stripe makes a refund once after a tap, and throws the note when the next is denied", async () => {
  const service = await mockServer((_, response) => sendJson(response, 200, { id: "re_1" }));
  await broker.addEntry("Stripe", "sk-walnut-heron-7731", { preset: "stripe", base_url: service.url });
  const program = `import Stripe from "stripe";
    const { hostname, port } = new URL(process.env.STRIPE_BASE_URL);
    const stripe = new Stripe(process.env.STRIPE_API_KEY, { host: hostname, port, protocol: "http", telemetry: false });
    console.log((await stripe.refunds.create({ charge: "ch_1" })).id);
    await stripe.refunds.create({ charge: "ch_2" }).catch((error) => console.log(error.message));`;
  const loopbackOnly = pathToFileURL(resolve("test/support/loopback-only.mjs")).href;
  const node = [process.execPath, "--import", loopbackOnly, "--input-type=module", "--eval", program];
  const run = broker.start(["--broker", "Stripe", "--", ...node], { cwd: process.cwd() });

  const id = await askedBy(run);
  expect(service.seen).toEqual([]);
  await approve(vault, id);
  await deny(vault, await askedBy(run, 2), "Already refunded");
  expect((await succeeds(run)).stdout).toMatch(/^re_1\n.*Already refunded\n$/);
  expect(service.seen).toMatchObject([{ url: "/v1/refunds", body: "charge=ch_1" }]);
});
