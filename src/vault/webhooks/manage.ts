// Creates, lists and deletes webhooks, which tell a URL of the owner's choice about changes to the vault.

import { randomBytes, toBase64 } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import type { PageQuery } from "../../protocol/wire/common.ts";
import type {
  Delivery,
  DeliveryQuery,
  NewWebhook,
  Webhook,
  WebhookTest,
  WebhookWithSecret,
} from "../../protocol/wire/webhooks.ts";
import {
  deleteWebhook,
  insertWebhook,
  selectDeliveries,
  selectDelivery,
  selectWebhooks,
  updateDelivery,
} from "../../store/queries/webhooks.ts";
import type { WebhookRow } from "../../store/schema.ts";
import type { Gate } from "../access/gate.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { spend, testsOfWebhook } from "../audit/throttle.ts";
import { commit } from "../changes/commit.ts";
import { decryptWebhooks, encryptWebhook } from "../changes/outbox.ts";
import type { VaultConfig } from "../core/config.ts";
import { requireEgress } from "../core/egress.ts";
import { cutPage, type Page } from "../core/page.ts";
import { isSuccess, SECRET_PREFIX, sendTest } from "./deliver.ts";

export function checkNewWebhook(config: VaultConfig, { url }: Pick<NewWebhook, "url">): void {
  requireEgress(config, url, "url");
}

export function createWebhook(tap: VerifiedTap, { url, format, events }: NewWebhook): Promise<WebhookWithSecret> {
  checkNewWebhook(tap.vault.config, { url });
  return commit(tap, [selectWebhooks], async (draft, existing) => {
    if (existing.length >= LIMITS.webhooks) {
      throw new VaultError("conflict", `A vault takes at most ${LIMITS.webhooks} webhooks. Delete one.`);
    }
    const webhook = {
      id: draft.seq,
      url,
      format,
      events,
      created_at: draft.now,
      secret: SECRET_PREFIX + toBase64(randomBytes(32)),
    };
    const settings = await encryptWebhook(draft.keys, webhook);
    draft.write(insertWebhook({ id: webhook.id, created_at: draft.now, settings }));
    draft.log({ action: "webhook.create", target: `webhook:${webhook.id}` });
    return webhook;
  });
}

/** Whoever has the rest of a URL can post to that channel, or read it, so only its origin is listed. */
export async function listWebhooks(gate: Gate<"admin">, { after, offset, limit }: PageQuery): Promise<Page<Webhook>> {
  const [, rows] = await gate.read(selectWebhooks);
  const decrypted = await decryptWebhooks(gate.vault.keys, rows);
  const webhooks = decrypted.map(({ secret: _, ...webhook }) => ({
    ...webhook,
    url: new URL(webhook.url).origin,
    last_delivery: lastDeliveryOf(rows.find(({ id }) => id === webhook.id)),
  }));
  const remaining = webhooks.filter(({ id }) => id > after).slice(offset);
  return cutPage(remaining, limit, ({ id }) => id);
}

function lastDeliveryOf(row: WebhookRow | undefined): Webhook["last_delivery"] {
  if (!row?.last_result) return undefined;
  return { at: row.last_at ?? 0, delivered: isSuccess(row.last_result), result: row.last_result };
}

export function removeWebhook(tap: VerifiedTap, id: number): Promise<void> {
  return commit(tap, [selectWebhooks], (draft, rows) => {
    if (!rows.some((row) => row.id === id)) return;
    draft.write(deleteWebhook(id));
    draft.log({ action: "webhook.delete", target: `webhook:${id}` });
  });
}

/** It takes no tap, since it changes nothing and goes only where a tap has said. */
export async function testWebhook(gate: Gate<"admin">, id: number): Promise<WebhookTest> {
  const [, rows] = await gate.read(selectWebhooks);
  const webhook = (await decryptWebhooks(gate.vault.keys, rows)).find((one) => one.id === id);
  if (!webhook) throw new VaultError("not_found", `There is no webhook ${id}.`);

  const retryAfter = await spend(gate.vault, await testsOfWebhook(gate.vault, id), 1);
  if (retryAfter !== undefined) {
    const message = `Webhook ${id} has been sent many tests. Try again in ${Math.ceil(retryAfter / 60)} min.`;
    throw new VaultError("rate_limited", message, { reason: "too_many_tests", retryAfter });
  }
  return sendTest(gate.vault, webhook);
}

export async function listDeliveries(gate: Gate<"admin">, id: number, page: DeliveryQuery): Promise<Page<Delivery>> {
  const [, webhooks, rows] = await gate.read(
    selectWebhooks,
    selectDeliveries(gate.bearer, id, { ...page, limit: page.limit + 1 }),
  );
  if (!webhooks.some((row) => row.id === id)) throw new VaultError("not_found", `There is no webhook ${id}.`);
  return cutPage(rows, page.limit, (row) => row.id);
}

/** Sends the same message again, with a new set of attempts. */
export function redeliver(tap: VerifiedTap, id: number): Promise<Delivery> {
  return commit(tap, [selectDelivery(id)], (draft, [row]) => {
    if (!row) throw new VaultError("not_found", `There is no delivery ${id}.`);
    const progress = { status: "pending", attempts: 0, next_at: draft.now, last_result: row.last_result } as const;
    draft.write(updateDelivery(id, progress));
    draft.log({ action: "webhook.redeliver", target: `delivery:${id}` });
    draft.dueAt = draft.now;
    return { ...row, ...progress };
  });
}
