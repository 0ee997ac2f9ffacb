import { readFileSync } from "node:fs";
import { Miniflare, type MiniflareOptions } from "miniflare";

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
  const worker = new Miniflare({ ...deployedRuntime(), host: options.host, port: options.port, modules, bindings });
  await worker.ready;
  return worker;
}
