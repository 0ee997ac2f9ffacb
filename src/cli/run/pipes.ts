// What Node calls a pipe to a child is a socket, and on Linux `echo > /dev/stderr` fails on a socket.
import { spawn } from "node:child_process";
import { constants, fstatSync, mkdtempSync, openSync, rmdirSync, unlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

export interface Pipe {
  read: number;
  write: number;
}

/** Real pipes for stdout and stderr, where this system can make them. */
export async function openPipes(): Promise<Pipe[] | undefined> {
  if (process.platform !== "linux") return undefined;
  try {
    const folder = mkdtempSync(join(tmpdir(), "covault-"));
    const [out, err] = [fstatSync(1), fstatSync(2)];
    // Streams that end in one place share a pipe, which keeps their lines in order.
    const paths = (out.ino === err.ino && out.dev === err.dev ? ["both"] : ["out", "err"]).map((name) =>
      join(folder, name),
    );
    const status = await new Promise((resolve) => {
      spawn("mkfifo", paths, { stdio: "ignore", env: {} }).on("exit", resolve).on("error", resolve);
    });
    const pipes = status === 0 ? paths.map(openAndUnlink) : undefined;
    rmdirSync(folder);
    return pipes;
  } catch {
    return undefined;
  }
}

function openAndUnlink(path: string): Pipe {
  const read = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  const write = openSync(path, constants.O_WRONLY);
  unlinkSync(path);
  return { read, write };
}
