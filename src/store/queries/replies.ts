// The replies that are kept for a few minutes, in case they were lost. See vault/changes/replies.ts.

import { eq, lte, sql } from "drizzle-orm";
import { oneOf, orm, type Query, query } from "../query.ts";
import { changes, type ReplyRow, replies } from "../schema.ts";

export function selectChangeById(changeId: string): Query<{ seq: number }> {
  return query(orm.select({ seq: changes.seq }).from(changes).where(eq(changes.change_id, changeId)));
}

export function selectReply(changeId: string): Query<ReplyRow> {
  return query(orm.select().from(replies).where(eq(replies.change_id, changeId)));
}

/** Fails, and takes its batch with it, if another try has made the change or given it up. */
export function insertReply(row: ReplyRow): Query {
  return query(orm.insert(replies).values(row));
}

/** Changes no row if the change has been made. */
export function insertGivenUp(change_id: string, expires_at: number): Query {
  return query(orm.insert(replies).values({ change_id, expires_at }).onConflictDoNothing());
}

/** Copies the result of a parked change, if it has not been collected yet. */
export function insertResultAsReply(changeId: string, requestId: number, expiresAt: number): Query {
  return query(sql`
    insert or ignore into replies (change_id, agent_id, expires_at, envelope)
    select ${changeId}, agent_id, ${expiresAt}, result
    from requests
    where id = ${requestId}
      and result is not null`);
}

/** Deletes the replies to these agents, and those that show values of these entries. */
export function deleteRepliesOf(agentIds: readonly number[], entryIds: readonly number[] = []): Query {
  return query(sql`
    delete from replies
    where agent_id in ${oneOf(agentIds)}
      or entry_id in ${oneOf(entryIds)}`);
}

export const deleteAllReplies: Query = query(sql`delete from replies where envelope is not null`);

export function deleteExpiredReplies(now: number): Query {
  return query(orm.delete(replies).where(lte(replies.expires_at, now)));
}
