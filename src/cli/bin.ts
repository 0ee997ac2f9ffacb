// The executable. `run` sits in front of every command that an agent starts, so it is bundled here as CommonJS, which
// Node starts fastest. All else is loaded on demand.
import { execute } from "./command.ts";
import { run } from "./run/run.ts";

const words = process.argv.slice(2);
if (words[0] === "run") {
  // With everything written, there is no need to wait while Node frees its heap.
  process.once("beforeExit", () => process.exit());
  execute("run", run, words.slice(1));
} else import("./main.ts").then(({ main }) => main(words));
