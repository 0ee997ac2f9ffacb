// The `queue` section: how long changes and reads take when a crowd of clients keeps a host as busy as it can be.
import { WORKER_BUNDLE } from "../scripts/bundle.ts";
import { median, percentile, report, send } from "./measure.ts";
import { onNode, onSqld, onWorkerd, ownerAt, type Seeded, SHARED_ENTRIES, SMALL, seed, seedObject } from "./rig.ts";

const CLIENTS = 128;
const SECONDS = 30;
const REQUESTS_PER_CHANGE = 20;

export async function crowdedChanges(folder: string): Promise<void> {
  const seeded = await seed(folder, SMALL);
  const worker = await onWorkerd(WORKER_BUNDLE, { ...seeded.env, LIBSQL_URL: await onSqld(seeded) });
  const startObject = await seedObject(seeded);
  await reportCrowd("Worker", seeded, worker.url);
  await reportCrowd("Standalone", seeded, (await startObject()).url);
  await reportCrowd("Node", seeded, (await onNode(seeded)).url);
}

async function reportCrowd(host: string, seeded: Seeded, url: string): Promise<void> {
  const api = ownerAt(seeded, url);
  const changeMs: number[] = [];
  const readMs: number[] = [];
  let shed = 0;

  async function change(id: number): Promise<void> {
    const request = { method: "PUT", path: `/api/entries/${id}`, body: { name: crypto.randomUUID() } };
    const headers = await api.tap(api.owner, request);
    const sent = performance.now();
    const { status } = await api.call("PUT", request.path, { token: api.owner.token, body: request.body, headers });
    changeMs.push(performance.now() - sent);
    if (status === 503) shed++;
    else if (status !== 200) throw new Error(`${status} from ${request.path}`);
  }

  async function read(id: number): Promise<void> {
    const sent = performance.now();
    await send({ url: `${url}/api/entries/${id}`, token: seeded.tokens[1] });
    readMs.push(performance.now() - sent);
  }

  async function client(until: number): Promise<void> {
    while (performance.now() < until) {
      const id = 1 + Math.floor(Math.random() * SHARED_ENTRIES);
      await (Math.random() < 1 / REQUESTS_PER_CHANGE ? change(id) : read(id));
    }
  }

  const start = performance.now();
  await Promise.all(Array.from({ length: CLIENTS }, () => client(start + SECONDS * 1000)));
  const perSecond = ((changeMs.length + readMs.length) * 1000) / (performance.now() - start);

  const spread = (ms: number[]): string => `p50 ${median(ms).toFixed(0)} ms, p99 ${percentile(ms, 0.99).toFixed(0)} ms`;
  const detail = `changes ${spread(changeMs)}, ${shed} of ${changeMs.length} shed; reads ${spread(readMs)}; ${Math.round(perSecond)}/s`;
  report(`${host}: a change's latency to a read's, with ${CLIENTS} clients`, median(changeMs) / median(readMs), detail);
}
