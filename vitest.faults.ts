// What `npm run faults` runs: crashes, a failing database and load. They take minutes, and need a quiet machine.
import { configFor } from "./vitest.config.ts";

export default configFor({ node: ["test/faults/*.test.ts"] }, { testTimeout: 600_000, maxWorkers: 1 });
