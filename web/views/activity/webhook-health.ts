// What Home and the page of webhooks both say of a webhook.
import { toldApart } from "../../../src/client/namesakes.ts";
import type { Webhook } from "../../../src/protocol/wire/webhooks.ts";
import { api } from "../../state/session.ts";
import { relativeTime } from "../../text/format.ts";

export type NamedWebhook = Webhook & { name: string };

/** A webhook goes by its origin, because the vault lists no more of its URL. */
export async function webhooksToShow(): Promise<NamedWebhook[]> {
  const webhooks = await api().listWebhooks();
  return toldApart(
    "webhook",
    webhooks.map((webhook) => ({ ...webhook, name: new URL(webhook.url).origin })),
  );
}

export function lastDeliveryInWords(last: Webhook["last_delivery"]): string {
  if (!last) return "Nothing has been sent yet";
  const result = last.result === "egress" ? "the vault may not call that address" : last.result;
  return `The last message ${last.delivered ? "was delivered" : "failed"} ${relativeTime(last.at)} (${result})`;
}
