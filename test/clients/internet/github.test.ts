// The real git, Git LFS and gh, with and without the proxy, against GitHub and an Enterprise Server under their real names.
import { randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { sharedBroker } from "../../support/brokered.ts";
import { filesWithTraces, scratchFolder } from "../../support/commands.ts";
import { gitOk, startGitServer } from "../../support/git-server.ts";
import { sharedInternet } from "../../support/internet.ts";
import { lfsServer, REPOSITORY_TOKEN } from "../../support/lfs-server.ts";
import { sendJson } from "../../support/mock-server.ts";
import { approve, askedBy } from "../../support/taps.ts";

const SECRET = "ghp_rowanLinnet0123456789abcdef";
const ENTERPRISE = "github.example.com";
const STORE = "objects.githubusercontent.com";
const NAMES = ["github.com", "api.github.com", "uploads.github.com", "codeload.github.com", STORE, ENTERPRISE];

const login = `Basic ${btoa(`x-access-token:${SECRET}`)}`;
const lfsAt = { "github.com": lfsServer({ login, store: `https://${STORE}` }), [ENTERPRISE]: lfsServer({ login }) };
const broker = sharedBroker();
const internet = sharedInternet(NAMES, (request, response) => server.answer(request, response));
let server;
let bare;

async function answerOthers(request, response) {
  const { url, headers } = request;
  const { host, authorization } = headers;
  const redirect = (Location) => response.writeHead(302, { Location }).end();
  if (url.startsWith("/objects/")) return lfsAt["github.com"].answer(request, response);
  if (url.includes("lfs/")) return lfsAt[host].answer(request, response);
  if (url === "/signed?signature=1") return response.end("The content");
  if (url === "/storage/1") return redirect(`https://${STORE}/signed?signature=1`);

  if (authorization !== `Bearer ${SECRET}`) return sendJson(response, 401, { message: "Bad credentials" });
  const body = await text(request);
  if (host === "uploads.github.com") return sendJson(response, 201, { name: "app.txt", size: body.length });
  if (url === (host === ENTERPRISE ? "/api/graphql" : "/graphql")) {
    // gh looks for a draft release beside a published one.
    const data = body.includes("release(") ? { repository: { release: null } } : { viewer: { login: "agent" } };
    return sendJson(response, 200, { data });
  }
  const api = host === ENTERPRISE ? `https://${host}/api/v3` : `https://${host}`;
  const asset = { name: "app.txt", url: `${api}/repos/acme/site/releases/assets/1` };
  const upload_url = "https://uploads.github.com/repos/acme/site/releases/1/assets{?name,label}";
  if (url.endsWith("/releases/tags/v1"))
    return sendJson(response, 200, { id: 1, tag_name: "v1", assets: [asset], upload_url });
  if (url.endsWith("/releases/assets/1")) return redirect(`https://${STORE}/signed?signature=1`);
  if (url.endsWith("/jobs/1/logs"))
    return redirect(`https://${host === ENTERPRISE ? host : "codeload.github.com"}/storage/1`);
  sendJson(response, 404, { message: "Not Found" });
}

beforeAll(async () => {
  server = await startGitServer({ password: SECRET, otherwise: answerOthers });
  bare = await server.addRepository("acme/site.git");
  const settings = { preset: "github", git: { push: ["refs/heads/agent/*"] } };
  await broker.addEntry("github.com", SECRET, settings);
  await broker.addEntry(ENTERPRISE, SECRET, { ...settings, base_url: `https://${ENTERPRISE}/api/v3` });
  await broker.addEntry("Asks", SECRET, { ...settings, git: { ask: true } });
  await broker.addEntry("Fetches", SECRET, { ...settings, git: {} });
  await broker.addEntry("No rules", SECRET, { ...settings, ask: undefined });
});
afterAll(() => server.stop());

describe.each([
  ["with the proxy", ["--proxy"]],
  ["without it", []],
])("%s", (_, flags) => {
  function shell(entry, script, cwd = scratchFolder()) {
    const env = { ...internet.env, COVAULT_WAIT: "0", GIT_CONFIG_GLOBAL: join(scratchFolder(), "config") };
    return broker.run([...flags, "--broker", entry, "sh", "-ec", script], { cwd, env });
  }

  async function shellOk(entry, script, cwd) {
    const { status, stdout, stderr } = await shell(entry, script, cwd);
    expect(status, stderr).toBe(0);
    return stdout;
  }

  /** Returns a clone with a commit of a large file. It is an archive, as many are. */
  async function withLargeFile(entry, host) {
    const folder = scratchFolder();
    writeFileSync(join(folder, "large.gz"), gzipSync(randomBytes(2_000_000)));
    const script = `git clone https://${host}/acme/site.git work; cd work; cp ../large.gz .
      git lfs install --local; git lfs track "*.gz"; git add .; git commit -m Large`;
    await shellOk(entry, script, folder);
    return join(folder, "work");
  }

  describe.each(["github.com", ENTERPRISE])("at %s", (host) => {
    test.each([`https://${host}/acme/site.git`, `git@${host}:acme/site`])(
      "git clones %s, and pushes by the rule",
      async (remote) => {
        const folder = scratchFolder();
        const branch = `agent/${crypto.randomUUID()}`;
        const script = `git clone ${remote} .; git commit --allow-empty -m Fix; git push origin HEAD:${branch}; git push origin main`;
        expect((await shell(host, script, folder)).stderr).toContain("main -> main (Covault allows pushes only to");
        expect(await gitOk(bare, ["rev-parse", branch])).toBe(await gitOk(folder, ["rev-parse", "HEAD"]));
        expect(await gitOk(folder, ["remote", "get-url", "origin"])).toBe(remote);
        expect(filesWithTraces(folder)).toEqual([]);
      },
    );

    test("Git LFS uploads only for a ref that may be pushed, and clones", async () => {
      const { objects } = lfsAt[host];
      objects.clear();
      const work = await withLargeFile(host, host);
      expect((await shell(host, "git push origin main", work)).stderr).toContain("so nothing was uploaded");
      expect(objects.size).toBe(0);

      const branch = `agent/${crypto.randomUUID()}`;
      const copy = scratchFolder();
      const script = `git push origin HEAD:${branch}; git lfs install --skip-repo; git clone -b ${branch} git@${host}:acme/site.git ${copy}`;
      await shellOk(host, script, work);
      expect(readFileSync(join(copy, "large.gz")).equals(readFileSync(join(work, "large.gz")))).toBe(true);
      expect(JSON.stringify(internet.seen)).not.toContain(REPOSITORY_TOKEN);
      expect([...filesWithTraces(work), ...filesWithTraces(copy)]).toEqual([]);
    });

    test("gh's GraphQL query passes, and its mutation asks", async () => {
      const query = "gh api graphql -f query='{ viewer { login } }' --jq .data.viewer.login";
      const mutation = "gh api graphql -f query='mutation { deleteRef(input: {}) { clientMutationId } }'";
      const { stdout, stderr } = await shell(host, `${query}; ${mutation}`);
      expect(stdout, stderr).toMatch(/^agent\n/);
      expect(stderr).toContain("/#/requests/");
      expect(internet.seen).toHaveLength(1);
    });

    test("gh downloads a release and reads a log, and the secret does not follow the redirects", async () => {
      const script = `gh release download v1 --repo ${host}/acme/site; cat app.txt; gh api repos/acme/site/actions/jobs/1/logs`;
      expect(await shellOk(host, script)).toBe("The contentThe content");
      const followed = internet.seen.filter(({ url }) => /^\/(signed|storage)/.test(url));
      expect(followed).toHaveLength(3);
      // An old gh sends its token after a redirect, and the proxy does not read what goes to other hosts.
      expect(JSON.stringify(followed)).not.toMatch(flags.length > 0 ? SECRET : /authorization/);
    });
  });

  test("Git LFS uploads nothing for an entry that only fetches", async () => {
    const work = await withLargeFile("Fetches", "github.com");
    expect((await shell("Fetches", "git push origin main", work)).stderr).toContain("lets git fetch, and not push");
    expect(internet.seen.filter(({ url }) => url.includes("/objects/"))).toEqual([]);
  });

  test("an upload by Git LFS waits for a tap if its push would, and shows the link if the wait ends", async () => {
    const { objects } = lfsAt["github.com"];
    objects.clear();
    const cwd = await withLargeFile("Asks", "github.com");
    expect((await shell("Asks", "git lfs push origin main", cwd)).stderr).toMatch(/batch response: .*#\/requests\//);

    const run = broker.start([...flags, "--broker", "Asks", "git", "lfs", "push", "origin", "main"], {
      cwd,
      env: internet.env,
    });
    const id = await askedBy(run);
    expect(objects.size).toBe(0);
    await approve(broker.vault, id);
    expect((await run.done).status).toBe(0);
    expect(objects.size).toBe(1);
  });

  test("gh uploads a release's file to GitHub's further host, where the entry's rules apply", async () => {
    const script = "echo Hello >notes.txt; gh release upload v1 notes.txt --repo acme/site";
    const uploads = () => internet.seen.filter(({ headers }) => headers.host === "uploads.github.com");
    expect((await shell("github.com", script)).stderr).toContain("/#/requests/");
    expect(uploads()).toEqual([]);
    await shellOk("No rules", script);
    expect(uploads()).toMatchObject([{ method: "POST", headers: { authorization: `Bearer ${SECRET}` } }]);
  });
});

test.each([
  ["a repeated key", '{"operation":"upload","operation":"download","objects":[]}'],
  ["a key in other capitals", '{"operation":"download","Operation":"upload","objects":[]}'],
  ["no ref for an upload", '{"operation":"upload","objects":[]}'],
])("a batch with %s is refused", async (_, body) => {
  const headers = { Authorization: `Bearer ${broker.agent.token}`, "Content-Type": "application/vnd.git-lfs+json" };
  const url = `${broker.vault.url}/broker/github.com/acme/site.git/info/lfs/objects/batch`;
  expect((await fetch(url, { method: "POST", headers, body })).status).toBe(403);
  expect(internet.seen).toEqual([]);
});

test("git trusts the proxy for a server that is named by its address", async () => {
  const base_url = `https://127.0.0.1:${internet.port}`;
  await broker.addEntry("Address", SECRET, { preset: "git", base_url });
  const args = ["--proxy", "--broker", "Address", "git", "ls-remote", `${base_url}/acme/site.git`];
  expect(await broker.run(args, { env: internet.env })).toMatchObject({ status: 0, stderr: "" });
});
