import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { freePort } from "../../scripts/sqld.ts";
import { tapHeaders } from "../support/api.ts";
import { launch, scratchFolder } from "../support/commands.ts";
import { SETUP_CODE } from "../support/hosts.ts";
import { seeded } from "../support/random.ts";
import { Api, ok, refusal } from "../support/vault.ts";

const CLIENTS = 128;
const SECONDS = 60;

/** Of the process that runs the vault's code: the largest of the group, less sqld and the launcher of workerd. */
function residentMb(group, name) {
  const rows = execFileSync("ps", ["-eo", "pgid,rss,comm"], { encoding: "utf8" })
    .split("\n")
    .map((row) => row.trim().split(/\s+/));
  return Math.max(
    ...rows.filter(([pgid, , command]) => Number(pgid) === group && command === name).map(([, rss]) => rss / 1024),
  );
}

/** Each edit raises its entry's version by one. */
async function countEdits(vault) {
  let edits = 0;
  for (let after = 0; after < 1000; after += 100) {
    const page = ok(await vault.get(`/api/entries?view=meta&limit=100&after=${after}`));
    for (const { version } of page) edits += version - 1;
  }
  return edits;
}

test.each([
  ["dev", "workerd"],
  ["start", "node"],
])(`npm run %s takes ${CLIENTS} clients for ${SECONDS} s with nothing lost`, async (task, process_) => {
  const port = await freePort();
  const host = launch("node", ["scripts/run.mjs", task, "--port", String(port), "--data", scratchFolder()], {
    env: { COVAULT_SETUP_CODE: SETUP_CODE },
  });
  await host.printed(/running at/);
  const vault = await new Api(`http://localhost:${port}`).setUp(SETUP_CODE);
  const agent = await vault.addAgent("Reader");
  const entries = Array.from({ length: 1000 }, (_, i) => ({
    name: `Entry ${i}`,
    fields: { a: "value" },
    scopes: agent.scope,
  }));
  ok(await vault.signed("POST", "/api/import", { entries }));

  const random = seeded(128);
  const statuses = {};
  const memory = [];
  const sampler = setInterval(() => memory.push(residentMb(host.child.pid, process_)), 1000);
  const end = Date.now() + SECONDS * 1000;
  const changes = { acknowledged: 0, inDoubt: 0 };

  async function change(path) {
    const { token, key } = vault.owner;
    const challenge = await vault.call("POST", "/api/webauthn/challenge", { token });
    if (challenge.status !== 200) return challenge;
    const headers = tapHeaders(challenge.body.challenge_id, key.get(challenge.body.challenge));
    const reply = await vault.call("PUT", path, { token, headers, body: { fields: { a: crypto.randomUUID() } } });
    if (reply.status === 200) changes.acknowledged++;
    else if (/check whether it was made/.test(reply.text)) changes.inDoubt++;
    return reply;
  }

  // How many requests are shed depends on the machine. How they are shed does not.
  async function client() {
    while (Date.now() < end) {
      const path = `/api/entries/${1 + random.below(1000)}`;
      const reply = await (random.below(20) === 0 ? change(path) : vault.get(path, agent));
      statuses[reply.status] = (statuses[reply.status] ?? 0) + 1;
      if (reply.status === 200) continue;
      expect([refusal(reply), reply.headers.get("Retry-After")]).toEqual(["503 database", "2"]);
    }
  }
  await Promise.all(Array.from({ length: CLIENTS }, client)).finally(() => clearInterval(sampler));

  const [middle, last] = [memory.slice(20, 40), memory.slice(40)].map((third) => Math.round(Math.max(...third)));
  console.log(
    `${task}: ${JSON.stringify(statuses)}; peak memory ${middle} MB in the middle third, ${last} MB in the last`,
  );
  const made = await countEdits(vault);
  expect(changes.acknowledged).toBeGreaterThan(0);
  expect(made).toBeGreaterThanOrEqual(changes.acknowledged);
  expect(made).toBeLessThanOrEqual(changes.acknowledged + changes.inDoubt);
  // A local workerd's resident size grows even while the Worker's heap does not, so heap.test.ts checks that heap.
  if (process_ === "node") expect(last).toBeLessThan(middle * 1.25);
});
