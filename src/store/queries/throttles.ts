// Counts for rate limits, each in a numbered slot. src/vault/audit/throttle.ts says what the slots stand for.

import { sql } from "drizzle-orm";
import { oneOf, type Query, query } from "../query.ts";

/** The most failures that any of the slots has in this window. */
export function selectFailures(slots: readonly number[], windowStart: number): Query<{ failures: number | null }> {
  return query(sql<{ failures: number | null }>`
    select max(failures) as failures
    from throttles
    where slot in ${oneOf(slots)}
      and window_start = ${windowStart}`);
}

/** Adds to the slot's count. A count from an earlier window starts again. */
export function addToCount(slot: number, windowStart: number, amount = 1): Query {
  return query(sql`
    insert into throttles (slot, window_start, failures)
    values (${slot}, ${windowStart}, ${amount})
    on conflict (slot) do update set
      failures = iif(window_start = excluded.window_start, failures + ${amount}, ${amount}),
      window_start = excluded.window_start`);
}
