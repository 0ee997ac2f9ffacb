import { type ChildProcess, spawn } from "node:child_process";
import { closeSync } from "node:fs";
import type { Socket } from "node:net";
import { constants } from "node:os";
import type { Readable, Writable } from "node:stream";
import { Masker, Patterns } from "../../protocol/mask/masker.ts";
import { note } from "../framework/output.ts";
import type { Output } from "./pipes.ts";
import { relaySignals } from "./signals.ts";

/** A stream that has been silent this long has paused. */
const PAUSE_MS = 250;
/** How long to wait for more from something that the child left running, such as `> >(tee log)`. */
const STRAGGLER_MS = 2000;

export interface Launch {
  program: string;
  args: string[];
  env: Record<string, string>;
  masking: { secrets: string[]; pipes: Output[] | undefined } | undefined;
}

/** Gives the exit status that a shell would. */
export async function runChild({ program, args, env, masking }: Launch): Promise<number> {
  const pipes = masking?.pipes;
  const outputs = (pipes && [pipes[0]?.write, pipes.at(-1)?.write]) ?? Array(2).fill(masking ? "pipe" : "inherit");
  let child: ChildProcess | undefined;
  const stopRelaying = relaySignals((signal) => child?.kill(signal));
  try {
    const started = spawn(program, args, { env, stdio: ["inherit", ...outputs] });
    child = started;
    const exited = new Promise<number>((resolve, reject) => {
      started.on("exit", (status, signal) => resolve(status ?? 128 + constants.signals[signal ?? "SIGKILL"]));
      started.on("error", (error) => started.pid === undefined && reject(error));
    }).finally(stopRelaying);
    if (!masking) return await exited;

    for (const { write } of pipes ?? []) closeSync(write);
    const [out, err] = pipes?.map(({ reader }) => reader.ref()) ?? [started.stdout, started.stderr];
    let patterns: Patterns | undefined;
    const masker = (): Masker => {
      patterns ??= new Patterns(masking.secrets);
      return new Masker(patterns);
    };
    const [status, ...faults] = await Promise.all([
      exited,
      out && copyMasked(out, () => process.stdout, masker, exited),
      err && copyMasked(err, () => process.stderr, masker, exited),
    ]);
    const fault = faults.find(Boolean);
    if (fault) note(`The command's output could not be written (${fault}).`);
    return status || (fault ? 1 : 0);
  } catch (error) {
    stopRelaying();
    // Node's own message may quote the environment.
    const { code } = error as NodeJS.ErrnoException;
    note(code === "ENOENT" ? `${program}: command not found.` : `${program}: cannot be run (${code}).`);
    return code === "ENOENT" ? 127 : 126;
  }
}

/**
 * Ends with `source`, or at a long pause after the child has gone: something left in the background may hold it open.
 * Gives the error's code if output was lost, unless its reader had merely had enough.
 */
function copyMasked(
  source: Readable,
  target: () => Writable,
  newMasker: () => Masker,
  exited: Promise<unknown>,
): Promise<string | undefined> {
  let masker: Masker | undefined;
  let timer: NodeJS.Timeout | undefined;
  let childIsGone = false;
  let fault: NodeJS.ErrnoException | null | undefined;
  let written: Promise<void> | undefined;

  const send = (bytes: Uint8Array | undefined): void => {
    if (!bytes?.length) return;
    written = new Promise((resolve) => {
      const hasRoom = target().write(bytes, (error) => {
        fault ??= error;
        resolve();
      });
      if (!hasRoom) source.pause();
    });
  };
  const awaitPause = (): void => {
    clearTimeout(timer);
    if (source.destroyed) return;
    timer = setTimeout(
      () => {
        if (source.isPaused()) return;
        const { bytesRead } = source as Socket;
        // After one more turn of the loop, since a timer also fires when this process was too busy to read.
        setImmediate(() => {
          if ((source as Socket).bytesRead !== bytesRead) return;
          if (!childIsGone) return send(masker?.release());
          if (target() === process.stdout)
            note("The command left something running, whose output now ends. Redirect it, or use --no-mask.");
          source.destroy();
        });
      },
      childIsGone ? STRAGGLER_MS : PAUSE_MS,
    );
  };
  const noteExit = (): void => {
    childIsGone = true;
    awaitPause();
  };
  exited.then(noteExit, noteExit);

  source.on("data", (chunk: Buffer) => {
    if (!masker) {
      masker = newMasker();
      // When our reader goes away, so does the child's, and it gets SIGPIPE as it would have without us.
      target().on("error", () => source.destroy());
      target().on("drain", () => source.resume() && awaitPause());
    }
    send(masker.push(chunk));
    awaitPause();
  });
  return new Promise((resolve) => {
    source.on("error", () => undefined);
    source.on("close", async () => {
      clearTimeout(timer);
      send(masker?.end());
      await written;
      resolve(fault?.code === "EPIPE" || fault?.code === "ECONNRESET" ? undefined : fault?.code);
    });
  });
}
