// Webhooks, and the queue of their deliveries. A delivery's `next_at` is when to try it next. It is null once the
// delivery has succeeded or failed for good.

import { eq, sql } from "drizzle-orm";
import { LIFETIMES } from "../../protocol/limits.ts";
import type { DeliveryQuery } from "../../protocol/wire/webhooks.ts";
import { insertAll, oneOf, orm, type Query, query } from "../query.ts";
import { type DeliveryRow, deliveries, type WebhookRow, webhooks } from "../schema.ts";
import { adminLimit, type Bearer } from "./access-rule.ts";

export const selectWebhooks: Query<WebhookRow> = query(orm.select().from(webhooks).orderBy(webhooks.id));

export function insertWebhook(row: typeof webhooks.$inferInsert): Query {
  return query(orm.insert(webhooks).values(row));
}

export function noteLastDelivery(id: number, last_at: number, last_result: string): Query {
  return query(orm.update(webhooks).set({ last_at, last_result }).where(eq(webhooks.id, id)));
}

/** A trigger deletes the webhook's deliveries too. */
export function deleteWebhook(id: number): Query {
  return query(orm.delete(webhooks).where(eq(webhooks.id, id)));
}

export function insertDeliveries(rows: readonly (typeof deliveries.$inferInsert)[]): Query[] {
  return insertAll(deliveries, rows);
}

/**
 * Adds a delivery to a webhook that sends notices. It is due at once, unless it follows another closely. It then shares
 * its time with the rest of the burst, so that they go out as one.
 */
export function insertNotice({ webhook_id, event, created_at: now, message }: typeof deliveries.$inferInsert): Query {
  const burstEnd = now + LIFETIMES.noticeBurst;
  return query(sql`
    insert into deliveries (webhook_id, event, status, attempts, created_at, message, next_at)
    values (${webhook_id}, ${event}, 'pending', 0, ${now}, ${message}, coalesce(
      (select iif(attempts = 0 and next_at > ${now} and next_at <= ${burstEnd}, next_at, ${burstEnd})
        from deliveries
        where id = (select max(id) from deliveries where webhook_id = ${webhook_id})
          and created_at > ${now - LIFETIMES.noticeBurst}),
      ${now}))`);
}

type Listed = Omit<DeliveryRow, "message">;

const selectListed = sql`
  select id, webhook_id, event, status, attempts, next_at, last_result, created_at
  from deliveries`;

export function selectDeliveries(
  bearer: Bearer,
  webhookId: number,
  { after, limit, offset, status }: DeliveryQuery,
): Query<Listed> {
  const hasWantedStatus = status ? sql`status = ${status}` : sql`1`;
  return query(sql<Listed>`
    ${selectListed}
    where webhook_id = ${webhookId}
      and id > ${after}
      and ${hasWantedStatus}
    order by id
    limit ${adminLimit(bearer, limit)} offset ${offset}`);
}

export function selectDelivery(id: number): Query<Listed> {
  return query(sql<Listed>`${selectListed} where id = ${id}`);
}

export const selectNextDelivery = query(
  sql<{ at: number | null }>`select min(next_at) as at from deliveries where next_at is not null`,
);

/**
 * Returns these webhooks' deliveries that are due, and postpones them to `until`. No other instance sends them in the meantime,
 * and if this one crashes they are only delayed.
 */
export function claimDeliveries(
  now: number,
  until: number,
  limit: number,
  webhooks: { only: readonly number[] } | { except: readonly number[] },
): Query<DeliveryRow> {
  const isWanted =
    "only" in webhooks ? sql`webhook_id in ${oneOf(webhooks.only)}` : sql`webhook_id not in ${oneOf(webhooks.except)}`;
  return query(sql<DeliveryRow>`
    update deliveries
    set next_at = ${until}
    where id in (
      select id
      from deliveries
      where next_at <= ${now}
        and ${isWanted}
      order by next_at, id
      limit ${limit})
    returning *`);
}

export function updateDelivery(
  id: number,
  progress: Pick<DeliveryRow, "status" | "attempts" | "next_at" | "last_result">,
): Query {
  return query(orm.update(deliveries).set(progress).where(eq(deliveries.id, id)));
}

export function deleteOldDeliveries(before: number, limit: number): Query {
  return query(sql`
    delete from deliveries
    where id in (
      select id
      from deliveries
      where next_at is null
        and created_at <= ${before}
      limit ${limit})`);
}
