import { defineConfig } from "vitest/config";

export const sqlAsText = {
  name: "sql-as-text",
  transform: (source: string, id: string) => (id.endsWith(".sql") ? `export default ${JSON.stringify(source)}` : null),
};

function project(name: string, folder: string, env: Record<string, string> = {}) {
  return { extends: true as const, test: { name, include: [`test/${folder}/**/*.test.ts`], env } };
}

const APART = [
  project("unit", "unit"),
  project("api on node", "api", { TEST_HOST: "node" }),
  project("hosted", "hosted"),
  project("commands", "commands"),
  project("browser", "browser"),
];
/** Each project starts workers of its own, which load every module again. So a whole run makes these one. */
const TOGETHER = [project("node", "{unit,api,hosted,commands,browser}", { TEST_HOST: "node" })];

export default defineConfig({
  plugins: [sqlAsText],
  test: {
    // These only end a hang, so they leave room for a slow machine.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: 3,
    // Each test starts a vault of its own, and loading the modules afresh for each file would take a third of the run.
    isolate: false,
    projects: [
      ...(process.argv.some((word) => word.startsWith("--project")) ? APART : TOGETHER),
      project("api on workerd", "api", { TEST_HOST: "workerd" }),
    ],
  },
});
