// The executable, bundled as CommonJS, which Node starts fastest. `run` sits in front of every command that an agent
// starts, so it is a script of its own, compiled by the build. All else is loaded on demand.
import { loadScript } from "./code-cache.ts";

/** Set by the build: run/start.ts, bundled into a function of `require`. */
declare const RUN_SCRIPT: string;

const words = process.argv.slice(2);
if (words[0] === "run") loadScript(`${__dirname}/${RUN_SCRIPT}`).runInThisContext()(require);
else import("./main.ts").then(({ main }) => main(words));
