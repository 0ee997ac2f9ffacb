// What must be undone when a run ends, however it ends: by the command's exit, an error or a signal.
import { note } from "../framework/output.ts";

/** The signals that would end this process. While the command runs, they are passed on to it instead. */
export const ENDING_SIGNALS: readonly NodeJS.Signals[] =
  process.platform === "win32" ? ["SIGINT"] : ["SIGINT", "SIGQUIT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2"];

const steps: (() => void)[] = [];

/** Has `step` run once at the end, ahead of those that were added before it. It cannot wait for anything. */
export function atEndOfRun(step: () => void): void {
  if (steps.length === 0) {
    process.on("exit", cleanUp);
    for (const signal of ENDING_SIGNALS) process.on(signal, dieUnlessRelayed);
  }
  steps.push(step);
}

export function cleanUp(): void {
  for (const step of steps.splice(0).reverse()) {
    try {
      step();
    } catch (error) {
      const { code, path = "Something that the run made" } = error as NodeJS.ErrnoException;
      note(`${path} could not be cleaned up (${code}).`);
    }
  }
  process.off("exit", cleanUp);
  for (const signal of ENDING_SIGNALS) process.off(signal, dieUnlessRelayed);
}

function dieUnlessRelayed(signal: NodeJS.Signals): void {
  const isRelayed = process.listenerCount(signal) > 1;
  if (isRelayed) return;
  cleanUp();
  process.kill(process.pid, signal);
}
