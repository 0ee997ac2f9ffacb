// Sends the webhook messages that are due, signed as the Standard Webhooks specification says. A message is sent at least
// once, and may be sent twice if an instance stops between sending it and noting that it has.

import { randomId } from "../../crypto/tokens.ts";
import { fromBase64, toBase64, toUtf8 } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { Webhook, WebhookTest, WebhookWithSecret } from "../../protocol/wire/webhooks.ts";
import {
  claimDeliveries,
  noteLastDelivery,
  selectNextDelivery,
  selectWebhooks,
  updateDelivery,
} from "../../store/queries/webhooks.ts";
import type { Query } from "../../store/query.ts";
import type { DeliveryRow } from "../../store/schema.ts";
import { decryptMessage, decryptWebhooks, type Message } from "../changes/outbox.ts";
import type { Vault } from "../core/context.ts";
import { callOut } from "../core/egress.ts";
import { FORMATS, type Payload } from "./formats.ts";
import { noticeOf, testNotice } from "./notices.ts";

export const SECRET_PREFIX = "whsec_";

/** The seconds to wait before each attempt after the first. That makes ten attempts in about a day. */
const RETRY_DELAYS = [5, 30, 120, 600, 1800, 3600, 3 * 3600, 6 * 3600, 12 * 3600];
const TIMEOUT_MS = 10_000;
/** How long other instances leave a delivery alone once this one has taken it. */
const CLAIM_SECONDS = 30;
/** This leaves a request room under a Worker's limit of 50 subrequests. */
const DELIVERIES_PER_RUN = 20;

/** The most deliveries that are folded into notices in one run. */
const FOLDED_PER_RUN = 200;

export async function deliverDue(vault: Vault, limit: number = DELIVERIES_PER_RUN): Promise<void> {
  const now = vault.now();
  // Usually nothing is due, and this read finds that out without taking the write lock.
  const [[next], webhookRows] = await vault.db.read(selectNextDelivery, selectWebhooks);
  if ((next?.at ?? Infinity) > now) return;

  // A notice takes two subrequests, however many deliveries it stands for: one to look names up, and one to send it.
  const most = Math.min(limit, DELIVERIES_PER_RUN);
  const withNotices = (await decryptWebhooks(vault.keys, webhookRows)).filter(({ format }) => format);
  const noticeIds = withNotices.map(({ id }) => id);
  const mostSingles = Math.max(most - 2 * noticeIds.length, Math.min(most, 1));
  const [singles, folded, currentRows] = await vault.db.transact(
    claimDeliveries(now, now + CLAIM_SECONDS, mostSingles, { except: noticeIds }),
    claimDeliveries(now, now + CLAIM_SECONDS, FOLDED_PER_RUN, { only: noticeIds }),
    selectWebhooks,
  );

  const webhooks = await decryptWebhooks(vault.keys, currentRows);
  const bursts = noticeIds.map((id) => folded.filter(({ webhook_id }) => webhook_id === id));
  const groups = [...singles.map((delivery) => [delivery]), ...bursts.filter((burst) => burst.length > 0)];
  const updates = await Promise.all(groups.map((group) => attempt(vault, group, webhooks)));
  if (updates.length > 0) await vault.db.write(updates.flat());
}

/** Sends deliveries to one webhook as one message, and returns the statements that note how it went. */
async function attempt(
  vault: Vault,
  deliveries: readonly DeliveryRow[],
  webhooks: readonly WebhookWithSecret[],
): Promise<Query[]> {
  const webhook = webhooks.find(({ id }) => id === deliveries[0]?.webhook_id);
  const decrypted = await Promise.all(deliveries.map((row) => decryptMessage(vault.keys, row.webhook_id, row.message)));
  const messages = decrypted.filter((message) => message !== undefined);
  const [first] = messages;

  let result = "tampered";
  if (webhook && first) result = await send(vault, webhook, first.id, await payloadOf(vault, webhook, messages));
  const progress = deliveries.map((delivery) => progressOf(vault, delivery, result));
  return webhook ? [...progress, noteLastDelivery(webhook.id, vault.now(), result)] : progress;
}

async function payloadOf(vault: Vault, { format }: Webhook, messages: readonly Message[]): Promise<Payload> {
  if (!format) return jsonPayload(messages[0]?.body ?? "");
  const events = messages.map(({ body }) => JSON.parse(body));
  return FORMATS[format](await noticeOf(vault, events));
}

function jsonPayload(body: string): Payload {
  return { headers: { "Content-Type": "application/json" }, body };
}

export function isSuccess(result: string): boolean {
  return /^2\d\d$/.test(result);
}

function progressOf(vault: Vault, delivery: DeliveryRow, last_result: string): Query {
  const progress = { attempts: delivery.attempts + 1, last_result, next_at: null };
  if (isSuccess(last_result)) return updateDelivery(delivery.id, { ...progress, status: "delivered" });
  const delay = RETRY_DELAYS[delivery.attempts];
  if (delay === undefined) return updateDelivery(delivery.id, { ...progress, status: "failed" });
  return updateDelivery(delivery.id, { ...progress, status: "pending", next_at: vault.now() + delay });
}

/** Sends a message that reports nothing, once. Only its result is kept. */
export async function sendTest(vault: Vault, webhook: WebhookWithSecret): Promise<WebhookTest> {
  const timestamp = new Date(vault.now() * 1000).toISOString();
  const event = { type: "webhook.test", timestamp, data: { vault: vault.config.origin } };
  const payload = webhook.format ? FORMATS[webhook.format](testNotice(vault)) : jsonPayload(JSON.stringify(event));
  const result = await send(vault, webhook, `msg_${randomId()}`, payload);
  await vault.db.withNewTimeBudget().write([noteLastDelivery(webhook.id, vault.now(), result)]);
  return { delivered: isSuccess(result), result };
}

/** Returns the receiver's status code, or the reason why there was none. */
async function send(vault: Vault, { url, secret }: WebhookWithSecret, id: string, payload: Payload): Promise<string> {
  const { body } = payload;
  const timestamp = String(vault.now());
  const headers = new Headers({
    ...payload.headers,
    "User-Agent": "Covault",
    "webhook-id": id,
    "webhook-timestamp": timestamp,
    "webhook-signature": `v1,${await sign(secret, `${id}.${timestamp}.${body}`)}`,
  });
  try {
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    const reply = await callOut(vault, { url: new URL(url), method: "POST", headers, body, signal });
    await reply.body?.cancel().catch(() => undefined);
    return String(reply.status);
  } catch (error) {
    const reason = error instanceof VaultError ? error.details.reason : undefined;
    return reason ?? "unreachable";
  }
}

async function sign(secret: string, text: string): Promise<string> {
  const keyBytes = fromBase64(secret.slice(SECRET_PREFIX.length));
  const key = await crypto.subtle.importKey("raw", keyBytes, { name: "HMAC", hash: "SHA-256" }, false, ["sign"]);
  const signature = await crypto.subtle.sign("HMAC", key, toUtf8(text));
  return toBase64(new Uint8Array(signature));
}
