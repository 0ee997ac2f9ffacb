// The pipes that the command of `covault run` writes to, and our own stdout and stderr under every command.
// Node's defaults for both would change how the command, or a job beside it, behaves.
import { spawnSync } from "node:child_process";
import { constants, fstatSync, mkdtempSync, openSync, rmSync, write, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Writable } from "node:stream";

/** The file descriptors of a pipe's two ends. */
export interface Pipe {
  read: number;
  write: number;
}

const STDOUT = 1;
const STDERR = 2;
const EAGAIN_RETRY_MS = 2;

/**
 * Returns real pipes for the command's stdout and stderr. What Node calls a pipe to a child is a socket, and on Linux
 * `echo > /dev/stderr` fails on a socket.
 *
 * If our own two streams end in one place, there is one pipe for both, which keeps their lines in order. There are
 * none on other systems, or if they cannot be made; the caller then uses Node's sockets.
 */
export function openOutputPipes(): Pipe[] {
  if (process.platform !== "linux") return [];

  const stdout = fstatSync(STDOUT);
  const stderr = fstatSync(STDERR);
  const endInOnePlace = stdout.ino === stderr.ino && stdout.dev === stderr.dev;
  try {
    return openPipes(endInOnePlace ? 1 : 2);
  } catch {
    return [];
  }
}

/**
 * Node has no call that makes a pipe, so `mkfifo` makes named ones. They carry output that is not yet masked, so they
 * are made in a folder that only this user can enter, and the folder is removed as soon as they are open.
 */
export function openPipes(count: number): Pipe[] {
  const folder = mkdtempSync(join(tmpdir(), "covault-"));
  try {
    return makeNamedPipes(folder, count).map(openBothEnds);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** Returns their paths. */
export function makeNamedPipes(folder: string, count: number): string[] {
  const paths = Array.from({ length: count }, (_, i) => join(folder, String(i)));
  const { status } = spawnSync("mkfifo", ["-m", "600", "--", ...paths], { stdio: "ignore", env: {} });
  if (status !== 0) throw new Error("mkfifo failed");
  return paths;
}

export function openBothEnds(path: string): Pipe {
  // Opening one end of a named pipe waits for the other, unless it is the reading end and is non-blocking.
  const read = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  const write = openSync(path, constants.O_WRONLY);
  return { read, write };
}

/**
 * Replaces `process.stdout` and `process.stderr`, unless they are a terminal or another device. Node's own have two
 * faults:
 *
 * - Opening one on a pipe makes the pipe non-blocking for every process that shares it. The command, or a job beside
 *   it, then fails with EAGAIN when it outruns the reader.
 * - A short write to a file, as when the disk fills, is taken for a whole one.
 *
 * Node opens its own unasked, as when it closes a socket or loads `node:util`, so bin.ts calls this before all else.
 * A command that must go on working while its reader stalls calls it again, with `writerTo`.
 */
export function replaceOutputStreams(newWriter: (fd: number) => Writable): void {
  if (process.platform === "win32") return;

  for (const [name, fd] of Object.entries({ stdout: STDOUT, stderr: STDERR })) {
    const stats = fstatSync(fd);
    if (stats.isFIFO() || stats.isSocket() || stats.isFile()) {
      const stream = newWriter(fd);
      Object.defineProperty(process, name, { get: () => stream });
    }
  }
}

/** Each write is whole before it returns, so stdout and stderr stay in order, and an exit loses nothing. */
export function blockingWriterTo(fd: number): Writable {
  return new Writable({
    write(bytes: Buffer, _encoding, done) {
      for (let written = 0; written < bytes.length; ) {
        try {
          written += writeSync(fd, bytes, written);
        } catch (error) {
          if ((error as NodeJS.ErrnoException).code !== "EAGAIN") return done(error as Error);
          // This sleeps: the pipe is full, and another process has made it non-blocking.
          Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, EAGAIN_RETRY_MS);
        }
      }
      done();
    },
  });
}

export function writerTo(fd: number): Writable {
  return new Writable({ write: (bytes, _encoding, done) => writeAll(fd, bytes, done) });
}

/** The write blocks on another thread, so signals are still passed on while the reader stalls. */
function writeAll(fd: number, bytes: Buffer, done: (error?: Error | null) => void): void {
  write(fd, bytes, (error, written) => {
    if (error?.code === "EAGAIN") {
      // The pipe is full, and another process has made it non-blocking.
      setTimeout(() => writeAll(fd, bytes, done), EAGAIN_RETRY_MS);
    } else if (error || written === bytes.length) {
      done(error);
    } else {
      writeAll(fd, bytes.subarray(written), done);
    }
  });
}
