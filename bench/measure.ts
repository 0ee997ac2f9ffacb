import { Agent, request } from "node:http";

const ROUNDS = 5;
/** It drops an idle socket before a server would, which could be just as it is reused. */
const agent = new Agent({ keepAlive: true, timeout: 2000 });

export interface Call {
  url: string;
  token?: string;
  body?: object;
  /** For a hosted vault, whose name does not resolve. */
  host?: string;
}

/** Fails on any answer but a 200, so that no error is ever timed. */
export function send({ url, token, body, host }: Call): Promise<void> {
  const headers = {
    "CF-Connecting-IP": "127.0.0.1",
    ...(token && { Authorization: `Bearer ${token}` }),
    ...(host && { Host: host }),
  };
  return new Promise((resolve, reject) => {
    request(url, { agent, headers, method: body ? "POST" : "GET" }, (reply) => {
      reply
        .resume()
        .on("end", () => (reply.statusCode === 200 ? resolve() : reject(new Error(`${reply.statusCode} from ${url}`))));
    })
      .on("error", reject)
      .end(JSON.stringify(body));
  });
}

export interface Work {
  connections: number;
  /** In each round. */
  count: number;
  run(): Promise<unknown> | unknown;
}

export interface Round {
  perSecond: number;
  latencies: number[];
}

export async function round({ connections, count, run }: Work): Promise<Round> {
  const latencies: number[] = [];
  let begun = 0;
  const start = performance.now();
  const connection = async (): Promise<void> => {
    while (begun++ < count) {
      const sent = performance.now();
      await run();
      latencies.push(performance.now() - sent);
    }
  };
  await Promise.all(Array.from({ length: connections }, connection));
  return { perSecond: (count * 1000) / (performance.now() - start), latencies };
}

function percentile(values: readonly number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * share))] ?? Number.NaN;
}

export const median = (values: readonly number[]): number => percentile(values, 0.5);

/** One round of each to warm up, then each in turn, so that a noisy moment hits all alike. */
export async function alternate<Name extends string>(works: Record<Name, Work>): Promise<Record<Name, Round[]>> {
  const entries = Object.entries<Work>(works);
  const rounds = Object.fromEntries(entries.map(([name]) => [name, [] as Round[]]));
  for (let i = 0; i <= ROUNDS; i++) {
    for (const [name, work] of entries) {
      const result = await round(work);
      if (i > 0) rounds[name]?.push(result);
    }
  }
  return rounds as Record<Name, Round[]>;
}

export const throughput = ({ perSecond }: Round): number => perSecond;
export const latency = ({ latencies }: Round): number => median(latencies);

/** The median of the rounds' own ratios. */
export function ratio(of: readonly Round[], to: readonly Round[], by: (one: Round) => number): number {
  return median(of.map((one, i) => by(one) / by(to[i] as Round)));
}

export function spread(rounds: readonly Round[]): string {
  const all = rounds.flatMap(({ latencies }) => latencies);
  return `p50 ${median(all).toFixed(1)} ms, p99 ${percentile(all, 0.99).toFixed(1)} ms, ${Math.round(median(rounds.map(throughput)))}/s`;
}

export type Target = { atLeast: number } | { atMost: number };

export function report(what: string, value: number, target?: Target, detail = ""): void {
  const met = target && ("atLeast" in target ? value >= target.atLeast : value <= target.atMost);
  const wanted =
    target && `${"atLeast" in target ? `≥ ${target.atLeast}` : `≤ ${target.atMost}`}: ${met ? "met" : "MISSED"}`;
  console.log(`| ${what} | ${Number(value.toFixed(2))} | ${wanted ?? ""} | ${detail} |`);
}
