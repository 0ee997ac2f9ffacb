// What Cloudflare's plans limit: CPU, subrequests, memory and size.
import { readFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { WORKER_BUNDLE } from "../scripts/bundle.ts";
import { type Api, startProxy } from "./kit.js";
import { report, round, send } from "./measure.ts";
import { refsTo, SMALL } from "./reads.ts";
import { onSqld, onWorkerd, ownerAt, running, seed } from "./rig.ts";

const CPU_CALLS = 200;

async function change(owner: Api, path: string, body: object): Promise<void> {
  const { status } = await owner.signed("POST", path, body);
  if (status !== 201) throw new Error(`${status} from ${path}`);
}

export async function platformLimits(folder: string): Promise<void> {
  report("Worker bundle, KB gzipped", gzipSync(readFileSync(WORKER_BUNDLE)).length / 1000, { atMost: 500 });
  const seeded = await seed(folder, SMALL);
  const proxy = await startProxy(await onSqld(seeded));
  running.push(proxy.stop);
  const start = () => onWorkerd(WORKER_BUNDLE, { ...seeded.env, LIBSQL_URL: proxy.url });
  const tripsOf = async (work: () => Promise<unknown>): Promise<number> => {
    const before = proxy.trips;
    await work();
    return proxy.trips - before;
  };

  const worker = await start();
  const call =
    (path: string, body?: object, token = seeded.tokens[1]) =>
    () =>
      send({ url: `${worker.url}/api/${path}`, token, body });
  const trips = [await tripsOf(call("entries/1")), await tripsOf(call("entries/2")), await tripsOf(call("entries/2"))];
  report(
    "Round trips: a cold isolate's first read",
    trips[0] ?? 0,
    { atMost: 3 },
    `a warm one's ${trips[1]}, a repeated read ${trips[2]}`,
  );
  report("Round trips: first resolve of 50", await tripsOf(call("resolve", refsTo(50))), { atMost: 2 });

  /** Each call is by another agent, and so has its disclosures to record. */
  const first = (path: string, body?: object) => {
    let next = 2;
    return () => call(path, body, seeded.tokens[next++])();
  };
  const owner = ownerAt(seeded, worker.url);
  const works = {
    get: first("entries/3"),
    TOTP: first("ext/totp/3"),
    "resolve of 20": first("resolve", refsTo(20)),
    "a page of 100": first("entries?limit=100"),
    "a challenge": call("webauthn/challenge", {}, owner.owner.token),
    "a signed change": () =>
      change(owner, "/api/entries", { name: "New entry", fields: { username: "someone", password: "a value" } }),
  };
  let previous = 0;
  for (const [name, run] of Object.entries(works)) {
    await round({ connections: 1, count: CPU_CALLS / 2, run });
    const before = worker.cpuMs();
    await round({ connections: 1, count: CPU_CALLS, run });
    const each = (worker.cpuMs() - before) / CPU_CALLS;
    // A change cannot be run without its challenge, which is a request of its own with a limit of its own.
    const pair = name === "a signed change" ? `${each.toFixed(1)} with its challenge` : "";
    report(`CPU, ms: ${name}`, pair ? each - previous : each, { atMost: 10 }, pair);
    previous = each;
  }

  const entries = Array.from({ length: 1000 }, (_, i) => ({
    name: `Large ${i}`,
    fields: { username: `user${i}`, key: "x".repeat(8000) },
  }));
  const heavy = {
    "import of 1,000 entries, 8 MB": (url: string) => change(ownerAt(seeded, url), "/api/import", { entries }),
    "the largest page": (url: string) => send({ url: `${url}/api/entries?after=1300`, token: seeded.api.owner.token }),
  };
  for (const [name, run] of Object.entries(heavy)) {
    const fresh = await start();
    await send({ url: `${fresh.url}/api/status` });
    const [memory, cpu] = [fresh.peakMb(), fresh.cpuMs()];
    proxy.largestReply = 0;
    const subrequests = await tripsOf(() => run(fresh.url));
    const detail = `${subrequests} subrequests, largest reply ${(proxy.largestReply / 1e6).toFixed(1)} MB, ${fresh.cpuMs() - cpu} ms of CPU`;
    report(`Growth of workerd's peak memory, MB: ${name}`, fresh.peakMb() - memory, { atMost: 128 }, detail);
  }
}
