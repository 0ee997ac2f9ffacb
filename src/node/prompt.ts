import { createInterface } from "node:readline";
import { Writable } from "node:stream";

/** A paste is over once nothing has come for this long. */
const PASTE_GAP_MS = 100;

/**
 * Asks a question on the terminal, and returns undefined if the input ends first. A hidden answer is not echoed. It has
 * all the lines that were pasted, so that none is left for the shell to run.
 */
export function prompt(question: string, hidden: boolean): Promise<string | undefined> {
  const output = hidden ? discardingStream() : process.stderr;
  const terminal = createInterface({ input: process.stdin, output, prompt: question, terminal: true, historySize: 0 });
  if (hidden) process.stderr.write(question);
  terminal.prompt();

  const lines: string[] = [];
  let wait: NodeJS.Timeout | undefined;
  terminal.on("line", (line) => {
    lines.push(line);
    clearTimeout(wait);
    if (hidden) wait = setTimeout(() => terminal.close(), PASTE_GAP_MS);
    else terminal.close();
  });
  // readline catches Ctrl-C. Restore the terminal, and then let the signal end the process as usual.
  terminal.on("SIGINT", () => {
    terminal.close();
    process.kill(process.pid, "SIGINT");
  });

  return new Promise((resolve) => {
    terminal.on("close", () => {
      clearTimeout(wait);
      if (hidden || lines.length === 0) process.stderr.write("\n");
      resolve(lines.length === 0 ? undefined : [...lines, terminal.line].join("\n").replace(/^\n+|\n+$/g, ""));
    });
  });
}

function discardingStream(): Writable {
  return new Writable({ write: (_chunk, _encoding, done) => done() });
}
