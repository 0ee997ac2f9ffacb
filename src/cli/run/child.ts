// Starts the command of `covault run`, copies its output through the masker, and works out the exit status.
import { type ChildProcess, spawn } from "node:child_process";
import { closeSync } from "node:fs";
import { Socket } from "node:net";
import { constants } from "node:os";
import type { Writable } from "node:stream";
import { Masker, Patterns } from "../../protocol/mask/masker.ts";
import { note } from "../framework/output.ts";
import { relaySignals } from "./signals.ts";
import { openOutputPipes, type Pipe } from "./stdio.ts";

/** After this much silence, the masker lets out a short tail that it was holding, such as the end of a prompt. */
const PAUSE_MS = 250;
/** How long to wait for more from something that the command left running, such as `> >(tee log)`. */
const BACKGROUND_WAIT_MS = 2000;

// A shell's exit statuses.
const CANNOT_RUN = 126;
const NOT_FOUND = 127;
const SIGNAL_BASE = 128;

export interface Launch {
  program: string;
  args: string[];
  env: Record<string, string>;
  /** If undefined, the command writes straight to our stdout and stderr. */
  secretsToMask: string[] | undefined;
}

/** Runs the command to its end, and returns the exit status that a shell would. */
export async function runChild({ program, args, env, secretsToMask }: Launch): Promise<number> {
  const pipes = secretsToMask ? openOutputPipes() : [];
  const withoutPipes = secretsToMask ? "pipe" : "inherit";
  const stdout = pipes[0]?.write ?? withoutPipes;
  const stderr = pipes[1]?.write ?? stdout;

  // The relay starts first, so that no signal can end this process and leave the command running.
  let child: ChildProcess | undefined;
  const stopRelaying = relaySignals((signal) => child?.kill(signal));
  try {
    child = spawn(program, args, { env, stdio: ["inherit", stdout, stderr] });
    const exited = exitStatusOf(child).finally(stopRelaying);
    if (!secretsToMask) return await exited;

    // The patterns take a moment to build, and a command that prints nothing needs none.
    let patterns: Patterns | undefined;
    const newMasker = (): Masker => {
      patterns ??= new Patterns(secretsToMask);
      return new Masker(patterns);
    };
    const [fromStdout, fromStderr] = outputsOf(child, pipes);
    const [status, stdoutError, stderrError] = await Promise.all([
      exited,
      fromStdout && copyMasked(fromStdout, process.stdout, newMasker, exited),
      fromStderr && copyMasked(fromStderr, process.stderr, newMasker, exited),
    ]);

    const writeError = stdoutError ?? stderrError;
    if (!writeError) return status;
    note(`The command's output could not be written (${writeError}).`);
    return status === 0 ? 1 : status;
  } catch (error) {
    stopRelaying();
    // Only the code is shown, because Node's own message may quote the environment.
    const { code } = error as NodeJS.ErrnoException;
    note(code === "ENOENT" ? `${program}: command not found.` : `${program}: cannot be run (${code}).`);
    return code === "ENOENT" ? NOT_FOUND : CANNOT_RUN;
  }
}

/** Rejects if the command could not be started. */
function exitStatusOf(child: ChildProcess): Promise<number> {
  return new Promise((resolve, reject) => {
    child.on("exit", (status, signal) => resolve(status ?? SIGNAL_BASE + constants.signals[signal ?? "SIGKILL"]));
    child.on("error", (error) => {
      // Once it has a pid, an error only means that a signal could not be sent.
      if (child.pid === undefined) reject(error);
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

/**
 * Copies `source` to `target` through the masker, until `source` ends. Something that the command left in the
 * background may hold it open, so a long silence after the command has exited ends the copy too.
 *
 * Returns the error's code if output was lost. A reader that has had enough, such as `head`, is no error.
 */
async function copyMasked(
  source: Socket,
  target: Writable,
  newMasker: () => Masker,
  exited: Promise<unknown>,
): Promise<string | undefined> {
  let masker: Masker | undefined;
  let silenceTimer: NodeJS.Timeout | undefined;
  let hasExited = false;
  let writeError: NodeJS.ErrnoException | null | undefined;
  let lastWrite: Promise<void> | undefined;

  function send(bytes: Uint8Array | undefined): void {
    if (!bytes?.length) return;
    lastWrite = new Promise((resolve) => {
      const hasRoom = target.write(bytes, (error) => {
        writeError ??= error;
        resolve();
      });
      if (!hasRoom) source.pause();
    });
  }

  function restartSilenceTimer(): void {
    clearTimeout(silenceTimer);
    if (source.destroyed) return;
    silenceTimer = setTimeout(confirmSilence, hasExited ? BACKGROUND_WAIT_MS : PAUSE_MS);
  }

  /** The timer also fires when we had paused the source, or were too busy to read it. Neither is silence. */
  function confirmSilence(): void {
    if (source.isPaused()) return;
    const bytesBefore = source.bytesRead;
    setImmediate(() => {
      if (source.bytesRead === bytesBefore) onSilence();
    });
  }

  function onSilence(): void {
    if (!hasExited) {
      send(masker?.release());
      return;
    }
    if (target === process.stdout) {
      note("The command left something running, whose output now ends. Redirect it, or use --no-mask.");
    }
    source.destroy();
  }

  function onExit(): void {
    hasExited = true;
    restartSilenceTimer();
  }

  exited.then(onExit, onExit);
  source.once("data", () => {
    // When our reader goes away, so does the command's, and it gets SIGPIPE as it would have without us.
    target.on("error", () => source.destroy());
    target.on("drain", () => {
      source.resume();
      restartSilenceTimer();
    });
  });
  source.on("data", (chunk: Buffer) => {
    masker ??= newMasker();
    send(masker.push(chunk));
    restartSilenceTimer();
  });
  source.on("error", () => undefined);
  await new Promise((resolve) => source.on("close", resolve));

  clearTimeout(silenceTimer);
  send(masker?.end());
  await lastWrite;
  const readerLeft = writeError?.code === "EPIPE" || writeError?.code === "ECONNRESET";
  return readerLeft ? undefined : writeError?.code;
}
