// The `floor` section: reads on each host, against the least that a Worker on libSQL can do (floor.ts).
import { createServer } from "node:http";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { createClient } from "@libsql/client/web";
import { WORKER_BUNDLE } from "../scripts/bundle.ts";
import { listen } from "../src/node/server.ts";
import { startProxy } from "./kit.js";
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
  bundleOwnWorker,
  cleanups,
  type DatabaseServer,
  onNode,
  onWorkerd,
  refsTo,
  SHARED_ENTRIES,
  SMALL,
  seed,
  seedObject,
  startDatabase,
  startSeededDatabase,
  type Worker,
} from "./rig.ts";

const CPU_CALLS = 2000;
const DATABASE_DELAY_MS = 20;

/** A vault to measure, with the two kinds of read. */
interface Host {
  name: string;
  url: string;
  /** A read that the audit log already holds. */
  repeatedRead(): Call;
  /** A read by an agent that has not read that entry yet, so the vault has to record it. */
  firstRead(): Call;
}

/** The same bare Worker, on a database of one table and on the vault's own. */
interface Floors {
  oneTable: Worker;
  own: Worker;
}

export async function againstFloor(folder: string): Promise<void> {
  const upstreamUrl = await startUpstream();
  const seeded = await seed(folder, SMALL, upstreamUrl);
  const { tokens } = seeded;
  const database = await startSeededDatabase(seeded);
  const oneTable = await startOneTableDatabase(folder, database);
  const floorBundle = await bundleOwnWorker("floor", folder);
  const floorsOn = async (oneTableUrl: string, ownUrl: string): Promise<Floors> => ({
    oneTable: await onWorkerd(floorBundle, { LIBSQL_URL: oneTableUrl }),
    own: await onWorkerd(floorBundle, { LIBSQL_URL: ownUrl }),
  });

  const floors = await floorsOn(oneTable.url, database.url);
  const worker = await onWorkerd(WORKER_BUNDLE, { ...seeded.env, LIBSQL_URL: database.url });
  const startObject = await seedObject(seeded);
  const standalone = await startObject();
  const workerHost = hostAt("Worker", worker.url, tokens);
  const standaloneHost = hostAt("Standalone", standalone.url, tokens);
  const nodeHost = hostAt("Node", (await onNode(seeded)).url, tokens);

  for (const host of [workerHost, standaloneHost, nodeHost]) {
    await reportThroughput(host, floors);
    await reportLatency(host, tokens, upstreamUrl);
  }

  await reportCpu("one-table floor", floors.oneTable, oneTable, () => ({ url: floors.oneTable.url }));
  await reportCpu("own floor", floors.own, database, () => ({ url: floors.own.url }));
  await reportCpu("whoami", worker, database, () => ({ url: `${worker.url}/api/whoami`, token: tokens[0] }));
  await reportCpu("repeated read", worker, database, workerHost.repeatedRead);
  await reportCpu("standalone repeated read", standalone, database, standaloneHost.repeatedRead);

  const distantUrl = await behindDelay(database);
  const distant = await onWorkerd(WORKER_BUNDLE, { ...seeded.env, LIBSQL_URL: distantUrl });
  // This Worker shares the first one's audit log, so its first reads need agents that the first has not used.
  const distantHost = hostAt(`Worker, ${DATABASE_DELAY_MS} ms from its database`, distant.url, tokens, 100);
  await reportThroughput(distantHost, await floorsOn(await behindDelay(oneTable), distantUrl));
}

/** Starts a sqld that holds only the row that the floor reads, in a table with the same columns. */
async function startOneTableDatabase(folder: string, source: DatabaseServer): Promise<DatabaseServer> {
  const { columns, rows } = await createClient({ url: source.url }).execute("select * from entries where id = 1");
  const database = await startDatabase(join(folder, "one-table"));
  const others = columns.filter((column) => column !== "id");
  await createClient({ url: database.url }).batch([
    `create table entries (id integer primary key, ${others.join(", ")})`,
    {
      sql: `insert into entries (${columns.join(", ")}) values (${columns.map(() => "?").join(", ")})`,
      args: columns.map((column) => rows[0]?.[column] ?? null),
    },
  ]);
  return database;
}

/** Returns a URL at which each round trip to the database takes longer. */
async function behindDelay({ url }: DatabaseServer): Promise<string> {
  const proxy = await startProxy(url);
  proxy.beforeTrip = () => sleep(DATABASE_DELAY_MS);
  cleanups.push(proxy.stop);
  return proxy.url;
}

/** Starts the service that the broker calls, and returns its URL. */
async function startUpstream(): Promise<string> {
  const upstream = createServer((_, response) => response.end("{}"));
  const port = await listen(upstream, { port: 0, host: "127.0.0.1" });
  cleanups.push(() => upstream.close().closeAllConnections());
  return `http://127.0.0.1:${port}`;
}

function hostAt(name: string, url: string, tokens: readonly string[], firstAgent = 1): Host {
  let firstReads = 0;
  return {
    name,
    url,
    repeatedRead: () => ({ url: `${url}/api/entries/1`, token: tokens[0] }),
    firstRead() {
      // Each agent in turn reads every shared entry once.
      const entryId = 1 + (firstReads % SHARED_ENTRIES);
      const token = tokens[firstAgent + Math.floor(firstReads / SHARED_ENTRIES)];
      firstReads++;
      return { url: `${url}/api/entries/${entryId}`, token };
    },
  };
}

async function reportThroughput(host: Host, floors: Floors): Promise<void> {
  const { oneTable, own, ...reads } = await alternate({
    oneTable: underLoad(1500, () => ({ url: floors.oneTable.url })),
    own: underLoad(1500, () => ({ url: floors.own.url })),
    repeated: underLoad(1500, host.repeatedRead),
    first: underLoad(600, host.firstRead),
  });
  report(
    `${host.name}: the own floor's throughput, to the one-table floor's`,
    ratio(own, oneTable, throughput),
    `${spread(own)}, against ${spread(oneTable)}`,
  );
  for (const [kind, rounds] of Object.entries(reads)) {
    const detail = `${ratio(rounds, own, throughput).toFixed(2)} of the own floor's, ${spread(rounds)}`;
    report(
      `${host.name}: ${kind} read, throughput to the one-table floor's`,
      ratio(rounds, oneTable, throughput),
      detail,
    );
  }
}

async function reportCpu(name: string, worker: Worker, database: DatabaseServer, call: () => Call): Promise<void> {
  await round(underLoad(CPU_CALLS, call));
  const workerBefore = worker.cpuMs();
  const sqldBefore = database.cpuMs();
  await round(underLoad(CPU_CALLS, call));
  const inWorker = (worker.cpuMs() - workerBefore) / CPU_CALLS;
  const inSqld = (database.cpuMs() - sqldBefore) / CPU_CALLS;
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
