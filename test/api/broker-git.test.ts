// The real git, through the broker, to a real git server.
import { randomBytes } from "node:crypto";
import { mkdtempSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { afterAll, beforeAll, expect, test } from "vitest";
import { git, gitOk, startGitServer } from "../support/git-server.ts";
import { ok, sharedVault } from "../support/vault.ts";

const SECRET = "ghp_realRealReal0123456789";
const vault = sharedVault({ env: { COVAULT_ALLOW_PRIVATE: "1" } });
let server;
let agent;
let bare;

async function addEntry(name, broker) {
  const fields = { key: { use_only: true, value: SECRET } };
  const entry = { name, scopes: agent.scope, fields, broker: { field: "key", ...broker } };
  return ok(await vault.signed("POST", "/api/entries", entry));
}

beforeAll(async () => {
  server = await startGitServer({ password: SECRET, otherwise: (request, response) => response.end(request.url) });
  agent = await vault.addAgent("Agent");
  bare = await server.addRepository("acme/site.git");
  await server.addRepository("acme/other.git");
  const basic = { base_url: server.url, auth: "basic", username: "x-access-token" };
  await addEntry("Fetch", { ...basic, git: {} });
  await addEntry("Push", { ...basic, methods: ["GET", "POST"], git: { push: ["refs/heads/agent/*"] } });
  await addEntry("Ask", { ...basic, git: { ask: true }, ask: [{ methods: ["POST"] }] });
  await addEntry("Hub", { base_url: `${server.url}/api/v3`, preset: "github", paths: ["/repos/acme/site"], git: {} });
});
afterAll(() => server.stop());

/** git asks this helper for a key only after a challenge. */
const withToken = () => ({
  TOKEN: agent.token,
  GIT_CONFIG_COUNT: "1",
  GIT_CONFIG_KEY_0: "credential.helper",
  GIT_CONFIG_VALUE_0: '!f() { echo username=agent; echo "password=$TOKEN"; }; f',
});
const remote = (entry, repository = "acme/site.git") => `${vault.url}/broker/${entry}/${repository}`;
const newFolder = () => mkdtempSync(join(server.root, "clone-"));
const refsOnServer = () => gitOk(bare, ["for-each-ref", "--format=%(refname) %(objectname)"]);

async function cloneAndCommit(entry, content = randomBytes(16)) {
  const folder = newFolder();
  await gitOk(folder, ["clone", remote(entry), "."], withToken());
  writeFileSync(join(folder, "file"), content);
  await gitOk(folder, ["add", "."]);
  await gitOk(folder, ["commit", "--message=Change"]);
  return folder;
}

test.each(["0", "2"])(
  "with protocol %s, a pack passes whole, even one that holds the secret's bytes",
  async (version) => {
    // zlib stores random bytes as they are, so masking would find the secret here and corrupt the pack.
    const content = Buffer.concat([randomBytes(200_000), Buffer.from(SECRET), randomBytes(200_000)]);
    await server.addRepository(`whole${version}.git`, { file: content });
    const folder = newFolder();
    const args = [
      "-c",
      `protocol.version=${version}`,
      "clone",
      "--progress",
      remote("Fetch", `whole${version}.git`),
      ".",
    ];
    await gitOk(folder, args, withToken());
    expect(readFileSync(join(folder, "file")).equals(content)).toBe(true);
    expect(JSON.stringify(server.seen)).not.toContain(agent.token);
    expect(ok(await vault.get("/api/audit?action=entry.call&entry_id=1"))).toEqual([]);
  },
);

test("with no refs named, git may not push, and says why", async () => {
  const folder = await cloneAndCommit("Fetch");
  const { status, stderr } = await git(folder, ["push", "origin", "HEAD:agent/x"], withToken());
  expect(status).not.toBe(0);
  expect(stderr).toContain("remote: Covault: This entry's broker lets git fetch, and not push.");
});

test("a large push to an allowed ref arrives, and is recorded once", async () => {
  const folder = await cloneAndCommit("Push", randomBytes(3 * 2 ** 20));
  await gitOk(folder, ["push", "origin", "HEAD:agent/large/one"], withToken());
  expect(await refsOnServer()).toContain(`refs/heads/agent/large/one ${await gitOk(folder, ["rev-parse", "HEAD"])}`);
  expect(ok(await vault.get("/api/audit?action=entry.call&entry_id=2"))).toMatchObject([
    { method: "POST", path: "/acme/site.git/git-receive-pack", refs: ["refs/heads/agent/large/one"] },
  ]);
});

test("a push with any other ref, or a delete, is refused whole, with a message that git shows", async () => {
  const folder = await cloneAndCommit("Push", randomBytes(3 * 2 ** 20));
  await gitOk(bare, ["branch", "agent/old", "main"]);
  const before = await refsOnServer();

  const mixed = await git(folder, ["push", "origin", "HEAD:agent/new", "HEAD:main"], withToken());
  expect(mixed.status).toBe(1);
  expect(mixed.stderr).toContain("main (Covault allows pushes only to refs/heads/agent/*)");
  expect(mixed.stderr).toContain("agent/new (Covault refused another ref of this push)");
  const deleting = await git(folder, ["push", "origin", ":agent/old"], withToken());
  expect(deleting.stderr).toContain("Covault never lets a ref be deleted");

  expect(await refsOnServer()).toBe(before);
  const [refusal] = ok(await vault.get("/api/audit?outcome=denied"));
  expect(refusal).toMatchObject({ reason: "push_not_allowed", entry_id: 2 });
});

test("a push that is not as git sends it never reaches the server", async () => {
  const line = (text) => (text.length + 4).toString(16).padStart(4, "0") + text;
  const update = (ref) => line(`${"0".repeat(40)} ${"1".repeat(40)} ${ref}\0 report-status`);
  const toMain = `${update("refs/heads/main")}0000`;
  const type = { "Content-Type": "application/x-git-receive-pack-request" };
  server.seen.length = 0;
  for (const [path, body, headers = type] of [
    ["git-receive-pack", toMain],
    ["git-receive-pack", `${update("refs/heads/agent/../main")}0000`],
    ["git-receive-pack", `${update("refs/heads/agent/x")}0001${toMain}`],
    ["git-receive-pack", `${line("push-cert\0")}${toMain}`],
    ["git-receive-pack", update("refs/heads/agent/x")],
    ["git-receive-pack", gzipSync(toMain), { ...type, "Content-Encoding": "gzip" }],
    ["git-receive-pack", toMain, {}],
    ["git-receive-pack?x", toMain],
    ["git-receive-pack/", toMain],
    ["GIT-receive-pac%6b", toMain],
    ["git-receive-pack/git-upload-pack", toMain, { "Content-Type": "application/x-git-upload-pack-request" }],
  ]) {
    const init = { method: "POST", body, headers: { ...headers, Authorization: `Bearer ${agent.token}` } };
    const reply = await fetch(`${remote("Push")}/${path}`, init);
    expect([reply.status, (await reply.json()).reason], path).toEqual([403, "push_not_allowed"]);
  }
  expect(server.seen).toEqual([]);
});

test("a hook that prints the secret is masked, and the push still succeeds", async () => {
  const hooked = await server.addRepository("hooked.git");
  writeFileSync(join(hooked, "hooks/post-receive"), `#!/bin/sh\necho "key ${SECRET} end"\n`, { mode: 0o755 });
  const folder = await cloneAndCommit("Push");
  const { status, stderr } = await git(
    folder,
    ["push", remote("Push", "hooked.git"), "HEAD:refs/heads/agent/x"],
    withToken(),
  );
  expect(status).toBe(0);
  expect(stderr).toContain("key [masked] end");
});

test("one GitHub entry serves git and the API, for the same repositories", async () => {
  await gitOk(newFolder(), ["clone", remote("Hub"), "."], withToken());
  const other = await git(newFolder(), ["clone", remote("Hub", "acme/other.git"), "."], withToken());
  expect(other.stderr).toContain("allows only paths under /repos/acme/site");
  const reply = await fetch(remote("Hub", "repos/acme/site/pulls"), {
    headers: { Authorization: `token ${agent.token}` },
  });
  expect(await reply.text()).toBe("/api/v3/repos/acme/site/pulls");
});

test("a git rule can ask for a push, and the grant is for those refs and commits", async () => {
  const folder = await cloneAndCommit("Ask");
  const push = (refspec) => git(folder, ["push", "origin", refspec], withToken());
  const requestIn = ({ stderr }) => /remote rejected.*needs the owner's tap.*#\/requests\/(\d+)/.exec(stderr)[1];
  const id = requestIn(await push("HEAD:refs/heads/asked"));
  const commit = (await gitOk(folder, ["rev-parse", "HEAD"])).trim();
  const { call } = ok(await vault.get(`/api/requests/${id}`, vault.owner));
  expect(call.updates).toEqual([{ ref: "refs/heads/asked", old: "0".repeat(40), new: commit }]);

  ok(await vault.signed("POST", `/api/requests/${id}/approve`, {}));
  expect(requestIn(await push("HEAD:refs/heads/other"))).not.toBe(id);
  expect(requestIn(await push("HEAD~:refs/heads/asked"))).not.toBe(id);
  await gitOk(folder, ["push", "origin", "HEAD:refs/heads/asked"], withToken());
  expect(await refsOnServer()).toContain(`refs/heads/asked ${commit}`);
  expect((await push(":refs/heads/asked")).stderr).toContain("never lets a ref be deleted");
});

test("a push with an option that the owner did not list is refused, or asks", async () => {
  await gitOk(bare, ["config", "receive.advertisePushOptions", "true"]);
  const basic = { base_url: server.url, auth: "basic", username: "x-access-token" };
  const rule = { push: ["refs/heads/agent/*", "refs/for/*"], push_options: ["ci.skip", "topic=*"] };
  await addEntry("Options", { ...basic, git: rule });
  await addEntry("AskOptions", { ...basic, git: { ...rule, ask: true } });
  const folder = await cloneAndCommit("Options");
  const push = (entry, ref, ...options) =>
    git(folder, ["push", ...options.flatMap((option) => ["-o", option]), remote(entry), `HEAD:${ref}`], withToken());
  const MERGE = "merge_request.auto_merge";

  const before = await refsOnServer();
  expect((await push("Push", "refs/heads/agent/o", MERGE)).stderr).toContain("Covault allows no push options");
  expect((await push("Options", "refs/heads/agent/o", "ci.skip", MERGE)).stderr).toContain("only the push options");
  expect((await push("Options", "refs/for/main%submit")).stderr).toContain("only the push options");
  const [, id] = /#\/requests\/(\d+)/.exec((await push("AskOptions", "refs/heads/agent/o", MERGE)).stderr);
  expect(ok(await vault.get(`/api/requests/${id}`)).call.push_options).toEqual([MERGE]);
  ok(await vault.signed("POST", `/api/requests/${id}/approve`, {}));
  expect((await push("AskOptions", "refs/heads/agent/o", MERGE, "another")).stderr).toContain("needs the owner's tap");
  expect(await refsOnServer()).toBe(before);

  expect((await push("AskOptions", "refs/heads/agent/o", MERGE)).status).toBe(0);
  expect((await push("Options", "refs/heads/agent/listed", "ci.skip", "topic=a b")).status).toBe(0);
});
