// What `npm run test:browser` runs: the console in Chromium, on the Node host.
import { configFor } from "./vitest.config.ts";

export default configFor({ node: ["test/browser/**/*.test.ts"] });
