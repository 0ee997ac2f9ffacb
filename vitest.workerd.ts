// What `npm run test:workerd` runs: every test that can run on either host, on workerd with sqld.
import { configFor } from "./vitest.config.ts";

export default configFor({
  workerd: ["test/api/**/*.test.ts", "test/browser/{first-run,views}.test.ts", "test/commands/npm-scripts.test.ts"],
});
