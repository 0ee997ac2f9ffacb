import { IdParams, PageQuery } from "../../protocol/wire/common.ts";
import {
  Delivery,
  DeliveryQuery,
  NewWebhook,
  Webhook,
  WebhookTest,
  WebhookWithSecret,
} from "../../protocol/wire/webhooks.ts";
import {
  checkNewWebhook,
  createWebhook,
  listDeliveries,
  listWebhooks,
  redeliver,
  removeWebhook,
  testWebhook,
} from "../../vault/webhooks/manage.ts";
import { listRoute, type Route, route, signedRoute } from "../route.ts";

export const WEBHOOK_ROUTES: readonly Route[] = [
  signedRoute({
    action: "webhook.create",
    summary: "Create a webhook",
    body: NewWebhook,
    status: 201,
    reply: WebhookWithSecret,
    check: (config, { body }) => checkNewWebhook(config, body),
    handle: (tap, { body }) => createWebhook(tap, body),
  }),
  listRoute({
    path: "/api/webhooks",
    access: "admin",
    action: "webhook.list",
    summary: "List the webhooks",
    query: PageQuery,
    reply: Webhook,
    handle: (gate, { query }) => listWebhooks(gate, query),
  }),
  signedRoute({
    action: "webhook.delete",
    summary: "Delete a webhook and its deliveries",
    params: IdParams,
    status: 204,
    handle: (tap, { params }) => removeWebhook(tap, params.id),
  }),
  route({
    method: "POST",
    path: "/api/webhooks/:id/test",
    access: "admin",
    action: "webhook.test",
    summary: "Send a test message now",
    params: IdParams,
    reply: WebhookTest,
    handle: (gate, { params }) => testWebhook(gate, params.id),
  }),
  listRoute({
    path: "/api/webhooks/:id/deliveries",
    access: "admin",
    action: "webhook.deliveries",
    summary: "List a webhook's deliveries",
    params: IdParams,
    query: DeliveryQuery,
    reply: Delivery,
    handle: (gate, { params, query }) => listDeliveries(gate, params.id, query),
  }),
  signedRoute({
    action: "webhook.redeliver",
    summary: "Send a delivery again",
    params: IdParams,
    reply: Delivery,
    handle: (tap, { params }) => redeliver(tap, params.id),
  }),
];
