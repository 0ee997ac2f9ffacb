import { defineConfig } from "vitest/config";
import { sqlAsText } from "./vitest.config.ts";

/** The faults that take minutes, one at a time. */
export default defineConfig({
  plugins: [sqlAsText],
  test: { include: ["test/faults/*.test.ts"], testTimeout: 600_000, hookTimeout: 60_000, maxWorkers: 1 },
});
