// Passes each signal on to the command exactly once.
//
// Ctrl-C goes to the whole process group, so the command already has it, while `kill -INT` may have come to us alone.
// Node does not say who sent a signal. So we keep a probe in our group: an idle `cat`. A signal to the group kills it.
// If it still echoes after a signal, that signal was ours alone, and we pass it on.
import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { isatty } from "node:tty";
import { ENDING_SIGNALS } from "./cleanup.ts";

const FROM_KEYBOARD: NodeJS.Signals[] = ["SIGINT", "SIGQUIT"];

/** A command that is over by then needs no probe. */
const PROBE_DELAY_MS = 40;

/** Calls `send` for each signal that the command has not had already. Returns a function that stops this. */
export function relaySignals(send: (signal: NodeJS.Signals) => void): () => void {
  let probe: ChildProcessWithoutNullStreams | undefined;
  let stopped = false;

  function startProbe(): void {
    if (stopped) return;
    probe = spawn("cat", { env: {}, cwd: "/" });
    probe.on("error", () => undefined);
    probe.stdin.on("error", () => undefined);
  }

  /** Sends the signal if the probe echoes, and starts another probe if this one dies instead. */
  function sendIfAlive(asked: ChildProcessWithoutNullStreams, signal: NodeJS.Signals): void {
    asked.stdout.once("data", () => {
      asked.off("exit", startProbe);
      send(signal);
    });
    // An earlier signal may have added this listener already.
    asked.off("exit", startProbe);
    asked.once("exit", startProbe);
    asked.stdin.write("?");
  }

  function relay(signal: NodeJS.Signals): void {
    if (!FROM_KEYBOARD.includes(signal)) {
      send(signal);
    } else if (probe?.pid === undefined) {
      // With no probe, we assume that the keyboard sent the signal if there is a terminal.
      if (!isatty(0)) send(signal);
    } else if (probe.signalCode) {
      // The signal has killed the probe, so it went to the whole group.
      startProbe();
    } else {
      sendIfAlive(probe, signal);
    }
  }

  const timer = setTimeout(startProbe, PROBE_DELAY_MS);
  for (const signal of ENDING_SIGNALS) process.on(signal, relay);

  return () => {
    stopped = true;
    clearTimeout(timer);
    probe?.stdin.end();
    for (const signal of ENDING_SIGNALS) process.off(signal, relay);
  };
}
