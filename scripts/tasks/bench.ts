import { mkdtempSync, rmSync } from "node:fs";
import { cpus, loadavg, tmpdir } from "node:os";
import { join } from "node:path";
import { gitClone } from "../../bench/clone.ts";
import { coldRequests } from "../../bench/cold.ts";
import { commandLine } from "../../bench/command-line.ts";
import { repeatedImport } from "../../bench/import.ts";
import { platformLimits } from "../../bench/limits.ts";
import { logins } from "../../bench/logins.ts";
import { maskedOutput } from "../../bench/masking.ts";
import { throughProxy } from "../../bench/proxy.ts";
import { crowdedChanges } from "../../bench/queue.ts";
import { againstFloor } from "../../bench/reads.ts";
import { cleanups } from "../../bench/rig.ts";
import { rowsWritten } from "../../bench/rows.ts";
import { largeVault, manyVaults } from "../../bench/scale.ts";
import { scanTranscripts } from "../../bench/scan.ts";
import { bundleAll } from "../bundle.ts";

const SECTIONS = {
  floor: againstFloor,
  cold: coldRequests,
  queue: crowdedChanges,
  rows: rowsWritten,
  cli: commandLine,
  masking: maskedOutput,
  clone: gitClone,
  proxy: throughProxy,
  logins,
  scan: scanTranscripts,
  import: repeatedImport,
  limits: platformLimits,
  large: largeVault,
  hosted: manyVaults,
};

/** Runs the sections that are named, or all of them, and prints a Markdown table. */
export default async function bench(names: string[]): Promise<void> {
  if (!names.every((name) => name in SECTIONS)) {
    throw new Error(`The sections are ${Object.keys(SECTIONS).join(", ")}.`);
  }
  await bundleAll();

  console.log(`${cpus().length} cores of ${cpus()[0]?.model}, Node ${process.version}, load average ${loadavg()[0]}\n`);
  console.log("| Work | Result | Detail |");
  console.log("| --- | --- | --- |");
  for (const [name, section] of Object.entries(SECTIONS)) {
    if (names.length > 0 && !names.includes(name)) continue;
    const folder = mkdtempSync(join(tmpdir(), "covault-bench-"));
    try {
      await section(folder);
    } finally {
      for (const stop of cleanups.splice(0).reverse()) await stop();
      rmSync(folder, { recursive: true, force: true });
    }
  }
  process.exit(0);
}
