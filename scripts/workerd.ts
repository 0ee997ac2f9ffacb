// Runs a Worker bundle locally in workerd, Cloudflare's runtime, through Miniflare.

import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Miniflare, type SharedOptions, type WorkerOptions } from "miniflare";
import { parse } from "smol-toml";
import { STOP_SIGNALS } from "../src/node/shutdown.ts";
import type { ErrorBody, Status } from "../src/protocol/wire/common.ts";

/** The runtime settings that a deploy would have. */
export function deployedRuntime(): { compatibilityDate: string; compatibilityFlags: string[]; cf: false } {
  const config = parse(readFileSync("wrangler.toml", "utf8"));
  const compatibilityDate = config.compatibility_date as string;
  const compatibilityFlags = config.compatibility_flags as string[];
  // Unless `cf` is off, Miniflare asks Cloudflare for sample request metadata.
  return { compatibilityDate, compatibilityFlags, cf: false };
}

export type ObjectRuntime = Pick<WorkerOptions, "durableObjects" | "compatibilityFlags"> & SharedOptions;

/** What wrangler.toml adds for the standalone Worker. The Durable Object's database is kept in `folder`. */
export function objectRuntime(folder: string): ObjectRuntime {
  const { env } = parse(readFileSync("wrangler.toml", "utf8")) as {
    env: { standalone: { compatibility_flags: string[] } };
  };
  return {
    compatibilityFlags: env.standalone.compatibility_flags,
    durableObjects: { VAULT: { className: "VaultObject", useSQLite: true } },
    durableObjectsPersist: folder,
  };
}

/** The SQLite file in which workerd keeps that object. There is none until the object has first run. */
export function objectFileIn(folder: string): string | undefined {
  const files = existsSync(folder) ? readdirSync(folder, { recursive: true, encoding: "utf8" }) : [];
  const file = files.find((name) => /[\da-f]{64}\.sqlite$/.test(name));
  return file && join(folder, file);
}

export async function startWorkerd(
  bundle: string,
  bindings: Record<string, string>,
  options: ObjectRuntime,
): Promise<Miniflare> {
  const modules = [{ type: "ESModule" as const, path: bundle }];
  const listenersBefore = new Map(STOP_SIGNALS.map((signal) => [signal, process.listeners(signal)]));
  const worker = new Miniflare({ ...deployedRuntime(), ...options, modules, bindings });
  await worker.ready;

  // Remove the signal handlers that Miniflare added. They exit the process before sqld can be stopped cleanly.
  for (const [signal, ours] of listenersBefore) {
    const added = process.listeners(signal).filter((listener) => !ours.includes(listener));
    for (const listener of added) process.off(signal, listener);
  }
  return worker;
}

/** The interval of the cron trigger in wrangler.toml. Miniflare runs no cron by itself. */
const CRON_MS = 60_000;

async function runScheduled(worker: Miniflare): Promise<void> {
  const handlers = (await worker.getWorker()) as unknown as { scheduled(): Promise<unknown> };
  await handlers.scheduled();
}

/** Prints the greeting once the Worker says that it is ready, and runs its scheduled work until `stop` resolves. */
export async function serveUntil(
  stop: Promise<void>,
  worker: Miniflare,
  statusPath: string,
  greeting: (status: Status) => string,
): Promise<void> {
  const cron = setInterval(() => runScheduled(worker).catch(() => undefined), CRON_MS);
  try {
    const response = await worker.dispatchFetch(`http://localhost${statusPath}`);
    const status = (await response.json()) as Status | ErrorBody;
    if ("error" in status) throw new Error(status.message);
    console.log(greeting(status));
    await stop;
  } finally {
    clearInterval(cron);
    await worker.dispose();
  }
}
