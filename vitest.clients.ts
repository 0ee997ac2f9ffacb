// What `npm run test:clients` runs: real programs under `covault run --broker`, on both hosts, and the real
// Wrangler under `npm run deploy`. It needs git and gh.
import { configFor } from "./vitest.config.ts";

const files = ["test/clients/*.test.ts"];

export default configFor({ node: files, workerd: files });
