// Sends what is due, signed as the Standard Webhooks specification says. Delivery is at least once.
import { fromBase64, toBase64, toUtf8 } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { WebhookWithSecret } from "../../protocol/wire/webhooks.ts";
import { claimDeliveries, selectNextDelivery, selectWebhooks, updateDelivery } from "../../store/queries/webhooks.ts";
import type { DeliveryRow } from "../../store/schema.ts";
import { decryptMessage, decryptWebhooks, type Message } from "../changes/outbox.ts";
import type { Vault } from "../core/context.ts";
import { callOut } from "../core/egress.ts";

export const SECRET_PREFIX = "whsec_";

/** Seconds before each attempt after the first: ten attempts in about a day. */
const BACKOFF = [5, 30, 120, 600, 1800, 3600, 3 * 3600, 6 * 3600, 12 * 3600];
const TIMEOUT_MS = 10_000;
const CLAIM_SECONDS = 30;
/** Leaves a request room under a Worker's 50 subrequests. */
const AT_ONCE = 20;

export async function deliverDue(vault: Vault): Promise<void> {
  const now = vault.now();
  const [[next]] = await vault.db.read(selectNextDelivery);
  if ((next?.at ?? Infinity) > now) return;
  const [claimed, rows] = await vault.db.transact(claimDeliveries(now, now + CLAIM_SECONDS, AT_ONCE), selectWebhooks);
  const webhooks = await decryptWebhooks(vault.keys, rows);
  const updates = claimed.map(async (row) => {
    const webhook = webhooks.find(({ id }) => id === row.webhook_id);
    const message = await decryptMessage(vault.keys, row.webhook_id, row.message);
    const last_result = webhook && message ? await send(vault, webhook, message) : "tampered";
    const wait = BACKOFF[row.attempts];
    const status: DeliveryRow["status"] = /^2\d\d$/.test(last_result) ? "delivered" : wait ? "pending" : "failed";
    const next_at = status === "pending" ? vault.now() + (wait ?? 0) : null;
    return updateDelivery(row.id, { status, attempts: row.attempts + 1, next_at, last_result });
  });
  if (updates.length > 0) await vault.db.write(await Promise.all(updates));
}

/** Gives the receiver's status code, or why there was none. */
async function send(vault: Vault, { url, secret }: WebhookWithSecret, { id, body }: Message): Promise<string> {
  const timestamp = String(vault.now());
  const hmac = { name: "HMAC", hash: "SHA-256" };
  const key = await crypto.subtle.importKey("raw", fromBase64(secret.slice(SECRET_PREFIX.length)), hmac, false, [
    "sign",
  ]);
  const signature = new Uint8Array(await crypto.subtle.sign("HMAC", key, toUtf8(`${id}.${timestamp}.${body}`)));
  const headers = new Headers({
    "Content-Type": "application/json",
    "User-Agent": "Covault",
    "webhook-id": id,
    "webhook-timestamp": timestamp,
    "webhook-signature": `v1,${toBase64(signature)}`,
  });
  try {
    const reply = await callOut(vault, {
      url: new URL(url),
      method: "POST",
      headers,
      body,
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    await reply.body?.cancel().catch(() => undefined);
    return String(reply.status);
  } catch (error) {
    return (error instanceof VaultError && error.details.reason) || "unreachable";
  }
}
