import { sql } from "drizzle-orm";
import { LIFETIMES } from "../../protocol/limits.ts";
import { type Query, query } from "../query.ts";

/** So that one run holds the write lock only briefly. What is left is still due. */
const RECORDS_PER_RUN = 20_000;
const DAY = 86_400;

const accessRecords = sql`from audit indexed by audit_access where change_seq is null`;

export function deleteOldAccessRecords(before: number): Query {
  return query(
    sql`delete from audit where id in (select id ${accessRecords} and at <= ${before} limit ${RECORDS_PER_RUN})`,
  );
}

/** When the first thing falls due. Sweeping waits a day, so that it goes in batches. */
export function selectNextDue(auditSeconds: number): Query<{ at: number | null }> {
  return query(sql<{ at: number | null }>`select min(at) as at from (
    select min(deleted_at) + ${LIFETIMES.trash} as at from entries indexed by entries_in_trash where deleted_at is not null
    union all select min(next_at) from deliveries where next_at is not null
    union all select min(expires_at) from requests where id in (select request_id from request_parts)
    union all select min(expires_at) + ${LIFETIMES.endedRequest + DAY} from requests
    union all select min(created_at) + ${LIFETIMES.delivery + DAY} from deliveries where next_at is null
    union all select min(at) + ${auditSeconds + DAY} ${accessRecords})`);
}
