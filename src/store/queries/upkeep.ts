// Queries for upkeep: pruning the audit log, and finding when there is next work to do.

import { sql } from "drizzle-orm";
import { DAY, LIFETIMES } from "../../protocol/limits.ts";
import { type Query, query } from "../query.ts";

/** This limit keeps the write lock brief. Whatever is left over is deleted in the next round. */
export const ROWS_PER_ROUND = 10_000;

/** The audit records that belong to no change, such as reads and refusals. Only these are ever deleted. */
const fromAccessRecords = sql`from audit indexed by audit_access where change_seq is null`;

export function deleteOldAccessRecords(before: number): Query {
  return query(sql`
    delete from audit
    where id in (
      select id
      ${fromAccessRecords}
        and at <= ${before}
      limit ${ROWS_PER_ROUND})`);
}

/** Deletes the summaries of blocks that pruning has emptied. It looks no further than the oldest access record. */
export const deleteEmptyAuditBlocks: Query = query(sql`
  delete from audit_blocks
  where first_id < coalesce((select id ${fromAccessRecords} order by at limit 1), ${Number.MAX_SAFE_INTEGER})
    and not exists (select 1 from audit where id between first_id and last_id)`);

/**
 * When upkeep next has work, or null if it has none. Work that only frees space is put off by a day, so that one run
 * deletes a day's worth of rows. Trash that was deleted by `ignoreTrashUntil` does not count.
 */
export function selectNextDue(auditSeconds: number, ignoreTrashUntil: number): Query<{ at: number | null }> {
  const eraseTrash = sql`
    select min(deleted_at) + ${LIFETIMES.trash}
    from entries indexed by entries_in_trash
    where deleted_at is not null
      and deleted_at > ${ignoreTrashUntil}`;
  const sendDelivery = sql`
    select min(next_at)
    from deliveries
    where next_at is not null`;
  const deleteParkedBody = sql`
    select min(expires_at)
    from requests
    where id in (select request_id from request_parts)`;
  const deletePairing = sql`
    select min(expires_at)
    from pairings`;
  const deleteReply = sql`
    select min(expires_at)
    from replies`;
  const deleteRequest = sql`
    select min(expires_at) + ${LIFETIMES.endedRequest + DAY}
    from requests`;
  const deleteDelivery = sql`
    select min(created_at) + ${LIFETIMES.delivery + DAY}
    from deliveries
    where next_at is null`;
  const deleteAccessRecord = sql`
    select min(at) + ${auditSeconds + DAY}
    ${fromAccessRecords}`;

  const kinds = [
    eraseTrash,
    sendDelivery,
    deleteParkedBody,
    deletePairing,
    deleteReply,
    deleteRequest,
    deleteDelivery,
    deleteAccessRecord,
  ];
  const times = sql.join(
    kinds.map((kind) => sql`(${kind})`),
    sql`, `,
  );
  return query(sql<{ at: number | null }>`select min(value) as at from json_each(json_array(${times}))`);
}
