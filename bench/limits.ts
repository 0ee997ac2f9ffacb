// The `limits` section: what Cloudflare's plans limit in a request, which is subrequests, CPU and memory.
import { WORKER_BUNDLE } from "../scripts/bundle.ts";
import { type Proxy as DatabaseProxy, startProxy } from "./kit.js";
import { report, round, send } from "./measure.ts";
import { cleanups, onSqld, onWorkerd, ownerAt, refsTo, type Seeded, SMALL, seed, signed, type Worker } from "./rig.ts";

const CPU_CALLS = 200;

export async function platformLimits(folder: string): Promise<void> {
  const seeded = await seed(folder, SMALL);
  // The Worker reaches its database through a proxy, which counts the round trips.
  const proxy = await startProxy(await onSqld(seeded));
  cleanups.push(proxy.stop);
  const startWorker = () => onWorkerd(WORKER_BUNDLE, { ...seeded.env, LIBSQL_URL: proxy.url });

  const worker = await startWorker();
  await reportRoundTrips(seeded, worker, proxy);
  await reportCpu(seeded, worker);

  const entries = Array.from({ length: 1000 }, (_, i) => ({
    name: `Large ${i}`,
    fields: { username: `user${i}`, key: "x".repeat(8000) },
  }));
  await reportMemory("import of 1,000 entries, 8 MB", await startWorker(), proxy, (url) =>
    signed(ownerAt(seeded, url), "POST", "/api/import", { entries }),
  );
  // The entries after this id are the large ones that were just imported.
  await reportMemory("the largest page", await startWorker(), proxy, (url) =>
    send({ url: `${url}/api/entries?after=1300`, token: seeded.api.owner.token }),
  );
}

async function countTrips(proxy: DatabaseProxy, work: () => Promise<unknown>): Promise<number> {
  const before = proxy.trips;
  await work();
  return proxy.trips - before;
}

/** `worker` must not have served a request yet. */
async function reportRoundTrips({ tokens }: Seeded, worker: Worker, proxy: DatabaseProxy): Promise<void> {
  const tripsOf = (path: string, body?: object): Promise<number> =>
    countTrips(proxy, () => send({ url: `${worker.url}/api/${path}`, token: tokens[1], body }));

  const cold = await tripsOf("entries/1");
  const warm = await tripsOf("entries/2");
  const repeated = await tripsOf("entries/2");
  report("Round trips: a cold isolate's first read", cold, `a warm one's ${warm}, a repeated read ${repeated}`);
  report("Round trips: first resolve of 50", await tripsOf("resolve", refsTo(50)));
}

async function reportCpu(seeded: Seeded, worker: Worker): Promise<void> {
  /** Warms up, and then returns the CPU time of one run. */
  async function cpuMsOf(run: () => Promise<void>): Promise<number> {
    await round({ connections: 1, count: CPU_CALLS / 2, run });
    const before = worker.cpuMs();
    await round({ connections: 1, count: CPU_CALLS, run });
    return (worker.cpuMs() - before) / CPU_CALLS;
  }

  /** Each call is by another agent, and so has its disclosures to record. */
  function firstReads(path: string, body?: object): () => Promise<void> {
    const unusedTokens = seeded.tokens.slice(2);
    return () => send({ url: `${worker.url}/api/${path}`, token: unusedTokens.shift(), body });
  }

  report("CPU, ms: get", await cpuMsOf(firstReads("entries/3")));
  report("CPU, ms: TOTP", await cpuMsOf(firstReads("ext/totp/3")));
  report("CPU, ms: resolve of 20", await cpuMsOf(firstReads("resolve", refsTo(20))));
  report("CPU, ms: a page of 100", await cpuMsOf(firstReads("entries?limit=100")));

  const api = ownerAt(seeded, worker.url);
  const challenge = { url: `${worker.url}/api/webauthn/challenge`, token: api.owner.token, body: {} };
  const challengeMs = await cpuMsOf(() => send(challenge));
  report("CPU, ms: a challenge", challengeMs);

  // A change cannot run without its challenge. That is a request of its own, with a limit of its own, so it is taken off.
  const entry = { name: "New entry", fields: { username: "someone", password: "a value" } };
  const bothMs = await cpuMsOf(() => signed(api, "POST", "/api/entries", entry));
  report("CPU, ms: a signed change", bothMs - challengeMs, `${bothMs.toFixed(1)} with its challenge`);
}

/** `worker` must be new, because the peak memory of a process never falls. */
async function reportMemory(
  name: string,
  worker: Worker,
  proxy: DatabaseProxy,
  run: (url: string) => Promise<void>,
): Promise<void> {
  await send({ url: `${worker.url}/api/status` });
  const peakBefore = worker.peakMb();
  const cpuBefore = worker.cpuMs();
  proxy.largestReply = 0;

  const subrequests = await countTrips(proxy, () => run(worker.url));
  const replyMb = (proxy.largestReply / 1e6).toFixed(1);
  const detail = `${subrequests} subrequests, largest reply ${replyMb} MB, ${Math.round(worker.cpuMs() - cpuBefore)} ms of CPU`;
  report(`Growth of workerd's peak memory, MB: ${name}`, worker.peakMb() - peakBefore, detail);
}
