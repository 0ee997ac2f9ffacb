import {
  closeSync,
  existsSync,
  fsyncSync,
  openSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { removerOf } from "./temporary.ts";

/** Matches the paths that stand for an open descriptor, such as /dev/stdout, /dev/fd/3 and /proc/self/fd/1. */
const DESCRIPTOR_PATH = /^\/(dev\/(std|fd\/)|proc\/)/;

type Fill = (write: (data: string | Uint8Array) => void) => unknown;

/**
 * Replaces `path` with what `fill` writes. The file appears whole or not at all, and has mode 0600 from its first byte,
 * whatever mode an older file had. A pipe or device, such as /dev/stdout, is written to directly.
 * With `isSlow`, a signal during the writing removes the unfinished file before it ends the process.
 */
export async function writePrivateFile(path: string, fill: Fill, { isSlow = false } = {}): Promise<void> {
  try {
    if (isPipeOrDevice(path)) await writeDirectly(path, fill);
    else await replaceFile(path, fill, isSlow);
  } catch (error) {
    // An error from a descriptor names no file, so add the path for the message.
    const failure = error as NodeJS.ErrnoException;
    if (failure.syscall === "write" || failure.syscall === "fsync") failure.path = path;
    throw failure;
  }
}

function isPipeOrDevice(path: string): boolean {
  return DESCRIPTOR_PATH.test(path) || (existsSync(path) && !statSync(path).isFile());
}

async function writeDirectly(path: string, fill: Fill): Promise<void> {
  const file = openSync(path, "a", 0o600);
  try {
    await fill((data) => writeFileSync(file, data));
  } finally {
    closeSync(file);
  }
}

async function replaceFile(path: string, fill: Fill, isSlow: boolean): Promise<void> {
  // If the path is a symbolic link, keep the link and replace the file that it points at.
  const target = existsSync(path) ? realpathSync(path) : path;
  const temporary = `${target}.${process.pid}.part`;
  const create = (): number => openSync(temporary, "wx", 0o600);

  // `fill` may wait for a tap. A path that cannot be written must fail before that, and Ctrl-C during it must leave no
  // file. So the file is made once to try the path, and again at the first write.
  closeSync(create());
  rmSync(temporary);

  let file: number | undefined;
  let removeTemporary: (() => void) | undefined;
  try {
    await fill((data) => {
      if (isSlow) removeTemporary ??= removerOf(temporary);
      file ??= create();
      writeFileSync(file, data);
    });
    file ??= create();
    fsyncSync(file);
    renameSync(temporary, target);
  } finally {
    if (file !== undefined) closeSync(file);
    if (removeTemporary) removeTemporary();
    else rmSync(temporary, { force: true });
  }
}
