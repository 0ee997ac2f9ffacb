import { execute } from "../command.ts";
import { sparePipes } from "./own-streams.ts";
import { run } from "./run.ts";

sparePipes();
// With everything written, there is no need to wait while Node frees its heap.
process.once("beforeExit", () => process.exit());
execute("run", run, process.argv.slice(3));
