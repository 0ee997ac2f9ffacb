// An event is stored in the same batch as its cause, so neither exists without the other.
import { decrypt, encrypt } from "../../crypto/envelope.ts";
import type { Keyring } from "../../crypto/keyring.ts";
import { randomId } from "../../crypto/tokens.ts";
import type { Webhook, WebhookWithSecret } from "../../protocol/wire/webhooks.ts";
import { insertDeliveries } from "../../store/queries/webhooks.ts";
import type { WebhookRow } from "../../store/schema.ts";
import type { Draft } from "./commit.ts";

export interface Message {
  id: string;
  body: string;
}

export function encryptWebhook(keys: Keyring, webhook: WebhookWithSecret): Promise<string> {
  return encrypt(keys, ["webhook", webhook.id], webhook);
}

/** Leaves out any that the vault did not write. */
export async function decryptWebhooks(keys: Keyring, rows: readonly WebhookRow[]): Promise<WebhookWithSecret[]> {
  const opened = await Promise.all(
    rows.map(({ id, settings }) => decrypt<WebhookWithSecret>(keys, ["webhook", id], settings)),
  );
  return opened.filter((webhook) => webhook !== undefined);
}

export function decryptMessage(keys: Keyring, webhookId: number, envelope: string): Promise<Message | undefined> {
  return decrypt(keys, ["delivery", webhookId], envelope);
}

function wants({ events }: Webhook, type: string): boolean {
  return ["*", type, type.replace(/\..*/, ".*")].some((pattern) => events.includes(pattern));
}

/** One message for each kind of event in the change, with ids alone: no name and no value. */
export async function enqueueEvents(draft: Draft, origin: string, rows: readonly WebhookRow[]): Promise<void> {
  const webhooks = await decryptWebhooks(draft.keys, rows);
  for (const type of new Set(draft.events.map(({ action }) => action))) {
    const events = draft.events.filter(({ action }) => action === type);
    const data = {
      vault: origin,
      change_seq: draft.seq,
      agent_id: draft.actor,
      entry_ids: events.flatMap(({ entry_id }) => entry_id ?? []),
      targets: [...new Set(events.flatMap(({ target }) => target ?? []))],
    };
    const body = JSON.stringify({ type, timestamp: new Date(draft.now * 1000).toISOString(), data });
    const takers = webhooks.filter(
      (webhook) =>
        wants(webhook, type) && !(type === "webhook.delete" && data.targets.includes(`webhook:${webhook.id}`)),
    );
    for (const { id } of takers) {
      const message = await encrypt(draft.keys, ["delivery", id], { id: `msg_${randomId()}`, body } satisfies Message);
      const { now } = draft;
      draft.write(
        ...insertDeliveries([
          { webhook_id: id, event: type, status: "pending", attempts: 0, next_at: now, created_at: now, message },
        ]),
      );
      draft.dueAt = now;
    }
  }
}
