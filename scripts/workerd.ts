import { readFileSync } from "node:fs";
import { Miniflare, type MiniflareOptions } from "miniflare";
import { STOP_SIGNALS } from "../src/node/shutdown.ts";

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
