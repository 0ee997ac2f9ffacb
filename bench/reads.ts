// The `floor` section: reads on each host, against the least that a Worker on libSQL can do (floor.ts).
import { createServer } from "node:http";
import { join } from "node:path";
import { build } from "esbuild";
import { WORKER_BUNDLE } from "../scripts/bundle.ts";
import { listen } from "../src/node/server.ts";
import {
  alternate,
  type Call,
  latency,
  median,
  oneAtATime,
  ratio,
  report,
  round,
  spread,
  throughput,
  underLoad,
} from "./measure.ts";
import {
  cleanups,
  onNode,
  onSqld,
  onWorkerd,
  refsTo,
  SHARED_ENTRIES,
  SMALL,
  seed,
  sqldCpuMs,
  type Worker,
} from "./rig.ts";

const CPU_CALLS = 2000;

/** A vault to measure, with the two kinds of read. */
interface Host {
  name: string;
  url: string;
  /** A read that the audit log already holds. */
  repeatedRead(): Call;
  /** A read by an agent that has not read that entry yet, so the vault has to record it. */
  firstRead(): Call;
}

export async function againstFloor(folder: string): Promise<void> {
  const upstreamUrl = await startUpstream();
  const seeded = await seed(folder, SMALL, upstreamUrl);
  const { tokens } = seeded;
  const LIBSQL_URL = await onSqld(seeded);
  const floor = await onWorkerd(await bundleFloor(folder), { LIBSQL_URL });
  const worker = await onWorkerd(WORKER_BUNDLE, { ...seeded.env, LIBSQL_URL });
  const workerHost = hostAt("Worker", worker.url, tokens);
  const nodeHost = hostAt("Node", (await onNode(seeded)).url, tokens);

  await reportThroughput(workerHost, floor);
  await reportCpu("floor", floor, () => ({ url: floor.url }));
  await reportCpu("whoami", worker, () => ({ url: `${worker.url}/api/whoami`, token: tokens[0] }));
  await reportCpu("repeated read", worker, workerHost.repeatedRead);
  await reportLatency(workerHost, tokens, upstreamUrl);

  await reportThroughput(nodeHost, floor);
  await reportLatency(nodeHost, tokens, upstreamUrl);
}

/** Starts the service that the broker calls, and returns its URL. */
async function startUpstream(): Promise<string> {
  const upstream = createServer((_, response) => response.end("{}"));
  const port = await listen(upstream, { port: 0, host: "127.0.0.1" });
  cleanups.push(() => upstream.close().closeAllConnections());
  return `http://127.0.0.1:${port}`;
}

async function bundleFloor(folder: string): Promise<string> {
  const outfile = join(folder, "floor.js");
  await build({
    entryPoints: ["bench/floor.ts"],
    outfile,
    bundle: true,
    format: "esm",
    minify: true,
    conditions: ["workerd", "worker"],
  });
  return outfile;
}

function hostAt(name: string, url: string, tokens: readonly string[]): Host {
  let firstReads = 0;
  return {
    name,
    url,
    repeatedRead: () => ({ url: `${url}/api/entries/1`, token: tokens[0] }),
    firstRead() {
      // Each agent after the first reads every shared entry once.
      const entryId = 1 + (firstReads % SHARED_ENTRIES);
      const token = tokens[1 + Math.floor(firstReads / SHARED_ENTRIES)];
      firstReads++;
      return { url: `${url}/api/entries/${entryId}`, token };
    },
  };
}

async function reportThroughput(host: Host, floorWorker: Worker): Promise<void> {
  const { floor, repeated, first } = await alternate({
    floor: underLoad(1500, () => ({ url: floorWorker.url })),
    repeated: underLoad(1500, host.repeatedRead),
    first: underLoad(600, host.firstRead),
  });
  if (host.name === "Worker") report("Floor, 16 connections", 1, spread(floor));
  report(
    `${host.name}: repeated read, throughput to the floor's`,
    ratio(repeated, floor, throughput),
    spread(repeated),
  );
  report(`${host.name}: first read, throughput to the floor's`, ratio(first, floor, throughput), spread(first));
}

async function reportCpu(name: string, worker: Worker, call: () => Call): Promise<void> {
  const workerBefore = worker.cpuMs();
  const sqldBefore = sqldCpuMs();
  await round(underLoad(CPU_CALLS, call));
  const inWorker = (worker.cpuMs() - workerBefore) / CPU_CALLS;
  const inSqld = (sqldCpuMs() - sqldBefore) / CPU_CALLS;
  report(`CPU in workerd, ms: ${name}`, inWorker, `${inSqld.toFixed(2)} in sqld`);
}

async function reportLatency(
  { name, url, firstRead, repeatedRead }: Host,
  tokens: readonly string[],
  upstreamUrl: string,
): Promise<void> {
  // The first reads use up agents from the start of the list, so the resolves take theirs from its end.
  const unusedTokens = [...tokens];
  const { first, resolve, repeated, direct, brokered } = await alternate({
    first: oneAtATime(100, firstRead),
    resolve: oneAtATime(50, () => ({ url: `${url}/api/resolve`, token: unusedTokens.pop(), body: refsTo(50) })),
    repeated: oneAtATime(200, repeatedRead),
    direct: oneAtATime(200, () => ({ url: upstreamUrl })),
    brokered: oneAtATime(200, () => ({ url: `${url}/broker/2/`, token: tokens[0] })),
  });
  report(`${name}: first resolve of 50, latency to a first read's`, ratio(resolve, first, latency), spread(resolve));

  const addedMs = median(brokered.map(latency)) - median(direct.map(latency));
  const repeatedMs = median(repeated.map(latency));
  report(`${name}: what the broker adds, to a repeated read`, addedMs / repeatedMs, spread(brokered));
}
