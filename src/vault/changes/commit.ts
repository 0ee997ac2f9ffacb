// Commits a change to the vault. Every logged change goes through this file.
//
// Changes use optimistic locking:
//   1. Read the state, which holds the number of the change log's last record, and whatever else the change needs.
//   2. Decide. The caller's function checks its rules, and puts writes and events into a `Draft`.
//   3. Write all of it in one atomic batch, whose first statement inserts the next record into the change log.
//
// If two changes pick the same record number, one insert fails and its whole batch rolls back. That change starts again
// at step 1. So a rule such as "keep one admin" holds under concurrent requests, with no other lock.

import { VaultError } from "../../protocol/errors.ts";
import type { NoTapReason } from "../../protocol/events.ts";
import { Collision, type Rows } from "../../store/database.ts";
import { selectHeadcount } from "../../store/queries/agents.ts";
import { selectState } from "../../store/queries/vault-state.ts";
import { selectWebhooks } from "../../store/queries/webhooks.ts";
import type { Query } from "../../store/query.ts";
import type { StateRow, WebhookRow } from "../../store/schema.ts";
import type { Caller, Gate } from "../access/gate.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { runQueued } from "../core/change-queue.ts";
import type { CappedResource, Vault } from "../core/context.ts";
import type { Authority } from "../core/draft.ts";
import { Draft } from "../core/draft.ts";
import { tampered, verifyState } from "../core/state.ts";
import { enqueueEvents } from "./outbox.ts";
import { keepReply } from "./replies.ts";
import { revokeDerived } from "./revocation.ts";

/** The rows that every change reads, followed by those of its own queries. */
type ChangeRows<Queries extends readonly Query[]> = [StateRow[], WebhookRow[], ...Rows<Queries>];

/**
 * Decides a change. It runs once for each attempt, so it must have no effect outside the draft. It may make further
 * reads: if another change gets in between, this attempt collides and is thrown away.
 */
export type Decide<Queries extends readonly Query[], Result> = (
  draft: Draft,
  ...rows: Rows<Queries>
) => Result | Promise<Result>;

/** Commits a change that a tap approved. Each attempt checks again that the admin and the key are still active. */
export function commit<const Queries extends readonly Query[], Result>(
  tap: VerifiedTap,
  queries: Queries,
  decide: Decide<Queries, Result>,
): Promise<Result> {
  return commitWithRetries<Queries, Result>(tap.vault, {
    authority: { basis: "tap", tap: tap.evidence },
    read: () => tap.read(selectState, selectWebhooks, ...queries),
    async decide(draft, ...rows) {
      draft.actor = tap.caller.id;
      draft.madeWith = tap.bearer.token;
      const result = await decide(draft, ...rows);
      // The result of a parked change is for its maker. The admin that approves it is given the request.
      const reply = tap.parked ? await tap.parked.addToBatch(draft, result) : result;
      await keepReply(tap.vault, draft, tap.sender, reply);
      return result;
    },
  });
}

/** Commits a change that a token may make without a tap. Each attempt checks the token again. */
export function commitWithToken<const Queries extends readonly Query[], Result>(
  gate: Gate,
  reason: NoTapReason,
  queries: Queries,
  decide: (draft: Draft, caller: Caller, ...rows: Rows<Queries>) => Promise<Result>,
): Promise<Result> {
  return commitWithRetries<Queries, Result>(gate.vault, {
    authority: { basis: reason },
    async read() {
      const [, ...rows] = await gate.read(selectState, selectWebhooks, ...queries);
      return rows;
    },
    async decide(draft, ...rows) {
      const caller = await gate.caller();
      draft.actor = caller.id;
      const result = await decide(draft, caller, ...rows);
      await keepReply(gate.vault, draft, caller, result);
      return result;
    },
  });
}

