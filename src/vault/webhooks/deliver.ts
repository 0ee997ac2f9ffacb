// Sends the webhook messages that are due, signed as the Standard Webhooks specification says. A message is sent at least
// once, and may be sent twice if an instance stops between sending it and noting that it has.

import { fromBase64, toBase64, toUtf8 } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { WebhookWithSecret } from "../../protocol/wire/webhooks.ts";
import { claimDeliveries, selectNextDelivery, selectWebhooks, updateDelivery } from "../../store/queries/webhooks.ts";
import type { Query } from "../../store/query.ts";
import type { DeliveryRow } from "../../store/schema.ts";
import { decryptMessage, decryptWebhooks, type Message } from "../changes/outbox.ts";
import type { Vault } from "../core/context.ts";
import { callOut } from "../core/egress.ts";

export const SECRET_PREFIX = "whsec_";

/** The seconds to wait before each attempt after the first. That makes ten attempts in about a day. */
const RETRY_DELAYS = [5, 30, 120, 600, 1800, 3600, 3 * 3600, 6 * 3600, 12 * 3600];
const TIMEOUT_MS = 10_000;
/** How long other instances leave a delivery alone once this one has taken it. */
const CLAIM_SECONDS = 30;
/** This leaves a request room under a Worker's limit of 50 subrequests. */
const DELIVERIES_PER_RUN = 20;

export async function deliverDue(vault: Vault, limit: number = DELIVERIES_PER_RUN): Promise<void> {
  const now = vault.now();
  // Usually nothing is due, and this read finds that out without taking the write lock.
  const [[next]] = await vault.db.read(selectNextDelivery);
  if ((next?.at ?? Infinity) > now) return;

  const claim = claimDeliveries(now, now + CLAIM_SECONDS, Math.min(limit, DELIVERIES_PER_RUN));
  const [deliveries, webhookRows] = await vault.db.transact(claim, selectWebhooks);
  const webhooks = await decryptWebhooks(vault.keys, webhookRows);
  const updates = await Promise.all(deliveries.map((delivery) => attempt(vault, delivery, webhooks)));
  if (updates.length > 0) await vault.db.write(updates);
}

/** Tries a delivery once, and returns the statement that notes how it went. */
async function attempt(vault: Vault, delivery: DeliveryRow, webhooks: readonly WebhookWithSecret[]): Promise<Query> {
  const webhook = webhooks.find(({ id }) => id === delivery.webhook_id);
  const message = await decryptMessage(vault.keys, delivery.webhook_id, delivery.message);
  const last_result = webhook && message ? await send(vault, webhook, message) : "tampered";

  const progress = { attempts: delivery.attempts + 1, last_result, next_at: null };
  if (/^2\d\d$/.test(last_result)) return updateDelivery(delivery.id, { ...progress, status: "delivered" });
  const delay = RETRY_DELAYS[delivery.attempts];
  if (delay === undefined) return updateDelivery(delivery.id, { ...progress, status: "failed" });
  return updateDelivery(delivery.id, { ...progress, status: "pending", next_at: vault.now() + delay });
}

/** Returns the receiver's status code, or the reason why there was none. */
async function send(vault: Vault, { url, secret }: WebhookWithSecret, { id, body }: Message): Promise<string> {
  const timestamp = String(vault.now());
  const headers = new Headers({
    "Content-Type": "application/json",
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
