// Upkeep is the scheduled work: it deletes what has expired, empties the trash, and sends webhooks. What it deletes has
// already stopped working, so a late run costs only space.

import { LIFETIMES } from "../../protocol/limits.ts";
import { type Connector, Database } from "../../store/database.ts";
import { deleteExpiredChallenges, deleteExpiredInvites } from "../../store/queries/keys.ts";
import { deleteExpiredMinted } from "../../store/queries/minted.ts";
import { deleteExpiredPairings } from "../../store/queries/pairings.ts";
import { deleteExpiredReplies } from "../../store/queries/replies.ts";
import { deleteOldRequests } from "../../store/queries/requests.ts";
import { deleteExpiredSessions } from "../../store/queries/sessions.ts";
import {
  deleteEmptyAuditBlocks,
  deleteOldAccessRecords,
  ROWS_PER_ROUND,
  selectNextDue,
} from "../../store/queries/upkeep.ts";
import { selectState } from "../../store/queries/vault-state.ts";
import { deleteOldDeliveries } from "../../store/queries/webhooks.ts";
import { abandonedAt, dropObjects, type SchemaObject, selectSnapshotObjects } from "../../store/snapshot-objects.ts";
import type { Vault, VaultInstance } from "../core/context.ts";
import type { Egress } from "../core/egress.ts";
import { reindexBatch } from "../entries/reindex.ts";
import { eraseExpiredTrash } from "../entries/trash.ts";
import { dropSetupCodeIfUsed } from "../keys/setup-code.ts";
import { deliverDue } from "../webhooks/deliver.ts";
import { openVault } from "./open.ts";

/** The most that one scheduled run of a Worker may make on Cloudflare's free plan. */
export const FREE_PLAN_SUBREQUESTS = 50;
/** Room for all of one round's trips to the database, with a few to spare for retries. */
const TRIPS_PER_ROUND = 14;

interface UpkeepLimits {
  /** How many round trips to the database and outbound calls all the rounds may make together. */
  subrequests?: number;
  /** Awaited between two rounds. It returns false to end the run. */
  beforeNextRound?: () => Promise<boolean>;
}

/** Runs rounds of upkeep until nothing is due, or a limit is reached. Returns when upkeep is next needed, if ever. */
export async function runUpkeepWhileDue(
  instance: VaultInstance,
  { subrequests = Infinity, beforeNextRound }: UpkeepLimits = {},
): Promise<number | null> {
  let subrequestsLeft = subrequests;
  const connect: Connector = (signal) => {
    subrequestsLeft--;
    return instance.connect(signal);
  };
  const egress: Egress = (...call) => {
    subrequestsLeft--;
    return instance.egress(...call);
  };

  const vault = await openVault(instance, null);
  while (true) {
    // Each round has a time budget of its own.
    const db = new Database(connect, instance.config.databaseTimeBudgetMs);
    const dueAt = await runUpkeep({ ...vault, db, egress }, subrequestsLeft - TRIPS_PER_ROUND);
    const isDue = dueAt !== null && dueAt <= vault.now();
    if (!isDue || subrequestsLeft <= TRIPS_PER_ROUND) return dueAt;
    if (beforeNextRound && !(await beforeNextRound())) return dueAt;
  }
}

/**
 * Runs one round, in which each step does a bounded amount of work. Returns when upkeep is next needed, or null if
 * nothing is waiting. A time that has come means "run again", so a step may report one only if another round would help.
 */
async function runUpkeep(vault: Vault, maxDeliveries?: number): Promise<number | null> {
  const now = vault.now();
  const { auditSeconds } = vault.config;
  const [prunedRecords = 0, prunedDeliveries = 0] = await vault.db.write([
    deleteOldAccessRecords(now - auditSeconds),
    deleteOldDeliveries(now - LIFETIMES.delivery, ROWS_PER_ROUND),
    deleteExpiredChallenges(now),
    deleteExpiredInvites(now),
    deleteExpiredSessions(now),
    deleteExpiredPairings(now),
    deleteExpiredMinted(now),
    deleteExpiredReplies(now),
    ...deleteOldRequests(now, now - LIFETIMES.endedRequest),
  ]);
  const hasMoreToPrune = prunedRecords === ROWS_PER_ROUND || prunedDeliveries === ROWS_PER_ROUND;
  if (prunedRecords > 0 && !hasMoreToPrune) await vault.db.write([deleteEmptyAuditBlocks]);
  const erasedEntries = await eraseExpiredTrash(vault);
  await deliverDue(vault, maxDeliveries);
  const isIndexComplete = await reindexBatch(vault);

  // Expired trash that a round could not erase has a broken seal, and must not keep upkeep running for ever.
  const ignoreTrashUntil = erasedEntries === 0 ? now - LIFETIMES.trash : Number.MIN_SAFE_INTEGER;
  const [[next], [state], snapshots] = await vault.db.read(
    selectNextDue(auditSeconds, ignoreTrashUntil),
    selectState,
    selectSnapshotObjects(),
  );
  await dropSetupCodeIfUsed(vault, state);
  const dueAt = Math.min(next?.at ?? Infinity, await dropAbandonedSnapshots(vault, snapshots));
  if (hasMoreToPrune || !isIndexComplete) return now;
  return dueAt === Infinity ? null : dueAt;
}

/** A host that is killed during a backup leaves its snapshot. Returns when the first of the others would be abandoned. */
async function dropAbandonedSnapshots({ db, now }: Vault, objects: readonly SchemaObject[]): Promise<number> {
  const time = now();
  await dropObjects(
    db,
    objects.filter((object) => abandonedAt(object, time) <= time),
  );
  return Math.min(...objects.map((object) => abandonedAt(object, time)).filter((at) => at > time));
}

/** Runs after a request has been answered. It sends the request's webhooks, and schedules whatever else it left for later. */
export async function followUp(vault: Vault, dueAt: number): Promise<void> {
  await vault.wake?.(dueAt);
  if (dueAt <= vault.now()) await deliverDue(vault);
}
