// What `npm run test:standalone` runs: the API tests again, on the standalone Worker and its Durable Object.
import { configFor } from "./vitest.config.ts";

// An object's database is inside it, so there is no connection that could fail.
export default configFor({
  standalone: ["test/api/!(outage).test.ts", "test/browser/first-run.test.ts", "test/commands/npm-scripts.test.ts"],
});
