import { AuditQuery, AuditRecord, ChangeRecord, Exposure, UnusedGrants } from "../../protocol/wire/audit.ts";
import { IdParams, PageQuery } from "../../protocol/wire/common.ts";
import { Delivery, DeliveryQuery, NewWebhook, Webhook, WebhookWithSecret } from "../../protocol/wire/webhooks.ts";
import { listAudit, listChanges } from "../../vault/audit/disclosures.ts";
import { listExposure, listUnusedGrants } from "../../vault/reports/exposure.ts";
import { createWebhook, listDeliveries, listWebhooks, redeliver, removeWebhook } from "../../vault/webhooks/manage.ts";
import { listRoute, type Route, route } from "../route.ts";

export const AUDIT_ROUTES: readonly Route[] = [
  listRoute(
    {
      path: "/api/audit",
      access: "admin",
      action: "audit.list",
      summary: "The audit log, newest first",
      query: AuditQuery,
      reply: AuditRecord,
      cursor: "before",
    },
    (gate, { query }) => listAudit(gate, query),
  ),
  listRoute(
    {
      path: "/api/changes",
      access: "admin",
      action: "audit.changes",
      summary: "The change log, with the tap behind each change",
      query: PageQuery,
      reply: ChangeRecord,
    },
    (gate, { query }) => listChanges(gate, query),
  ),
  listRoute(
    {
      path: "/api/agents/:id/exposure",
      access: "admin",
      action: "agent.exposure",
      summary: "What an agent has seen or used, also after its deletion",
      params: IdParams,
      query: PageQuery,
      reply: Exposure,
    },
    (gate, { params, query }) => listExposure(gate, params.id, query),
  ),
  listRoute(
    {
      path: "/api/unused-grants",
      access: "admin",
      action: "audit.unused",
      summary: "Entries with a scope that no holder has used for 30 days",
      query: PageQuery,
      reply: UnusedGrants,
    },
    (gate, { query }) => listUnusedGrants(gate, query),
  ),
  route(
    {
      method: "POST",
      path: "/api/webhooks",
      access: "signed",
      action: "webhook.create",
      summary: "Create a webhook",
      body: NewWebhook,
      status: 201,
      reply: WebhookWithSecret,
    },
    (signed, { body }) => createWebhook(signed, body),
  ),
  listRoute(
    {
      path: "/api/webhooks",
      access: "admin",
      action: "webhook.list",
      summary: "List the webhooks",
      query: PageQuery,
      reply: Webhook,
    },
    (gate, { query }) => listWebhooks(gate, query),
  ),
  route(
    {
      method: "DELETE",
      path: "/api/webhooks/:id",
      access: "signed",
      action: "webhook.delete",
      summary: "Delete a webhook and its deliveries",
      params: IdParams,
      status: 204,
    },
    (signed, { params }) => removeWebhook(signed, params.id),
  ),
  listRoute(
    {
      path: "/api/webhooks/:id/deliveries",
      access: "admin",
      action: "webhook.deliveries",
      summary: "List a webhook's deliveries",
      params: IdParams,
      query: DeliveryQuery,
      reply: Delivery,
    },
    (gate, { params, query }) => listDeliveries(gate, params.id, query),
  ),
  route(
    {
      method: "POST",
      path: "/api/deliveries/:id/redeliver",
      access: "signed",
      action: "webhook.redeliver",
      summary: "Send a delivery again",
      params: IdParams,
      reply: Delivery,
    },
    (signed, { params }) => redeliver(signed, params.id),
  ),
];
