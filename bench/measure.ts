// Times a piece of work in rounds, compares the rounds of two, and prints the results as rows of a Markdown table.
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
  headers?: Record<string, string>;
}

/** Fails on any answer but a success, so that no error is ever timed. */
export function send({ url, token, body, host, headers: ownHeaders }: Call): Promise<void> {
  const headers = {
    "CF-Connecting-IP": "127.0.0.1",
    ...(token && { Authorization: `Bearer ${token}` }),
    ...(host && { Host: host }),
    ...ownHeaders,
  };
  return new Promise((resolve, reject) => {
    const outgoing = request(url, { agent, headers, method: body ? "POST" : "GET" }, (reply) => {
      reply.on("end", () => {
        if (reply.statusCode === 200 || reply.statusCode === 201) resolve();
        else reject(new Error(`${reply.statusCode} from ${url}`));
      });
      reply.resume();
    });
    outgoing.on("error", reject);
    outgoing.end(JSON.stringify(body));
  });
}

export interface Work {
  connections: number;
  /** How many times it runs in a round, over all connections. */
  count: number;
  run(): Promise<unknown> | unknown;
}

export interface Round {
  perSecond: number;
  latencies: number[];
}

export function underLoad(count: number, call: () => Call): Work {
  return { connections: 16, count, run: () => send(call()) };
}

export function oneAtATime(count: number, call: () => Call): Work {
  return { connections: 1, count, run: () => send(call()) };
}

export async function round({ connections, count, run }: Work): Promise<Round> {
  const latencies: number[] = [];
  let begun = 0;
  const start = performance.now();
  const connection = async (): Promise<void> => {
    while (begun < count) {
      begun++;
      const sent = performance.now();
      await run();
      latencies.push(performance.now() - sent);
    }
  };
  await Promise.all(Array.from({ length: connections }, connection));
  return { perSecond: (count * 1000) / (performance.now() - start), latencies };
}

export function percentile(values: readonly number[], share: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  const index = Math.min(sorted.length - 1, Math.floor(sorted.length * share));
  return sorted[index] ?? Number.NaN;
}

export const median = (values: readonly number[]): number => percentile(values, 0.5);

/** Runs the works in turn, round after round, so that a noisy moment hits all alike. The first round only warms up. */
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

/** Compares each round with the one that ran beside it, and returns the median of those ratios. */
export function ratio(of: readonly Round[], to: readonly Round[], by: (one: Round) => number): number {
  return median(of.map((one, i) => by(one) / by(to[i] as Round)));
}

/** Describes the latencies and the throughput of some rounds. */
export function spread(rounds: readonly Round[]): string {
  const all = rounds.flatMap(({ latencies }) => latencies);
  const perSecond = Math.round(median(rounds.map(throughput)));
  return `p50 ${median(all).toFixed(1)} ms, p99 ${percentile(all, 0.99).toFixed(1)} ms, ${perSecond}/s`;
}

export function report(what: string, value: number, detail = ""): void {
  console.log(`| ${what} | ${Number(value.toFixed(2))} | ${detail} |`);
}
