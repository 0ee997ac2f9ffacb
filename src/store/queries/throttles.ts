// Counts of wrong codes and keys. Each address or subject hashes to a slot; see src/vault/audit/throttle.ts.

import { sql } from "drizzle-orm";
import { each, type Query, query } from "../query.ts";

/** The most failures that any of the slots has in this window. */
export function selectFailures(slots: readonly number[], windowStart: number): Query<{ failures: number | null }> {
  return query(sql<{ failures: number | null }>`
    select max(failures) as failures
    from throttles
    where slot in (select value from ${each(slots)})
      and window_start = ${windowStart}`);
}

/** Adds one to the slot's count. A count from an earlier window starts again at 1. */
export function countFailure(slot: number, windowStart: number): Query {
  return query(sql`
    insert into throttles (slot, window_start, failures)
    values (${slot}, ${windowStart}, 1)
    on conflict (slot) do update set
      failures = iif(window_start = excluded.window_start, failures + 1, 1),
      window_start = excluded.window_start`);
}
