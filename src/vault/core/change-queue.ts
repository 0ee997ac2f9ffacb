// Changes in one instance take turns. The change log's key is what makes them correct; without turns, though, a crowd
// of changes would mostly collide, and the unlucky would run out of time. Workers may share no promise between
// requests, so a turn is a plain value, and those who wait look at it now and then.
import type { Database } from "../../store/database.ts";

/** When each that waits or works was last known to be alive, first in line first. */
export type ChangeQueue = { aliveAt: number }[];

/** A request can be cancelled without running another line of code, so a place that goes quiet is given up. */
const QUIET_MS = 2000;
const PAUSE_MS_PER_PLACE = 5;
const FREE_WAIT_MS = 10_000;
/** Better a clean refusal than a write that runs out of time, and may or may not have been made. */
const RESERVE_MS = 1500;

export async function runQueued<Result>(
  line: ChangeQueue,
  db: Pick<Database, "pause">,
  work: () => Promise<Result>,
): Promise<Result> {
  const mine = { aliveAt: performance.now() };
  line.push(mine);
  try {
    const joined = mine.aliveAt;
    for (let place = line.length - 1, before = place; place > 0; before = place, place = line.indexOf(mine)) {
      const pause = Math.min(place * PAUSE_MS_PER_PLACE, QUIET_MS / 4);
      // A line that moves shows that the database is well, so for a while it costs none of the time allowed for that.
      const free = place < before && mine.aliveAt - joined < FREE_WAIT_MS;
      await (free ? new Promise((resolve) => setTimeout(resolve, pause)) : db.pause(pause, RESERVE_MS));
      mine.aliveAt = performance.now();
      if (mine.aliveAt - (line[0]?.aliveAt ?? 0) > QUIET_MS) line.shift();
    }
    return await work();
  } finally {
    if (line.includes(mine)) line.splice(line.indexOf(mine), 1);
  }
}
