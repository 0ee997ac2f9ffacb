import { execute } from "../framework/command.ts";
import { run } from "./command.ts";
import { ownStreams } from "./stdio.ts";

ownStreams();
// With everything written, there is no need to wait while Node frees its heap.
process.once("beforeExit", () => process.exit());
execute("run", run, process.argv.slice(3));
