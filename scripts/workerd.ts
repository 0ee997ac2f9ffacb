// Runs a Worker bundle locally in workerd, Cloudflare's runtime, through Miniflare.

import { readFileSync } from "node:fs";
import { Miniflare, type MiniflareOptions } from "miniflare";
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

export async function startWorkerd(
  bundle: string,
  bindings: Record<string, string>,
  options: Pick<MiniflareOptions, "host" | "port">,
): Promise<Miniflare> {
  const modules = [{ type: "ESModule" as const, path: bundle }];
  const listenersBefore = new Map(STOP_SIGNALS.map((signal) => [signal, process.listeners(signal)]));
  const worker = new Miniflare({ ...deployedRuntime(), host: options.host, port: options.port, modules, bindings });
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
