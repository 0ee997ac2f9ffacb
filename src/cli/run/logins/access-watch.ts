// Closes the relay's connections once the agent may no longer log in. The vault cannot, since it never sees them.
import type { Socket } from "node:net";
import { isOutage } from "../../../client/retry.ts";
import { atEndOfRun } from "../cleanup.ts";

const TICK_MS = 2000;
const CHECK_AFTER_MS = 8000;
/** A vault that is down may have revoked the agent too. This leaves it time for a restart, and is well under 30 seconds. */
const GIVE_UP_AFTER_MS = 24_000;

/** Returns the function that adds a connection. `check` makes one try, and throws unless the agent still has access. */
export function watchAccess(check: () => Promise<void>, onClose: (cause: string) => void): (socket: Socket) => void {
  const open = new Set<Socket>();
  // Only ticks move this clock. A run that is suspended passes no bytes, and has had no chance to ask the vault.
  let now = 0;
  let confirmedAt = 0;

  function closeAll(cause: string): void {
    if (open.size > 0) onClose(cause);
    for (const socket of open) socket.destroy();
    open.clear();
  }

  async function confirm(): Promise<void> {
    const askedAt = now;
    try {
      await check();
      confirmedAt = Math.max(confirmedAt, askedAt);
    } catch (error) {
      if (!isOutage(error)) closeAll((error as Error).message);
    }
  }

  const timer = setInterval(() => {
    now += TICK_MS;
    const age = now - confirmedAt;
    if (open.size === 0) return;
    if (age >= GIVE_UP_AFTER_MS) closeAll("The vault has not confirmed this agent's access for a while.");
    else if (age > CHECK_AFTER_MS) confirm();
  }, TICK_MS);
  atEndOfRun(() => clearInterval(timer));

  return (socket) => {
    // The vault has just answered this one's login. That does not put off the check of those that are open already.
    if (open.size === 0) confirmedAt = now;
    open.add(socket);
    socket.on("close", () => open.delete(socket));
  };
}
