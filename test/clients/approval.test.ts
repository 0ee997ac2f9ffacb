// The real git and gh wait under `covault run --broker`, while the owner follows the link on a phone.
import { afterAll, beforeAll, expect, test } from "vitest";
import { sharedBroker } from "../support/brokered.ts";
import { builtConsole, inBrowser, PHONE, visitor, wallClock } from "../support/browser.ts";
import { scratchFolder } from "../support/commands.ts";
import { gitOk, startGitServer } from "../support/git-server.ts";
import { sendJson } from "../support/mock-server.ts";
import { ok } from "../support/vault.ts";

const SECRET = "ghp_larchWren0123456789abcdef";
const broker = sharedBroker({ consoleFiles: await builtConsole(), clock: wallClock });
const apiCalls = [];
let server;
let bare;

function answerApi({ method, url }, response) {
  apiCalls.push(`${method} ${url}`);
  sendJson(response, 200, { merged: true });
}

beforeAll(async () => {
  server = await startGitServer({ password: SECRET, otherwise: answerApi });
  bare = await server.addRepository("acme/site.git");
  const git = { push: ["refs/heads/agent/*"], ask: true };
  await broker.addEntry("GitHub", SECRET, { preset: "github", base_url: `${server.url}/api/v3`, git });
});
afterAll(() => server.stop());

/**
 * Leaves the vault with the phone's key alone. With several keys, Chromium first finds the right one by a signature
 * that takes no touch, and the key would count that too.
 */
async function ownerWithOnePhone() {
  const { vault } = broker;
  const [firstKey] = ok(await vault.get("/api/webauthn/credentials"));
  const owner = await visitor(vault.url, { context: PHONE });
  await owner.join(vault);
  ok(await vault.signed("DELETE", `/api/webauthn/credentials/${firstKey.id}`));
  return owner;
}

/** Runs a script, approves the call that it waits on, and counts the touches. `check` runs while it still waits. */
async function approve(owner, script, cwd, check) {
  await owner.page.goto("about:blank");
  const before = await owner.signatures();

  const running = broker.start(["--broker", "GitHub", "--", "sh", "-ec", script], { cwd });
  const [link] = await running.printed(/http:\S+#\/requests\/\d+/, "stderr");
  await owner.page.goto(link);
  await owner.press("Sign in with your key");
  await owner.heading("Agent asks to make a call");
  await check();
  expect(await owner.canTouch("Approve once")).toBe(true);
  await owner.press("Approve once");

  const { status, stdout, stderr } = await running.done;
  expect(status, stderr).toBe(0);
  await owner.sees("the agent has made the call");
  return { stdout, touches: (await owner.signatures()) - before };
}

inBrowser("approving on a phone", () => {
  test("from the link to gh's merge, or to git's push, takes two touches", async () => {
    const owner = await ownerWithOnePhone();

    const merge = "gh api --method PUT repos/acme/site/pulls/7/merge -f merge_method=squash --jq .merged";
    const outcome = await approve(owner, merge, scratchFolder(), async () => {
      await owner.sees("PUT /api/v3/repos/acme/site/pulls/7/merge");
      await owner.sees('{"merge_method":"squash"}');
      expect(apiCalls).toEqual([]);
    });
    expect(outcome).toEqual({ stdout: "true\n", touches: 2 });
    expect(apiCalls).toEqual(["PUT /api/v3/repos/acme/site/pulls/7/merge"]);

    const folder = scratchFolder();
    const old = await gitOk(bare, ["rev-parse", "main"]);
    const push = "git clone https://github.com/acme/site.git .; git commit --allow-empty -m Fix; git push origin main";
    const { touches } = await approve(owner, push, folder, async () => {
      const head = await gitOk(folder, ["rev-parse", "HEAD"]);
      await owner.sees("refs/heads/main");
      await owner.sees(`From ${old.slice(0, 12)} to ${head.slice(0, 12)}`);
      expect(await gitOk(bare, ["rev-parse", "main"])).toBe(old);
    });
    expect(touches).toBe(2);
    expect(await gitOk(bare, ["rev-parse", "main"])).toBe(await gitOk(folder, ["rev-parse", "HEAD"]));
  });
});
