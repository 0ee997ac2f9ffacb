import { spawnSync } from "node:child_process";
import { bundleAll } from "../bundle.ts";
import { hasSqld } from "../find-sqld.ts";

/** Builds, then runs Vitest with the given arguments. The tests run the built Worker and CLI, and never change them. */
export default async function test(args: string[]): Promise<void> {
  await bundleAll();
  // Node parses these certificates at each start, which can triple its time, and the tests stay on loopback.
  const { NODE_EXTRA_CA_CERTS: _, ...env } = process.env;
  const { status } = spawnSync(process.execPath, ["node_modules/vitest/vitest.mjs", "run", ...args], {
    stdio: "inherit",
    env,
  });
  if (!hasSqld()) console.log("There is no sqld here, so the tests that need it were skipped. SQLD_PATH can name one.");
  process.exit(status ?? 1);
}
