// When Node opens a pipe as stdout or stderr, as closing any socket makes it do, the pipe turns non-blocking for every
// process that shares it. The command, or a job beside it, would then fail with EAGAIN when it outran the reader.
// And Node takes a short write to a file, as when the disk fills, for a whole one.
import { fstatSync, write } from "node:fs";
import type { Writable } from "node:stream";

const RETRY_MS = 2;

/** Has `process.stdout` and `process.stderr` write whole to a pipe, a socket or a file, without changing its mode. */
export function ownStreams(): void {
  if (process.platform === "win32") return;
  for (const [name, fd] of Object.entries({ stdout: 1, stderr: 2 })) {
    const nodesOwn = Object.getOwnPropertyDescriptor(process, name)?.get;
    let stream: Writable | undefined;
    const open = (): Writable => {
      const stats = fstatSync(fd);
      return stats.isFIFO() || stats.isSocket() || stats.isFile() || !nodesOwn ? writerTo(fd) : nodesOwn.call(process);
    };
    Object.defineProperty(process, name, { get: () => (stream ??= open()) });
  }
}

/** The writes block on another thread, so signals are still passed on while the reader stalls. */
function writerTo(fd: number): Writable {
  const send = (bytes: Buffer, done: (error?: Error | null) => void): void =>
    write(fd, bytes, (error, written) => {
      // Another process has made it non-blocking.
      if (error?.code === "EAGAIN") setTimeout(send, RETRY_MS, bytes, done);
      else if (error || written === bytes.length) done(error);
      else send(bytes.subarray(written), done);
    });
  const { Writable } = process.getBuiltinModule("node:stream");
  return new Writable({ write: (bytes, _, done) => send(bytes, done) });
}
