import { pathToFileURL } from "node:url";
import { stop as stopEsbuild } from "esbuild";
import { bundleCli, CLI_BUNDLE } from "../bundle.ts";

/** Builds, then becomes `covault serve`. It stays one process, so a signal has nothing to pass through. */
export default async function start(args: string[]): Promise<void> {
  await bundleCli();
  await stopEsbuild();
  // The command reads its arguments from here when it is imported.
  process.argv.splice(1, Infinity, CLI_BUNDLE, "serve", ...args);
  await import(pathToFileURL(CLI_BUNDLE).href);
}
