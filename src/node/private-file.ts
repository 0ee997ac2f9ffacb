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

/**
 * Replaces `path` with what `fill` writes: whole or not at all, and with mode 0600 from its first byte, whatever
 * mode an older file had. A pipe or device, such as /dev/stdout, is written as it is.
 */
export async function writePrivateFile(
  path: string,
  fill: (write: (data: string | Uint8Array) => void) => unknown,
): Promise<void> {
  const special = /^\/(dev\/(std|fd\/)|proc\/)/.test(path) || (existsSync(path) && !statSync(path).isFile());
  const target = existsSync(path) && !special ? realpathSync(path) : path;
  const draft = special ? target : `${target}.${process.pid}.part`;
  const file = openSync(draft, special ? "a" : "wx", 0o600);
  try {
    await fill((data) => writeFileSync(file, data));
    if (special) return;
    fsyncSync(file);
    renameSync(draft, target);
  } catch (error) {
    // A descriptor's errors name no file.
    const { syscall } = error as NodeJS.ErrnoException;
    throw syscall === "write" || syscall === "fsync" ? Object.assign(error as Error, { path }) : error;
  } finally {
    closeSync(file);
    if (!special) rmSync(draft, { force: true });
  }
}
