import { execFileSync } from "node:child_process";
import { rmSync } from "node:fs";
import { bundleAll } from "../bundle.ts";

/** What goes into the package: a clean build, and the client's types. */
export default async function prepare(): Promise<void> {
  rmSync("dist", { recursive: true, force: true });
  await bundleAll();
  execFileSync(process.execPath, ["node_modules/typescript/bin/tsc", "-p", "scripts/tsconfig.types.json"], {
    stdio: "inherit",
  });
}
