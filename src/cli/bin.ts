// The executable, which is built into dist/cli/ and started by dist/covault.cjs.
import { execute } from "./framework/command.ts";

const words = process.argv.slice(2);

// `run` stands in front of other programs each time they start, so it does not wait for the other commands to load.
if (words[0] === "run") {
  const { run } = await import("./run/command.ts");
  await execute("run", run, words.slice(1));
} else {
  const { main } = await import("./main.ts");
  await main(words);
}
