import { readFileSync } from "node:fs";
import { Miniflare, type MiniflareOptions } from "miniflare";
import { STOP_SIGNALS } from "../src/node/shutdown.ts";
import type { ErrorBody, Status } from "../src/protocol/wire/common.ts";

/** The runtime settings that a deploy would have. */
export function deployedRuntime(): { compatibilityDate: string | undefined; cf: false } {
  const compatibilityDate = /^compatibility_date = "(.+)"/m.exec(readFileSync("wrangler.toml", "utf8"))?.[1];
  // Unless `cf` is off, Miniflare asks Cloudflare for sample request metadata.
  return { compatibilityDate, cf: false };
}

export async function startWorkerd(
  bundle: string,
  bindings: Record<string, string>,
  options: Pick<MiniflareOptions, "host" | "port">,
): Promise<Miniflare> {
  const modules = [{ type: "ESModule" as const, path: bundle }];
  const ours = STOP_SIGNALS.map((signal) => process.listeners(signal));
  const worker = new Miniflare({ ...deployedRuntime(), host: options.host, port: options.port, modules, bindings });
  await worker.ready;
  // Miniflare exits the process on a signal, before sqld can be stopped in good order.
  STOP_SIGNALS.forEach((signal, i) => {
    for (const listener of process.listeners(signal)) if (!ours[i]?.includes(listener)) process.off(signal, listener);
  });
  return worker;
}

/** As in wrangler.toml. Miniflare runs no cron by itself. */
const CRON_MS = 60_000;

/** Greets once the Worker says that it is ready, and runs its scheduled work until `stop`. */
export async function serveUntil(
  stop: Promise<void>,
  worker: Miniflare,
  statusPath: string,
  greeting: (status: Status) => string,
): Promise<void> {
  const scheduled = async (): Promise<unknown> =>
    ((await worker.getWorker()) as unknown as { scheduled(): Promise<unknown> }).scheduled();
  const cron = setInterval(() => scheduled().catch(() => undefined), CRON_MS);
  try {
    const status = (await (await worker.dispatchFetch(`http://localhost${statusPath}`)).json()) as Status | ErrorBody;
    if ("error" in status) throw new Error(status.message);
    console.log(greeting(status));
    await stop;
  } finally {
    clearInterval(cron);
    await worker.dispose();
  }
}
