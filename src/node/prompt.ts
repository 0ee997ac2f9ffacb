import { createInterface } from "node:readline";
import { Writable } from "node:stream";

/** Asks a question on the terminal. A hidden answer is not echoed. If the input ends first, the answer is empty. */
export function prompt(question: string, hidden: boolean): Promise<string> {
  const output = hidden ? discardingStream() : process.stderr;
  const terminal = createInterface({ input: process.stdin, output, terminal: true, historySize: 0 });
  if (hidden) process.stderr.write(question);
  return new Promise<string>((resolve) => {
    terminal.question(question, resolve);
    terminal.on("close", () => resolve(""));
    // readline catches Ctrl-C. Restore the terminal, and then let the signal end the process as usual.
    terminal.on("SIGINT", () => {
      terminal.close();
      process.kill(process.pid, "SIGINT");
    });
  }).finally(() => {
    terminal.close();
    if (hidden) process.stderr.write("\n");
  });
}

function discardingStream(): Writable {
  return new Writable({ write: (_chunk, _encoding, done) => done() });
}
