// Makes a backup each day, in the host's folder or bucket. A try goes through these steps:
//
//   1. Claim the turn, in the database, so that two instances do not both make a copy.
//   2. Write a snapshot of the vault to the store.
//   3. Read the copy back, and check it. Until it has passed, it counts for nothing.
//   4. Remove the older copies that are not to be kept. A try that fails removes none but its own.
//
// Times are compared by their distance, so that a clock that is set back cannot put a backup off.

import { ifSealed } from "../../crypto/seal.ts";
import { backupLines, checkBackup, firstRowOf, linesIn } from "../../protocol/backup-file.ts";
import { VaultError } from "../../protocol/errors.ts";
import { DAY, HOUR, LIFETIMES, MINUTE } from "../../protocol/limits.ts";
import type { BackupStatus } from "../../protocol/wire/backup.ts";
import { schemaVersionOf } from "../../store/dump.ts";
import { claimBackup, selectBackupState, updateAttempt } from "../../store/queries/backups.ts";
import { selectState } from "../../store/queries/vault-state.ts";
import type { BackupStateRow, StateRow } from "../../store/schema.ts";
import { dumpSnapshot } from "../../store/snapshot.ts";
import { dropSnapshot, snapshotName } from "../../store/snapshot-objects.ts";
import type { Gate } from "../access/gate.ts";
import { commitWithoutCaller } from "../changes/commit.ts";
import type { BackupStore, Vault, VaultInstance } from "../core/context.ts";
import { isHosted } from "./backup.ts";
import { type Copy, copiesAmong, newCopy, parseCopy, prefixOf, surplusOf } from "./backup-copies.ts";
import { vaultKeyIn } from "./key-page.ts";
import { openVault } from "./open.ts";

const FIRST_RETRY = 10 * MINUTE;
const LONGEST_RETRY = 4 * HOUR;

interface Options {
  /** A host that has just started waits neither for a retry nor for a try that was under way, which was likely its own. */
  isStart?: boolean;
  /** Ends a try, which then does not count as a failure. */
  stopped?: AbortSignal;
}

/** What every step of a try works with. */
interface Job {
  vault: Vault;
  store: BackupStore;
  prefix: string;
}

/** Call this every minute. It throws if a try fails, after it has recorded that. */
export async function backUpIfDue(instance: VaultInstance, { isStart, stopped }: Options = {}): Promise<void> {
  if (!instance.backups) return;
  const vault = await openVault(instance, null, LIFETIMES.backup * 1000);
  const job = { vault, store: instance.backups, prefix: await prefixOf(vault.keys.vaultId) };

  const [[state], [vaultState]] = await vault.db.read(selectBackupState, selectState);
  if (isEmpty(vaultState)) return;
  const now = vault.now();
  const unchecked = parseCopy(job.prefix, uncheckedName(state));
  if (!isStart && state && unchecked && isTooSoon(state, unchecked, now)) return;
  // If the store cannot be listed, the try goes ahead, and records why it failed.
  const latest = (await goodCopies(job, state).catch(() => [])).at(-1);
  if (latest && now - latest.at < DAY && !unchecked && hasOwnCopy(state)) return;

  const copy = newCopy(job.prefix, now);
  const [isOurTurn] = await vault.db.write([claimBackup(copy.name, state)]);
  if (!isOurTurn) return;

  // If the earlier try's copy cannot be removed, the database must go on naming it, or it would pass for a good one.
  let leftOver = unchecked ?? copy;
  try {
    if (unchecked) await discard(job, unchecked);
    leftOver = copy;
    if (state?.running && !isStart) {
      throw new VaultError(
        "internal_error",
        "The host stopped during the backup. It may have run out of time or memory.",
      );
    }
    await writeCopy(job, copy, stopped);
    await checkCopy(job, copy);
  } catch (error) {
    await discard(job, copy).catch(() => undefined);
    if (stopped?.aborted) {
      await vault.db.write([updateAttempt(copy.name, { running: 0 })]);
      return;
    }
    await recordFailure(vault, { copy, leftOver }, state, error);
    throw error;
  }

  const success = { running: 0, good_at: copy.at, failures: 0, failed_at: null, failure: null };
  const [isStillOurTurn] = await vault.db.write([updateAttempt(copy.name, success)]);
  if (isStillOurTurn) await removeSurplus(job, copy);
}

/** A copy from before setup would pass for the day's good backup, although it has no owner and no entry. */
function isEmpty(state: StateRow | undefined): boolean {
  return state?.next_agent_id === 1 && state.next_entry_id === 1;
}

/** After a restore or a new root key, the copies in the store are of another state, and may not open with this key. */
function hasOwnCopy(state: BackupStateRow | undefined): boolean {
  return Boolean(state?.good_at);
}

/** The name of the latest try's copy, unless that has passed its check. */
function uncheckedName(state: BackupStateRow | undefined): string {
  return state?.running || state?.failures ? (state.attempt ?? "") : "";
}

