// Removes a temporary file or folder that holds a secret, however the work with it ends.

import { rmSync } from "node:fs";
import { STOP_SIGNALS } from "./shutdown.ts";

/** Returns the function that removes `path`. A `finally` does not run after a signal, so a signal removes it too. */
export function removerOf(path: string): () => void {
  function remove(): void {
    rmSync(path, { recursive: true, force: true });
    for (const signal of STOP_SIGNALS) process.off(signal, removeAndDie);
  }

  function removeAndDie(signal: NodeJS.Signals): void {
    remove();
    process.kill(process.pid, signal);
  }

  for (const signal of STOP_SIGNALS) process.on(signal, removeAndDie);
  return remove;
}
