// The executable, which is built into dist/cli/ and started by dist/covault.cjs.
import { blockingWriterTo, replaceOutputStreams } from "./run/stdio.ts";

// Every other import must come after this, and so be dynamic. From Node 22, importing `node:util` opens stderr.
replaceOutputStreams(blockingWriterTo);

const words = process.argv.slice(2);

// `run` stands in front of other programs each time they start, so it does not wait for the other commands to load.
if (words[0] === "run") {
  const { execute } = await import("./framework/command.ts");
  const { run } = await import("./run/command.ts");
  await execute("run", run, words.slice(1));
} else {
  const { main } = await import("./main.ts");
  await main(words);
}
