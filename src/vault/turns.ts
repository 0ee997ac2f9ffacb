// Changes in one instance take turns. The change log's key is what makes them correct; without turns, though, a crowd
// of changes would mostly collide, and the unlucky would run out of time. Workers may share no promise between
// requests, so a turn is a plain value, and those who wait look at it now and then.
import type { Database } from "../store/database.ts";

/** When each that waits or works was last known to be alive, first in line first. */
export type Line = { aliveAt: number }[];

/** A request can be cancelled without running another line of code, so a place that goes quiet is given up. */
const QUIET_MS = 2000;
const PAUSE_MS_PER_PLACE = 2;
/** Better a clean refusal than a write that runs out of time, and may or may not have been made. */
const RESERVE_MS = 1500;

export async function inTurn<Result>(
  line: Line,
  db: Pick<Database, "pause">,
  work: () => Promise<Result>,
): Promise<Result> {
  const mine = { aliveAt: performance.now() };
  line.push(mine);
  try {
    for (let place = line.length - 1; place > 0; place = line.indexOf(mine)) {
      await db.pause(Math.min(place * PAUSE_MS_PER_PLACE, QUIET_MS / 4), RESERVE_MS);
      mine.aliveAt = performance.now();
      if (mine.aliveAt - (line[0]?.aliveAt ?? 0) > QUIET_MS) line.shift();
    }
    return await work();
  } finally {
    if (line.includes(mine)) line.splice(line.indexOf(mine), 1);
  }
}
