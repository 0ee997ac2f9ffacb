// Upkeep is the scheduled work: it deletes what has expired, empties the trash, and sends webhooks. What it deletes has
// already stopped working, so a late run costs only space.

import { LIFETIMES } from "../../protocol/limits.ts";
import { deleteExpiredChallenges, deleteExpiredInvites } from "../../store/queries/keys.ts";
import { deleteOldRequests } from "../../store/queries/requests.ts";
import { deleteExpiredSessions } from "../../store/queries/sessions.ts";
import { deleteOldAccessRecords, selectNextDue } from "../../store/queries/upkeep.ts";
import { deleteOldDeliveries } from "../../store/queries/webhooks.ts";
import type { Vault } from "../core/context.ts";
import { eraseExpiredTrash } from "../entries/trash.ts";
import { deliverDue } from "../webhooks/deliver.ts";

/** Returns when upkeep is next needed, or null if nothing is waiting. */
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

/** Runs after a request has been answered. It sends the request's webhooks, and schedules whatever else it left for later. */
export async function followUp(vault: Vault, dueAt: number): Promise<void> {
  await vault.wake?.(dueAt);
  if (dueAt <= vault.now()) await deliverDue(vault);
}
