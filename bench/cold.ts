// The `cold` section: what a Worker costs to start, and what its first requests cost against later ones.
// Each sample is a new workerd process, and each figure is the CPU time of that whole process.
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { HOSTED_BUNDLE, STANDALONE_BUNDLE, WORKER_BUNDLE } from "../scripts/bundle.ts";
import { objectRuntime } from "../scripts/workerd.ts";
import { type Call, median, report, send } from "./measure.ts";
import {
  bundleOwnWorker,
  onSqld,
  onWorkerd,
  ownerAt,
  type Seeded,
  SMALL,
  seed,
  seedObject,
  type Worker,
} from "./rig.ts";

const SAMPLES = 5;
/** A sample makes this many requests. The last half count as warm. */
const REQUESTS = 40;
/** A process is idle once it has used less than `IDLE_CPU_MS` in this long. */
const IDLE_CHECK_MS = 20;
const IDLE_CPU_MS = 0.05;

type Start = () => Promise<Worker>;
/** Returns the next request to measure. What it sends in order to make that request is not measured. */
type NextCall = (url: string) => Call | Promise<Call>;

export async function coldRequests(folder: string): Promise<void> {
  const floorBundle = await bundleOwnWorker("floor", folder);
  await reportBundles(floorBundle, folder);

  const seeded = await seed(folder, SMALL);
  const LIBSQL_URL = await onSqld(seeded);
  await reportCold(
    "Floor",
    () => onWorkerd(floorBundle, { LIBSQL_URL }),
    (url) => ({ url }),
  );

  const hosts = {
    Worker: () => onWorkerd(WORKER_BUNDLE, { ...seeded.env, LIBSQL_URL }),
    Standalone: await seedObject(seeded),
  };
  for (const [host, start] of Object.entries(hosts)) {
    for (const [name, next] of Object.entries(callsOn(seeded))) await reportCold(`${host}: ${name}`, start, next);
  }
}

async function reportBundles(floorBundle: string, folder: string): Promise<void> {
  const starts: Record<string, Start> = {
    [WORKER_BUNDLE]: () => onWorkerd(WORKER_BUNDLE, {}),
    [STANDALONE_BUNDLE]: () => onWorkerd(STANDALONE_BUNDLE, {}, objectRuntime(folder)),
    [HOSTED_BUNDLE]: () => onWorkerd(HOSTED_BUNDLE, {}),
  };
  const runtimeMs = await startUpMs(() => onWorkerd(floorBundle, {}));
  for (const [bundle, start] of Object.entries(starts)) {
    const code = readFileSync(bundle);
    const detail = `${Math.round(gzipSync(code).length / 1000)} KB gzipped, ${Math.round(code.length / 1000)} KB in all`;
    report(`CPU to start, beyond the floor's, ms: ${bundle}`, (await startUpMs(start)) - runtimeMs, detail);
  }
}

async function startUpMs(start: Start): Promise<number> {
  const samples: number[] = [];
  for (let i = 0; i < SAMPLES; i++) {
    const worker = await start();
    samples.push(await cpuMsOnceIdle(worker));
    await worker.stop();
  }
  return median(samples);
}

function callsOn(seeded: Seeded): Record<string, NextCall> {
  const unusedTokens = [...seeded.tokens];
  const { token } = seeded.api.owner;
  return {
    // Each is by another agent, and so has its disclosure to record.
    read: (url) => ({ url: `${url}/api/entries/1`, token: unusedTokens.pop() }),
    challenge: (url) => ({ url: `${url}/api/webauthn/challenge`, token, body: {} }),
    async "signed change"(url) {
      const api = ownerAt(seeded, url);
      const body = { name: "New entry", fields: { username: "someone", password: "a value" } };
      const headers = await api.tap(api.owner, { method: "POST", path: "/api/entries", body });
      return { url: `${url}/api/entries`, token, body, headers };
    },
    "MCP list_entries": (url) => ({
      url: `${url}/mcp`,
      token: seeded.tokens[0],
      headers: { Accept: "application/json, text/event-stream", "Content-Type": "application/json" },
      body: { jsonrpc: "2.0", id: 1, method: "tools/call", params: { name: "list_entries", arguments: {} } },
    }),
  };
}

async function reportCold(name: string, start: Start, next: NextCall): Promise<void> {
  const samples: number[][] = [];
  for (let i = 0; i < SAMPLES; i++) samples.push(await cpuMsOfEachRequest(start, next));

  const [first = 0, second = 0] = [0, 1].map((i) => median(samples.map((sample) => sample[i] ?? 0)));
  const warm = median(samples.flatMap((sample) => sample.slice(REQUESTS / 2)));
  const detail = `the second ${second.toFixed(1)}, warm ${warm.toFixed(1)}, cold to warm ${(first / warm).toFixed(1)}`;
  report(`Cold CPU, ms: ${name}`, first, detail);
}

async function cpuMsOfEachRequest(start: Start, next: NextCall): Promise<number[]> {
  const worker = await start();
  const costs: number[] = [];
  for (let i = 0; i < REQUESTS; i++) {
    const call = await next(worker.url);
    const before = await cpuMsOnceIdle(worker);
    await send(call);
    costs.push((await cpuMsOnceIdle(worker)) - before);
  }
  await worker.stop();
  return costs;
}

/** Compiling and collecting garbage go on after an answer. Waiting for them charges them to the work that caused them. */
async function cpuMsOnceIdle(worker: Worker): Promise<number> {
  for (;;) {
    const before = worker.cpuMs();
    await sleep(IDLE_CHECK_MS);
    const after = worker.cpuMs();
    if (after - before < IDLE_CPU_MS) return after;
  }
}
