import * as z from "zod";
import { EVENT_FAMILIES } from "../events.ts";
import { body, Id, list, PageQuery, Time } from "./common.ts";

const PATTERNS = new Set([
  "*",
  ...Object.entries(EVENT_FAMILIES).flatMap(([family, verbs]) => ["*", ...verbs].map((verb) => `${family}.${verb}`)),
]);

export const NoticeFormat = z.enum(["ntfy", "slack"]);
export type NoticeFormat = z.output<typeof NoticeFormat>;

const Format = NoticeFormat.optional().describe(
  "Sends notices for a person to read, in place of JSON events. Those of a restore and of a failed backup are sent whatever `events` holds",
);

export const NewWebhook = body({
  url: z.string().max(2000),
  format: Format,
  events: list(
    z
      .string()
      .refine(
        (event) => PATTERNS.has(event),
        'must be "*", an event such as "agent.lock", or a family such as "entry.*"',
      ),
    PATTERNS.size,
  ).refine((events) => events.length > 0, "must name an event"),
});
export type NewWebhook = z.output<typeof NewWebhook>;

export const WebhookTest = z.object({
  delivered: z.boolean(),
  result: z.string().describe("The receiver's status code, or the reason why there was none"),
});
export type WebhookTest = z.output<typeof WebhookTest>;

export const Webhook = z.object({
  id: Id,
  url: z.string().describe("A list gives only its origin, since the rest may be a credential"),
  format: Format,
  events: z.array(z.string()),
  created_at: Time,
  last_delivery: WebhookTest.extend({ at: Time }).optional().describe("The latest attempt, which may be a test"),
});
export type Webhook = z.output<typeof Webhook>;

export const WebhookWithSecret = Webhook.extend({ secret: z.string().describe("Shown once") });
export type WebhookWithSecret = z.output<typeof WebhookWithSecret>;

export const Delivery = z.object({
  id: Id,
  webhook_id: Id,
  event: z.string(),
  status: z.enum(["pending", "delivered", "failed"]),
  attempts: z.int(),
  next_at: Time.nullable(),
  last_result: z.string().nullable(),
  created_at: Time,
});
export type Delivery = z.output<typeof Delivery>;

export const DeliveryQuery = PageQuery.extend({ status: Delivery.shape.status.optional() });
export type DeliveryQuery = z.output<typeof DeliveryQuery>;