/** Commits a change that has neither a tap nor a token behind it. If it rests on a code, `decide` must check that code. */
export function commitWithoutCaller<const Queries extends readonly Query[], Result>(
  vault: Vault,
  reason: NoTapReason,
  queries: Queries,
  decide: Decide<Queries, Result>,
): Promise<Result> {
  return commitWithRetries<Queries, Result>(vault, {
    authority: { basis: reason },
    read: () => vault.db.read(selectState, selectWebhooks, ...queries),
    async decide(draft, ...rows) {
      const result = await decide(draft, ...rows);
      // A canary's lock is the vault's own doing, and not the change that the request asked for.
      if (reason !== "canary") await keepReply(vault, draft, undefined, result);
      return result;
    },
  });
}

interface PendingChange<Queries extends readonly Query[], Result> {
  authority: Authority;
  read(): Promise<ChangeRows<Queries>>;
  decide: Decide<Queries, Result>;
}

/** A change that has been decided, and is ready to write. */
interface DecidedChange<Result> {
  draft: Draft;
  batch: Query[];
  result: Result;
}

async function commitWithRetries<Queries extends readonly Query[], Result>(
  vault: Vault,
  change: PendingChange<Queries, Result>,
): Promise<Result> {
  // The first attempt is decided outside the queue, so a change that is refused never holds up another.
  const first = await decideChange(vault, change);
  if (first.batch.length === 0) return first.result;

  let collidedAt: number | undefined;
  if (vault.changeQueue.length === 0) {
    if (await tryWrite(vault, first)) return first.result;
    collidedAt = first.draft.seq;
  }

  return runQueued(vault.changeQueue, vault.db, async () => {
    for (let attempt = 0; ; attempt++) {
      const decided = await decideChange(vault, change, collidedAt);
      if (decided.batch.length === 0 || (await tryWrite(vault, decided))) return decided.result;
      collidedAt = decided.draft.seq;
      await vault.db.backOff(attempt);
    }
  });
}

/** Steps 1 and 2. `collidedAt` is the record number that the previous attempt found taken. */
async function decideChange<Queries extends readonly Query[], Result>(
  vault: Vault,
  { authority, read, decide }: PendingChange<Queries, Result>,
  collidedAt?: number,
): Promise<DecidedChange<Result>> {
  const [[stateRow], webhooks, ...rows] = await read();
  const state = await verifyState(vault.keys, stateRow);
  const draft = new Draft(vault, state, vault.now());
  // A real change that took the number would have advanced the state too. So the record that is there was planted.
  if (draft.seq === collidedAt) throw tampered("The change log");

  const result = await decide(draft, ...rows);
  await revokeDerived(vault, draft);
  await enqueueEvents(draft, vault.config.origin, webhooks);
  const batch = await draft.toBatch(authority);
  // The count cannot go stale unnoticed: any change that raises it also takes this change's record number.
  await enforceTierCaps(vault, draft.adds, draft.now);
  return { draft, batch, result };
}

/** Step 3. Returns false if another change took the record number first, in which case nothing was written. */
async function tryWrite(vault: Vault, { draft, batch }: DecidedChange<unknown>): Promise<boolean> {
  try {
    await vault.db.write(batch);
  } catch (error) {
    if (error instanceof Collision) return false;
    throw error;
  }
  if (draft.dueAt !== undefined) vault.dueAt = Math.min(draft.dueAt, vault.dueAt ?? Infinity);
  return true;
}

/** Throws a 402 unless a hosted vault's tier has room for one more of each resource. */
export async function enforceTierCaps(
  { checkTierCap, db }: Vault,
  adds: ReadonlySet<CappedResource>,
  now: number,
): Promise<void> {
  if (!checkTierCap || adds.size === 0) return;
  const [[counts]] = await db.read(selectHeadcount(now));
  for (const resource of adds) await checkTierCap(resource, counts?.[resource] ?? 0);
}

/** Refuses a write that was based on an older version. A write that names no version always passes. */
export function requireVersion(subject: string, version: number, expected: number | undefined): void {
  if (expected === undefined || expected === version) return;
  const message = `${subject} is now at version ${version}, not ${expected}. Read it again, and redo the change.`;
  throw new VaultError("conflict", message, { reason: "stale_version" });
}
