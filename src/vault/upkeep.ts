import { LIFETIMES } from "../protocol/limits.ts";
import { deleteExpiredChallenges, deleteExpiredInvites } from "../store/keys.ts";
import { deleteOldRequests } from "../store/requests.ts";
import { deleteExpiredSessions } from "../store/sessions.ts";
import { deleteOldAccessRecords, selectNextDue } from "../store/upkeep.ts";
import { deleteOldDeliveries } from "../store/webhooks.ts";
import { eraseExpiredTrash } from "./entries/trash.ts";
import type { Vault } from "./open.ts";
import { deliverDue } from "./webhooks/deliver.ts";

/** Scheduled work. What it removes has already stopped counting, so a late run costs only space. Gives when it is next needed. */
export async function runUpkeep(vault: Vault): Promise<number | null> {
  const now = vault.now();
  const { auditSeconds } = vault.config;
  await vault.db.write([
    deleteExpiredChallenges(now),
    deleteExpiredInvites(now),
    deleteExpiredSessions(now),
    ...deleteOldRequests(now, now - LIFETIMES.endedRequest),
    deleteOldDeliveries(now - LIFETIMES.delivery),
    deleteOldAccessRecords(now - auditSeconds),
  ]);
  await eraseExpiredTrash(vault);
  await deliverDue(vault);
  const [[next]] = await vault.db.read(selectNextDue(auditSeconds));
  return next?.at ?? null;
}

/** For after a request has been answered: sees to what its changes left for later. */
export async function followUp(vault: Vault, dueAt: number): Promise<void> {
  await vault.wake?.(dueAt);
  if (dueAt <= vault.now()) await deliverDue(vault);
}
