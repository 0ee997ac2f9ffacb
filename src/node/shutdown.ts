export const STOP_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

const PARENT_CHECK_MS = 500;

/** Resolves when the process is asked to stop. */
export function stopRequested(): Promise<void> {
  return new Promise((resolve) => {
    for (const signal of STOP_SIGNALS) process.on(signal, () => resolve());
    // npm and npx pass a signal to the shell that they started, and some shells die without passing it on.
    // So under npm, losing the parent process also counts as being asked to stop.
    if (process.env.npm_lifecycle_event) {
      const parent = process.ppid;
      const timer = setInterval(() => {
        if (process.ppid !== parent) resolve();
      }, PARENT_CHECK_MS);
      timer.unref();
    }
  });
}
