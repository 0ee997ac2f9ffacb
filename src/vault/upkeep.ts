import { deleteExpiredChallenges, deleteExpiredInvites } from "../store/keys.ts";
import { deleteExpiredSessions } from "../store/sessions.ts";
import { selectNextDue } from "../store/upkeep.ts";
import { eraseExpiredTrash } from "./entries/trash.ts";
import type { Vault } from "./open.ts";

/** Scheduled work. Everything that it removes has already stopped counting, so a late run costs only space. Gives when it is next needed. */
export async function runUpkeep(vault: Vault): Promise<number | null> {
  const now = vault.now();
  await vault.db.write([deleteExpiredChallenges(now), deleteExpiredInvites(now), deleteExpiredSessions(now)]);
  await eraseExpiredTrash(vault);
  const [[next]] = await vault.db.read(selectNextDue);
  return next?.at ?? null;
}

/** For after a request has been answered: sees to what its changes left for later. */
export async function followUp(vault: Vault, dueAt: number): Promise<void> {
  await vault.wake?.(dueAt);
}
