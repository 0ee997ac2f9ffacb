// The outbox of webhook messages. A message is stored in the same batch as the change that it reports, so neither exists
// without the other. webhooks/deliver.ts sends it afterwards.

import { decrypt, encrypt } from "../../crypto/envelope.ts";
import type { Keyring } from "../../crypto/keyring.ts";
import { PLACES } from "../../crypto/labels.ts";
import { randomId } from "../../crypto/tokens.ts";
import { ALWAYS_NOTICED, type EventName } from "../../protocol/events.ts";
import type { Webhook, WebhookWithSecret } from "../../protocol/wire/webhooks.ts";
import { insertDeliveries, insertNotice } from "../../store/queries/webhooks.ts";
import type { WebhookRow } from "../../store/schema.ts";
import type { ChangeEvent, Draft } from "../core/draft.ts";

export interface Message {
  id: string;
  body: string;
}

/** The JSON in a message's body. */
export interface WebhookEvent {
  type: EventName;
  timestamp: string;
  data: { vault: string; change_seq: number; agent_id: number | null; entry_ids: number[]; targets: string[] };
}

export function encryptWebhook(keys: Keyring, webhook: WebhookWithSecret): Promise<string> {
  return encrypt(keys, PLACES.webhook(webhook.id), webhook);
}

/** Leaves out any webhook that the vault did not write. */
export async function decryptWebhooks(keys: Keyring, rows: readonly WebhookRow[]): Promise<WebhookWithSecret[]> {
  const webhooks = await Promise.all(
    rows.map(({ id, settings }) => decrypt<WebhookWithSecret>(keys, PLACES.webhook(id), settings)),
  );
  return webhooks.filter((webhook) => webhook !== undefined);
}

export function decryptMessage(keys: Keyring, webhookId: number, envelope: string): Promise<Message | undefined> {
  return decrypt(keys, PLACES.delivery(webhookId), envelope);
}

/**
 * Adds to the draft one message for each kind of event in it, for each webhook that subscribes to that kind. A webhook that
 * sends notices gets only the first, since a person needs to hear of a change once.
 */
export async function enqueueEvents(draft: Draft, origin: string, rows: readonly WebhookRow[]): Promise<void> {
  const types = [...new Set(draft.events.map(({ action }) => action))];
  const eventsOf = (type: EventName): ChangeEvent[] => draft.events.filter(({ action }) => action === type);
  for (const webhook of await decryptWebhooks(draft.keys, rows)) {
    const wanted = types.filter((type) => subscribesTo(webhook, type) && !deletes(eventsOf(type), webhook));
    for (const type of webhook.format ? wanted.slice(0, 1) : wanted) {
      await enqueue(draft, webhook, type, messageBody(draft, origin, type, eventsOf(type)));
    }
  }
}

function subscribesTo({ events, format }: Webhook, type: EventName): boolean {
  if (format && ALWAYS_NOTICED.includes(type)) return true;
  const [family] = type.split(".");
  return events.includes("*") || events.includes(`${family}.*`) || events.includes(type);
}

/** A webhook is not told of its own deletion. */
function deletes(events: readonly ChangeEvent[], { id }: Webhook): boolean {
  return events.some(({ action, target }) => action === "webhook.delete" && target === `webhook:${id}`);
}

/** A message holds ids alone, and never a name or a value. */
function messageBody(draft: Draft, origin: string, type: EventName, events: readonly ChangeEvent[]): string {
  const data = {
    vault: origin,
    change_seq: draft.seq,
    agent_id: draft.actor,
    entry_ids: events.flatMap(({ entry_id }) => entry_id ?? []),
    targets: [...new Set(events.flatMap(({ target }) => target ?? []))],
  };
  return JSON.stringify({ type, timestamp: new Date(draft.now * 1000).toISOString(), data } satisfies WebhookEvent);
}

async function enqueue(draft: Draft, webhook: Webhook, type: EventName, body: string): Promise<void> {
  const message: Message = { id: `msg_${randomId()}`, body };
  const delivery = {
    webhook_id: webhook.id,
    event: type,
    status: "pending" as const,
    attempts: 0,
    next_at: draft.now,
    created_at: draft.now,
    message: await encrypt(draft.keys, PLACES.delivery(webhook.id), message),
  };
  if (webhook.format) draft.write(insertNotice(delivery));
  else draft.write(...insertDeliveries([delivery]));
  draft.dueAt = draft.now;
}
