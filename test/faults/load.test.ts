import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { freePort } from "../../scripts/sqld.ts";
import { launch, scratchFolder } from "../support/commands.ts";
import { SETUP_CODE } from "../support/hosts.ts";
import { seeded } from "../support/random.ts";
import { Api, ok } from "../support/vault.ts";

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

test.each([
  ["dev", "workerd"],
  ["start", "node"],
])(`npm run %s takes ${CLIENTS} clients for ${SECONDS} s with no 5xx and flat memory`, async (task, process_) => {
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
  async function client() {
    while (Date.now() < end) {
      const path = `/api/entries/${1 + random.below(1000)}`;
      const { status } = await (random.below(20) === 0
        ? vault.signed("PUT", path, { fields: { a: String(Date.now()) } })
        : vault.get(path, agent));
      statuses[status] = (statuses[status] ?? 0) + 1;
    }
  }
  await Promise.all(Array.from({ length: CLIENTS }, client)).finally(() => clearInterval(sampler));

  const [middle, last] = [memory.slice(20, 40), memory.slice(40)].map((third) => Math.round(Math.max(...third)));
  console.log(
    `${task}: ${JSON.stringify(statuses)}; peak memory ${middle} MB in the middle third, ${last} MB in the last`,
  );
  expect(Object.keys(statuses)).toEqual(["200"]);
  expect(last).toBeLessThan(middle * 1.25);
});
