import { execute } from "../command.ts";
import { ownStreams } from "./own-streams.ts";
import { run } from "./run.ts";

ownStreams();
// With everything written, there is no need to wait while Node frees its heap.
process.once("beforeExit", () => process.exit());
execute("run", run, process.argv.slice(3));
