// The test suites. Each npm script picks one with `--mode`, and `npm test` gets Vitest's default, `test`.
import { stripVTControlCharacters } from "node:util";
import { defineConfig } from "vitest/config";
import { BaseSequencer, type TestSpecification } from "vitest/node";
import { hasSqld } from "./scripts/find-sqld.ts";

/** These depend most on the host: its outgoing calls, background work and connection to the database. */
const HOST_SPECIFIC = ["broker", "keep-alive", "outage", "upkeep", "webhooks"];

/** The tests of commands that take longest, since each starts many processes. `npm test` leaves them to `slow`. */
const SLOW_COMMANDS =
  "admin|all-profiles|ask|backup|damage|deploy|import|leaks|move|npm-scripts|passing-faults|project|run-proxy";

/** The files that each suite runs on each host. A test learns its host from `HOST` in test/support/hosts.ts. */
const SUITES: Record<string, Record<string, string[]>> = {
  // The console's tests are slow, so all but one are left to `browser`.
  test: {
    node: [
      `test/commands/!(${SLOW_COMMANDS}).test.ts`,
      "test/{api,unit}/**/*.test.ts",
      "test/browser/first-run.test.ts",
    ],
    workerd: HOST_SPECIFIC.map((name) => `test/api/${name}.test.ts`),
  },
  slow: { node: [`test/commands/@(${SLOW_COMMANDS}).test.ts`, "test/hosted/**/*.test.ts"] },
  browser: { node: ["test/browser/**/*.test.ts"] },
  workerd: {
    workerd: ["test/api/**/*.test.ts", "test/browser/{first-run,views}.test.ts", "test/commands/npm-scripts.test.ts"],
  },
  // A Durable Object's database is inside it, so there is no connection that could fail.
  standalone: {
    standalone: ["test/api/!(outage).test.ts", "test/browser/first-run.test.ts", "test/commands/npm-scripts.test.ts"],
  },
  // Real programs under `covault run --broker`, and the real Wrangler under `npm run deploy`. .ci/run lists them.
  // Only on Node can the vault be led to a loopback server by a real name, as those in internet/ need.
  clients: { node: ["test/clients/**/*.test.ts"], workerd: ["test/clients/*.test.ts"] },
  // Crashes, a failing database and load. They take minutes, and need a quiet machine.
  faults: { node: ["test/faults/*.test.ts"] },
};

/** These need sqld from their first test to their last, as does every file on the host `workerd`. */
const ON_SQLD = ["test/hosted/**", "test/api/outage.test.ts", "test/browser/hosted.test.ts", "test/faults/**"];

/**
 * Long files go first, so that no worker is left running one alone at the end. The browser waits for the API tests
 * because Playwright turns on async hooks, which slow every later promise in the same worker.
 */
const FOLDER_ORDER = ["commands", "api", "hosted", "browser", "unit"];

class ByFolder extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const rank = ({ moduleId }: TestSpecification) => FOLDER_ORDER.indexOf(moduleId.split("/").at(-2) ?? "");
    const sorted = await super.sort(files);
    return sorted.toSorted((a, b) => a.project.name.localeCompare(b.project.name) || rank(a) - rank(b));
  }
}

const sqlAsText = {
  name: "sql-as-text",
  transform: (source: string, id: string) => (id.endsWith(".sql") ? `export default ${JSON.stringify(source)}` : null),
};

/** Some tests have the broker cut an answer short. A Worker does that by failing the stream, which workerd reports. */
const CUT_ANSWER_REPORTS = /^(workerd.*Uncaught exception.*The upstream's answer is cut short.*\nstack: .*\s*)+$/;

export default defineConfig(({ mode }) => {
  const filesByHost = SUITES[mode];
  if (!filesByHost) throw new Error(`The suites are ${Object.keys(SUITES).join(", ")}.`);
  const hosts = Object.entries(filesByHost).filter(([host]) => host !== "workerd" || hasSqld());
  const projects = hosts.map(([host, include]) => ({
    extends: true as const,
    test: { name: host, include, exclude: hasSqld() ? [] : ON_SQLD, env: { TEST_HOST: host } },
  }));
  return {
    plugins: [sqlAsText],
    test: {
      // These only end a hang, so they leave room for a slow machine.
      testTimeout: 300_000,
      hookTimeout: 300_000,
      expect: { poll: { timeout: 60_000 } },
      slowTestThreshold: 5000,
      // One more than a small machine has cores, because the tests often wait on another process.
      maxWorkers: 3,
      // Each file starts a vault of its own, and loading the modules afresh for each would take a third of the run.
      isolate: false,
      onConsoleLog: (log) => !CUT_ANSWER_REPORTS.test(stripVTControlCharacters(log)),
      sequence: { sequencer: ByFolder },
      projects,
      ...(mode === "faults" && { testTimeout: 600_000, maxWorkers: 1 }),
    },
  };
});