function isTooSoon({ running, failures, failed_at }: BackupStateRow, lastTry: Copy, now: number): boolean {
  if (running) return Math.abs(now - lastTry.at) < LIFETIMES.backup;
  const wait = Math.min(FIRST_RETRY * 2 ** (failures - 1), LONGEST_RETRY);
  return Math.abs(now - (failed_at ?? 0)) < wait;
}

/** The copies that have passed their check and are still there, oldest first. */
async function goodCopies({ vault, store, prefix }: Job, state: BackupStateRow | undefined): Promise<Copy[]> {
  const names = (await store.list(prefix)).filter((name) => name !== uncheckedName(state));
  return copiesAmong(names, prefix, vault.now());
}

async function writeCopy({ vault: { db }, store }: Job, copy: Copy, stopped: AbortSignal | undefined): Promise<void> {
  const name = snapshotName(copy.at, copy.id);
  const schema = await schemaVersionOf(db);
  async function* linesUntilStopped(): AsyncGenerator<Uint8Array> {
    for await (const line of backupLines({ schema, created_at: copy.at }, dumpSnapshot(db, { name, schema }))) {
      stopped?.throwIfAborted();
      yield line;
    }
  }
  await store.write(copy.name, linesUntilStopped());
  await dropSnapshot(db, name);
}

/** The stored copy must be whole, be this vault's, and have a sealed state at which its change log ends. */
async function checkCopy({ vault: { keys }, store }: Job, { name }: Copy): Promise<void> {
  let stateRow: StateRow | undefined;
  let lastHash: unknown;
  let changeCount = 0;
  const { keyPage } = await checkBackup(linesIn(store.read(name)), (page) => {
    if (page.table === "vault_state") stateRow = firstRowOf(page) as StateRow;
    if (page.table !== "changes") return;
    changeCount += page.rows.length;
    lastHash = page.rows.at(-1)?.[page.columns.indexOf("hash")];
  });
  const state = await ifSealed(keys, "state", stateRow);
  const isSound = state !== undefined && state.head === changeCount && state.head_hash === lastHash;
  if (!isSound || vaultKeyIn(keyPage).vault_id !== keys.vaultId) {
    throw new VaultError("internal_error", "The copy failed its check: the vault's state or change log is damaged.");
  }
}

/** Removes all that a try has made. */
async function discard({ vault, store }: Job, { name, at, id }: Copy): Promise<void> {
  await dropSnapshot(vault.db.withNewTimeBudget(), snapshotName(at, id)).finally(() => store.remove(name));
}

/** A failure that repeats is logged, and so sends a notice, once a day. */
async function recordFailure(
  vault: Vault,
  { copy, leftOver }: { copy: Copy; leftOver: Copy },
  before: BackupStateRow | undefined,
  error: unknown,
): Promise<void> {
  const db = vault.db.withNewTimeBudget();
  const now = vault.now();
  // Only the vault's own messages are kept, since another's may quote a value.
  const failure =
    error instanceof VaultError ? error.message : "The vault hit an unexpected fault. See the host's log.";
  const outcome = {
    attempt: leftOver.name,
    running: 0,
    failures: (before?.failures ?? 0) + 1,
    failed_at: now,
    failure,
  };
  const [isStillOurTurn] = await db.write([updateAttempt(copy.name, outcome)]);
  const reportedAt = before?.reported_at ?? -Infinity;
  if (!isStillOurTurn || Math.abs(now - reportedAt) < DAY) return;

  await commitWithoutCaller({ ...vault, db }, "upkeep", [], (draft) => {
    draft.write(updateAttempt(leftOver.name, { reported_at: now }));
    draft.log({ action: "vault.backup_failed" });
  });
}

/** The copy that has just passed its check always stays. So do later ones, which another instance may be checking. */
async function removeSurplus(job: Job, made: Copy): Promise<void> {
  const earlier = (await goodCopies(job, undefined)).filter(({ at }) => at < made.at);
  const surplus = surplusOf([...earlier, made]);
  for (const { name } of surplus) await job.store.remove(name);
}

export async function backupStatus(gate: Gate<"admin">): Promise<BackupStatus> {
  const { vault } = gate;
  const [, [state]] = await gate.read(selectBackupState);
  const store = vault.backups;
  const prefix = await prefixOf(vault.keys.vaultId);
  // The store has the last word, since someone may have emptied it. The database answers only if it cannot.
  const copies =
    store && hasOwnCopy(state) && (await goodCopies({ vault, store, prefix }, state).catch(() => undefined));
  return {
    scheduled: store !== undefined,
    hosted: isHosted(vault),
    last_good_at: (copies ? copies.at(-1)?.at : state?.good_at) ?? null,
    last_download_at: state?.downloaded_at ?? null,
    failure: store && state?.failure ? { at: state.failed_at ?? 0, message: state.failure } : null,
  };
}
