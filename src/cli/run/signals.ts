// Ctrl-C goes to the whole process group, so the child already has it; `kill -INT` may have come to us alone. Node
// does not say who sent a signal, so a witness tells them apart: an idle `cat` in our group, which the first would kill.
import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { isatty } from "node:tty";

const FROM_KEYBOARD: NodeJS.Signals[] = ["SIGINT", "SIGQUIT"];
const OTHERS: NodeJS.Signals[] = ["SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2"];

/** Most commands are over by then, and need no witness. */
const WITNESS_DELAY_MS = 40;

/** AuthByLevel each signal on once, and keeps this process alive meanwhile. Gives the way to stop. */
export function relaySignals(send: (signal: NodeJS.Signals) => void): () => void {
  let witness: ChildProcessWithoutNullStreams | undefined;
  let stopped = false;
  const summon = (): void => {
    if (stopped) return;
    witness = spawn("cat", { env: {}, cwd: "/" }).on("error", () => undefined);
    witness.stdin.on("error", () => undefined);
  };
  const timer = setTimeout(summon, WITNESS_DELAY_MS);

  const relay = (signal: NodeJS.Signals): void => {
    const asked = witness;
    if (!FROM_KEYBOARD.includes(signal)) send(signal);
    else if (asked?.pid === undefined) {
      if (!isatty(0)) send(signal);
    } else if (asked.signalCode) summon();
    else {
      // If it answers, it is alive, and the signal was ours alone.
      asked.stdout.once("data", () => {
        asked.off("exit", summon);
        send(signal);
      });
      asked.off("exit", summon).once("exit", summon);
      asked.stdin.write("?");
    }
  };
  const signals = process.platform === "win32" ? (["SIGINT"] as const) : [...FROM_KEYBOARD, ...OTHERS];
  for (const signal of signals) process.on(signal, relay);

  return () => {
    stopped = true;
    clearTimeout(timer);
    witness?.stdin.end();
    for (const signal of signals) process.off(signal, relay);
  };
}
