// Queues the changes that one instance of the vault is making, so that they commit one at a time.
//
// Correctness does not depend on this: the change log's optimistic lock sees to that (see changes/commit.ts). But when
// many changes arrive together, most would collide and retry, and the unlucky ones would run out of time.
//
// A change holds the queue for two round trips. On a busy database, nearly all of that time is spent waiting behind the
// round trips of other requests. So when the queue backs up, new requests give way until it has caught up.
//
// A Worker's requests may not share a promise. So the queue is a plain array, and each waiter polls its position.

import type { Database } from "../../store/database.ts";

/** One slot for each change that is waiting or running, with the running one first. */
export type ChangeQueue = Slot[];

interface Slot {
  joinedAt: number;
  /** When its request last showed that it was alive. */
  aliveAt: number;
}

/** A request can be cancelled without running any more code, so a slot that is silent for this long is dropped. */
const ABANDONED_AFTER_MS = 2000;
const POLL_MS_PER_POSITION = 5;
/** For this long, waiting in a queue that moves is not charged to the request's time budget for the database. */
const UNCHARGED_WAIT_MS = 10_000;
/** This much of the budget is kept for the write itself. A clean refusal is better than a write with an unknown outcome. */
const RESERVE_MS = 1500;

/** The queue is backed up while it holds a change that has waited for this long. */
const BACKED_UP_AFTER_MS = 500;
/** No flood of changes can hold another request back for longer than this. */
const LONGEST_GIVE_WAY_MS = 2000;
const GIVE_WAY_POLL_MS = 50;

/** Holds a new request back while the queue is backed up. It returns at once otherwise. */
export async function giveWayToChanges(queue: ChangeQueue): Promise<void> {
  const arrivedAt = performance.now();
  while (isBackedUp(queue) && performance.now() - arrivedAt < LONGEST_GIVE_WAY_MS) await sleep(GIVE_WAY_POLL_MS);
}

function isBackedUp(queue: ChangeQueue): boolean {
  return queue.some((slot) => !isAbandoned(slot) && slot.aliveAt - slot.joinedAt > BACKED_UP_AFTER_MS);
}

function isAbandoned(slot: Slot): boolean {
  return performance.now() - slot.aliveAt > ABANDONED_AFTER_MS;
}

function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

export async function runQueued<Result>(
  queue: ChangeQueue,
  db: Pick<Database, "pause">,
  work: () => Promise<Result>,
): Promise<Result> {
  const joinedAt = performance.now();
  const slot = { joinedAt, aliveAt: joinedAt };
  queue.push(slot);
  try {
    await waitUntilFirst(queue, slot, db);
    return await work();
  } finally {
    if (queue.includes(slot)) queue.splice(queue.indexOf(slot), 1);
  }
}

async function waitUntilFirst(queue: ChangeQueue, slot: Slot, db: Pick<Database, "pause">): Promise<void> {
  let position = queue.indexOf(slot);
  let hasMoved = false;

  while (position > 0) {
    const pauseMs = Math.min(position * POLL_MS_PER_POSITION, ABANDONED_AFTER_MS / 4);
    // A queue that moves shows that the database is healthy.
    const isUncharged = hasMoved && slot.aliveAt - slot.joinedAt < UNCHARGED_WAIT_MS;
    if (isUncharged) await sleep(pauseMs);
    else await db.pause(pauseMs, RESERVE_MS);

    slot.aliveAt = performance.now();
    if (queue[0] && isAbandoned(queue[0])) queue.shift();

    const newPosition = queue.indexOf(slot);
    hasMoved = newPosition < position;
    position = newPosition;
  }
}
