import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { freePort, startSqld } from "../../scripts/sqld.ts";
import { CLI, cliFor } from "../support/cli.ts";
import { launch, scratchFolder } from "../support/commands.ts";
import { newRootKey, SETUP_CODE, startHost } from "../support/hosts.ts";
import { seeded } from "../support/random.ts";
import { Api, ok } from "../support/vault.ts";

const KILLS = 50;
const PER_CHANGE = 3;

/** Four writers import three entries at a time, while `crash` kills and restarts something under them. */
async function survive(vault, crash) {
  const acknowledged = [];
  let [attempts, stopping] = [0, false];
  async function writer() {
    while (!stopping) {
      const name = `Change ${attempts++}`;
      const reply = await vault
        .signed("POST", "/api/import", { entries: Array(PER_CHANGE).fill({ name, fields: { value: name } }) })
        .catch(() => undefined);
      if (reply?.status === 201) acknowledged.push(name);
      else await sleep(20);
    }
  }
  const writers = Array.from({ length: 4 }, writer);
  const random = seeded(9);
  try {
    for (let kill = 0; kill < KILLS; kill++) {
      const before = acknowledged.length;
      await expect.poll(() => acknowledged.length, { interval: 10 }).toBeGreaterThan(before);
      await sleep(random.below(150));
      await crash();
    }
  } finally {
    stopping = true;
    await Promise.all(writers);
  }

  const stored = new Map();
  for (let after = 0, page; page?.length !== 0; after = page.at(-1)?.id) {
    page = ok(await vault.get(`/api/entries?after=${after}`));
    for (const { name, fields } of page) stored.set(name, (stored.get(name) ?? 0) + Number(fields.value === name));
  }
  expect(acknowledged.filter((name) => !stored.has(name))).toEqual([]);
  expect([...stored].filter(([, count]) => count !== PER_CHANGE)).toEqual([]);
  const covault = cliFor(vault, vault.owner);
  await covault(["audit", "export", "log"]);
  expect(JSON.parse((await covault(["audit", "verify", "log", "--json"])).stdout).bound).toBe(stored.size);
  console.log(
    `${acknowledged.length} acknowledged changes; ${stored.size - acknowledged.length} more were made whole, their replies lost`,
  );
}

test(`the Worker survives ${KILLS} SIGKILLs of sqld`, async () => {
  const [folder, port] = [join(scratchFolder(), "sqld"), await freePort()];
  let sqld = await startSqld(folder, { port });
  const host = await startHost(
    { url: sqld.url },
    { COVAULT_ROOT_KEY: newRootKey() },
    { now: 1_800_000_000 },
    { host: "workerd" },
  );
  onTestFinished(() => host.stop().then(() => sqld.stop()));
  await survive(await new Api(host.url).setUp(SETUP_CODE), async () => {
    process.kill(sqld.pid, "SIGKILL");
    await sqld.stop();
    sqld = await startSqld(folder, { port });
  });
});

test(`the vault survives ${KILLS} SIGKILLs of the Node host`, async () => {
  const [data, port] = [scratchFolder(), await freePort()];
  async function serve() {
    const started = launch(CLI, ["serve", "--port", String(port), "--data", data], {
      env: { COVAULT_SETUP_CODE: SETUP_CODE },
    });
    await started.printed(/running at/);
    return started;
  }
  let host = await serve();
  await survive(await new Api(`http://localhost:${port}`).setUp(SETUP_CODE), async () => {
    host.child.kill("SIGKILL");
    await host.done;
    host = await serve();
  });
});

test(`the standalone Worker survives ${KILLS} SIGKILLs of its runtime`, async () => {
  const [objectFolder, port] = [scratchFolder(), await freePort()];
  const env = { COVAULT_ROOT_KEY: newRootKey() };
  const start = () => startHost({ objectFolder }, env, { now: 1_800_000_000 }, { host: "standalone", port });
  let host = await start();
  onTestFinished(() => host.stop());
  await survive(await new Api(host.url).setUp(SETUP_CODE), async () => {
    // Miniflare stops workerd with SIGKILL.
    await host.stop();
    host = await start();
  });
});
