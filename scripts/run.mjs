// Runs scripts/tasks/NAME.ts. This file and install.mjs are JavaScript because they run before anything is installed.
import { mkdirSync, rmSync } from "node:fs";
import { fileURLToPath, pathToFileURL } from "node:url";
import { installFor } from "./install.mjs";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const [task = "", ...args] = process.argv.slice(2);

try {
  installFor(task);
  const { build } = await import("esbuild");
  // Inside node_modules, so that the task finds its packages; named for this process, so that runs can overlap.
  const outfile = `node_modules/.cache/covault/${task}-${process.pid}.mjs`;
  mkdirSync("node_modules/.cache/covault", { recursive: true });
  await build({
    entryPoints: [`scripts/tasks/${task}.ts`],
    outfile,
    bundle: true,
    packages: "external",
    platform: "node",
    format: "esm",
    loader: { ".sql": "text" },
  });
  /** @type {{ default: (args: string[]) => Promise<void> }} */
  const module = await import(pathToFileURL(outfile).href).finally(() => rmSync(outfile));
  await module.default(args);
} catch (error) {
  console.error(`${task}: ${error instanceof Error ? error.message : error}`);
  process.exit(1);
}
