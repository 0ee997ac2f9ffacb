import { spawnSync } from "node:child_process";
import { bundleAll } from "../bundle.ts";

/** The tests run the built Worker and CLI, so they are built first. */
export default async function test(args: string[]): Promise<void> {
  await bundleAll();
  const { status } = spawnSync(process.execPath, ["node_modules/vitest/vitest.mjs", "run", ...args], {
    stdio: "inherit",
  });
  process.exit(status ?? 1);
}
