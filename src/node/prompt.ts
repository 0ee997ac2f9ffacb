import { createInterface } from "node:readline";
import { Writable } from "node:stream";

/** Asks on the terminal. A hidden answer is not echoed. */
export function prompt(question: string, hidden: boolean): Promise<string> {
  const output = hidden ? new Writable({ write: (_chunk, _encoding, done) => done() }) : process.stderr;
  const terminal = createInterface({ input: process.stdin, output, terminal: true, historySize: 0 });
  if (hidden) process.stderr.write(question);
  return new Promise<string>((resolve) => {
    terminal.question(question, resolve);
    terminal.on("close", () => resolve(""));
    terminal.on("SIGINT", () => {
      terminal.close();
      process.kill(process.pid, "SIGINT");
    });
  }).finally(() => {
    terminal.close();
    if (hidden) process.stderr.write("\n");
  });
}
