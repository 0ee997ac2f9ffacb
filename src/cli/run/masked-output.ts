// Copies one of the command's output streams to ours, through the masker.
import type { Socket } from "node:net";
import type { Writable } from "node:stream";
import type { Masker } from "../../protocol/mask/masker.ts";
import { note } from "../framework/output.ts";
import { screen } from "./screen.ts";

/** After this much silence, the masker lets out a short tail that it was holding, such as the end of a prompt. */
export const PAUSE_MS = 250;
/** How long to wait for more from something that the command left running, such as `> >(tee log)`. */
const BACKGROUND_WAIT_MS = 2000;

export interface Copy {
  /** The error's code, if output was lost. A reader that has had enough, such as `head`, is no error. */
  writeError: string | undefined;
  /** Whether a mask went to a file or a pipe, where nobody may see it. */
  wasAltered: boolean;
}

/** Says what became of the output, and returns the exit status in the light of it. */
export function reportCopies(copies: readonly Copy[], status: number): number {
  if (copies.some((copy) => copy.wasAltered)) {
    note("A secret was masked in output that went to a file or a pipe. To keep the output exact, use --no-mask.");
  }
  const writeError = copies.find((copy) => copy.writeError)?.writeError;
  if (!writeError) return status;
  note(`The command's output could not be written (${writeError}).`);
  return status === 0 ? 1 : status;
}

/**
 * Copies `source` to `target` through the masker, until `source` ends. Something that the command left in the
 * background may hold it open, so a long silence after the command has exited ends the copy too.
 */
export async function copyMasked(
  source: Socket,
  target: Writable & { isTTY?: boolean },
  newMasker: () => Masker,
  exited: Promise<unknown>,
): Promise<Copy> {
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
    if (target.isTTY) screen.follow(bytes);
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
  return {
    writeError: readerLeft ? undefined : writeError?.code,
    wasAltered: Boolean(masker?.hasMasked) && !target.isTTY,
  };
}
