import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { join } from "node:path";
import { build } from "esbuild";
import { CLI_BUNDLE, WORKER_BUNDLE } from "../scripts/bundle.ts";
import { freePort } from "../scripts/sqld.ts";
import { listen } from "../src/node/server.ts";
import {
  alternate,
  type Call,
  latency,
  median,
  ratio,
  report,
  round,
  send,
  spread,
  throughput,
  type Work,
} from "./measure.ts";
import { onSqld, onWorkerd, running, type Seeded, SHARED_ENTRIES, seed, sqldCpuMs } from "./rig.ts";

export const SMALL = { entries: 1000, agents: 500, records: 10_000 };

export const busy = (count: number, call: () => Call): Work => ({ connections: 16, count, run: () => send(call()) });
export const alone = (count: number, call: () => Call): Work => ({ connections: 1, count, run: () => send(call()) });
export const refsTo = (count: number): { refs: string[] } => ({
  refs: Array.from({ length: count }, (_, i) => `cvt://${i + 1}/password`),
});

/** Each call is for an agent and an entry that have not met, so each has to be recorded. */
function firstReads(url: string, tokens: readonly string[]): () => Call {
  let made = 0;
  return () => ({
    url: `${url}/api/entries/${(made % SHARED_ENTRIES) + 1}`,
    token: tokens[1 + Math.floor(made++ / SHARED_ENTRIES)],
  });
}

export async function onNode({ folder, env }: Seeded): Promise<string> {
  const port = await freePort();
  const host = spawn(process.execPath, [CLI_BUNDLE, "serve", "--port", String(port), "--data", folder], { env });
  running.push(() => host.kill() && once(host, "exit"));
  await once(host.stdout, "data");
  return `http://localhost:${port}`;
}

export async function againstFloor(folder: string): Promise<void> {
  const upstream = createServer((_, response) => response.end("{}"));
  const upstreamUrl = `http://127.0.0.1:${await listen(upstream, { port: 0, host: "127.0.0.1" })}`;
  running.push(() => upstream.close().closeAllConnections());
  const seeded = await seed(folder, SMALL, upstreamUrl);
  const LIBSQL_URL = await onSqld(seeded);
  const outfile = join(folder, "floor.js");
  await build({
    entryPoints: ["bench/floor.ts"],
    outfile,
    bundle: true,
    format: "esm",
    minify: true,
    conditions: ["workerd", "worker"],
  });
  const floor = await onWorkerd(outfile, { LIBSQL_URL });
  const worker = await onWorkerd(WORKER_BUNDLE, { ...seeded.env, LIBSQL_URL });
  const { tokens } = seeded;
  const [token] = tokens;

  for (const [host, url] of [
    ["Worker", worker.url],
    ["Node", await onNode(seeded)],
  ] as const) {
    const first = firstReads(url, tokens);
    const repeated = (): Call => ({ url: `${url}/api/entries/1`, token });
    const loaded = await alternate({
      floor: busy(1500, () => floor),
      repeated: busy(1500, repeated),
      first: busy(600, first),
    });
    if (host === "Worker") report("Floor, 16 connections", 1, undefined, spread(loaded.floor));
    report(
      `${host}: repeated read, throughput to the floor's`,
      ratio(loaded.repeated, loaded.floor, throughput),
      { atLeast: 0.7 },
      spread(loaded.repeated),
    );
    report(
      `${host}: first read, throughput to the floor's`,
      ratio(loaded.first, loaded.floor, throughput),
      { atLeast: 0.25 },
      spread(loaded.first),
    );

    const profiled = {
      floor: [floor, () => floor],
      whoami: [worker, () => ({ url: `${url}/api/whoami`, token })],
      "repeated read": [worker, repeated],
    } as const;
    for (const [name, [{ cpuMs }, call]] of host === "Worker" ? Object.entries(profiled) : []) {
      const [inWorker, inSqld, count] = [cpuMs(), sqldCpuMs(), 2000];
      await round(busy(count, call));
      report(
        `CPU in workerd, ms: ${name}`,
        (cpuMs() - inWorker) / count,
        undefined,
        `${((sqldCpuMs() - inSqld) / count).toFixed(2)} in sqld`,
      );
    }

    let next = tokens.length;
    const single = await alternate({
      first: alone(100, first),
      resolve: alone(50, () => ({ url: `${url}/api/resolve`, token: tokens[--next], body: refsTo(50) })),
      repeated: alone(200, repeated),
      direct: alone(200, () => ({ url: upstreamUrl })),
      brokered: alone(200, () => ({ url: `${url}/broker/2/`, token })),
    });
    report(
      `${host}: first resolve of 50, latency to a first read's`,
      ratio(single.resolve, single.first, latency),
      { atMost: 5 },
      spread(single.resolve),
    );
    const added = median(single.brokered.map(latency)) - median(single.direct.map(latency));
    report(
      `${host}: what the broker adds, to a repeated read`,
      added / median(single.repeated.map(latency)),
      { atMost: 2 },
      spread(single.brokered),
    );
  }
}
