import { mkdirSync, rmSync, statSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

/** The work takes milliseconds, so a lock this old was left by a process that died. */
const ABANDONED_AFTER_MS = 10_000;
const RETRY_MS = 20;

/** Does brief work on a file while no other process that uses this does. The lock is a folder beside the file. */
export async function withFileLock(path: string, work: () => Promise<void>): Promise<void> {
  const lock = `${path}.lock`;
  while (!tryToTake(lock)) {
    if (isAbandoned(lock)) clearAbandoned(lock);
    await sleep(RETRY_MS);
  }
  try {
    await work();
  } finally {
    release(lock);
  }
}

function tryToTake(lock: string): boolean {
  try {
    mkdirSync(lock);
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "EEXIST") return false;
    throw error;
  }
}

function release(lock: string): void {
  rmSync(lock, { recursive: true, force: true });
}

function isAbandoned(lock: string): boolean {
  const stats = statSync(lock, { throwIfNoEntry: false });
  return stats !== undefined && Math.abs(Date.now() - stats.mtimeMs) > ABANDONED_AFTER_MS;
}

/** One process clears at a time. Otherwise a second could remove the lock that the first has just taken. */
function clearAbandoned(lock: string): void {
  const clearing = `${lock}.clearing`;
  if (isAbandoned(clearing)) release(clearing);
  if (!tryToTake(clearing)) return;
  if (isAbandoned(lock)) release(lock);
  release(clearing);
}
