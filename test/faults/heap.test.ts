// A leak in the Worker shows in what its heap still holds once the garbage has been collected.
import { fetch as fetchWithUpgrade } from "miniflare";
import { expect, onTestFinished, test } from "vitest";
import { WORKER_BUNDLE } from "../../scripts/bundle.ts";
import { freePort } from "../../scripts/sqld.ts";
import {
  LONG_DATABASE_TIMEOUT,
  newRootKey,
  SETUP_CODE,
  START_TIME,
  startDatabase,
  startOnWorkerd,
} from "../support/hosts.ts";
import { Api, ok } from "../support/vault.ts";

const CLIENTS = 32;
const REQUESTS_PER_CLIENT = 200;
const REQUESTS_PER_CHANGE = 20;

/** Returns the heap's size in bytes, by way of workerd's inspector. Taking a snapshot collects the garbage first. */
async function retainedBytes(inspectorPort) {
  const targets = await (await fetch(`http://127.0.0.1:${inspectorPort}/json`)).json();
  const target = targets.find(({ id }) => id.startsWith("core:user:"));
  const url = target.webSocketDebuggerUrl.replace("ws:", "http:");
  const { webSocket } = await fetchWithUpgrade(url, { headers: { Upgrade: "websocket" } });
  webSocket.accept();

  function ask(id, method) {
    return new Promise((resolve) => {
      webSocket.addEventListener("message", ({ data }) => {
        const message = JSON.parse(data);
        if (message.id === id) resolve(message.result);
      });
      webSocket.send(JSON.stringify({ id, method, params: {} }));
    });
  }

  await ask(1, "HeapProfiler.takeHeapSnapshot");
  const { usedSize } = await ask(2, "Runtime.getHeapUsage");
  webSocket.close();
  return usedSize;
}

test("the Worker's heap does not grow with the requests that it has served", async () => {
  const database = await startDatabase({ remote: true });
  onTestFinished(database.stop);
  const inspectorPort = await freePort();
  const env = {
    ...LONG_DATABASE_TIMEOUT,
    LIBSQL_URL: database.url,
    COVAULT_ROOT_KEY: newRootKey(),
    COVAULT_SETUP_CODE: SETUP_CODE,
  };
  const host = await startOnWorkerd(database, env, { now: START_TIME }, WORKER_BUNDLE, { runtime: { inspectorPort } });
  onTestFinished(host.stop);
  const vault = await new Api(host.url).setUp(SETUP_CODE);

  async function client() {
    const { id } = await vault.addEntry(crypto.randomUUID());
    const path = `/api/entries/${id}`;
    for (let i = 0; i < REQUESTS_PER_CLIENT; i++) {
      const isChange = i % REQUESTS_PER_CHANGE === 0;
      ok(await (isChange ? vault.signed("PUT", path, { fields: { a: crypto.randomUUID() } }) : vault.get(path)));
    }
  }

  const sizes = [];
  for (let round = 0; round < 3; round++) {
    await Promise.all(Array.from({ length: CLIENTS }, client));
    sizes.push(await retainedBytes(inspectorPort));
  }
  console.log(`The heap after each round, in bytes: ${sizes.join(", ")}`);
  expect(sizes.at(-1)).toBeLessThan(sizes[0] * 1.05);
});
