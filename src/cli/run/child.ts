// Starts the command of `covault run`, copies its output through the masker, and works out the exit status.
import { type ChildProcess, spawn } from "node:child_process";
import { closeSync } from "node:fs";
import { Socket } from "node:net";
import { constants } from "node:os";
import { Masker, Patterns } from "../../protocol/mask/masker.ts";
import { note } from "../framework/output.ts";
import { copyMasked, reportCopies } from "./masked-output.ts";
import { relaySignals } from "./signals.ts";
import { openOutputPipes, type Pipe } from "./stdio.ts";

// A shell's exit statuses.
const CANNOT_RUN = 126;
const NOT_FOUND = 127;
const SIGNAL_BASE = 128;

export interface Launch {
  program: string;
  args: string[];
  env: Record<string, string>;
  /** If there are none, the command writes straight to our stdout and stderr. */
  secretsToMask: string[];
}

export interface Ending {
  /** The exit status that a shell would give. */
  status: number;
  /** Whether the command died of SIGINT. */
  wasInterrupted?: boolean;
  /** Whether Ctrl-C was typed while our terminal was in raw mode, and so sent no signal to whoever started us. */
  sawCtrlC?: boolean;
}

export function endingOf(exitCode: number, signal: number | undefined): Ending {
  if (!signal) return { status: exitCode };
  return { status: SIGNAL_BASE + signal, wasInterrupted: signal === constants.signals.SIGINT };
}

/** Runs the command to its end. */
export async function runChild({ program, args, env, secretsToMask }: Launch): Promise<Ending> {
  // On Windows, npm and npx are .cmd files, which Node's own spawn neither finds nor starts.
  const start = process.platform === "win32" ? (await import("cross-spawn")).default : spawn;
  const masks = secretsToMask.length > 0;
  const pipes = masks ? openOutputPipes() : [];
  const withoutPipes = masks ? "pipe" : "inherit";
  const stdout = pipes[0]?.write ?? withoutPipes;
  const stderr = pipes[1]?.write ?? stdout;

  // The relay starts first, so that no signal can end this process and leave the command running.
  let child: ChildProcess | undefined;
  const stopRelaying = relaySignals((signal) => child?.kill(signal));
  try {
    child = start(program, args, { env, stdio: ["inherit", stdout, stderr] });
    const exited = exitOf(child).finally(stopRelaying);
    if (!masks) return await exited;

    // The patterns take a moment to build, and a command that prints nothing needs none.
    let patterns: Patterns | undefined;
    const newMasker = (): Masker => {
      patterns ??= new Patterns(secretsToMask);
      return new Masker(patterns);
    };
    const copying = outputsOf(child, pipes).map((source, i) => {
      const target = i === 0 ? process.stdout : process.stderr;
      return copyMasked(source, target, newMasker, exited);
    });
    const [ending, copies] = await Promise.all([exited, Promise.all(copying)]);
    return { ...ending, status: reportCopies(copies, ending.status) };
  } catch (error) {
    stopRelaying();
    // Only the code is shown, because Node's own message may quote the environment.
    const { code } = error as NodeJS.ErrnoException;
    note(code === "ENOENT" ? `${program}: command not found.` : `${program}: cannot be run (${code}).`);
    return { status: code === "ENOENT" ? NOT_FOUND : CANNOT_RUN };
  }
}

/** Rejects if the command could not be started. */
function exitOf(child: ChildProcess): Promise<Ending> {
  return new Promise((resolve, reject) => {
    child.on("exit", (status, signal) =>
      resolve(endingOf(status ?? 0, signal ? constants.signals[signal] : undefined)),
    );
    child.on("error", (error) => {
      // Once it has a pid, an error only means that a signal could not be sent. On Windows, though, that pid may be of
      // a shell that then finds no such command.
      if (child.pid === undefined || (error as NodeJS.ErrnoException).code === "ENOENT") reject(error);
    });
  });
}

/** Returns our ends of the command's stdout and stderr. There is only one if they share a pipe. */
function outputsOf(child: ChildProcess, pipes: Pipe[]): Socket[] {
  if (pipes.length === 0) return [child.stdout, child.stderr] as Socket[];

  // The command has its own copies of the writing ends. While ours are open, a pipe would never end.
  for (const pipe of pipes) closeSync(pipe.write);
  return pipes.map((pipe) => new Socket({ fd: pipe.read, writable: false }));
}
