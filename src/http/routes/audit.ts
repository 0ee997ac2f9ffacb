import {
  AuditQuery,
  AuditRecord,
  AuditRetention,
  ChangeHead,
  ChangeRecord,
  Exposure,
  ExposureDone,
  UnusedShares,
} from "../../protocol/wire/audit.ts";
import { IdParams, PageQuery } from "../../protocol/wire/common.ts";
import { describeHead, describeRetention, listAudit, listChanges } from "../../vault/reports/activity.ts";
import { listExposure, listLeaks, markExposureDone } from "../../vault/reports/exposure.ts";
import { listUnusedShares } from "../../vault/reports/unused-shares.ts";
import { listRoute, type Route, route, signedRoute } from "../route.ts";

export const AUDIT_ROUTES: readonly Route[] = [
  listRoute({
    path: "/api/audit",
    access: "admin",
    action: "audit.list",
    summary: "The audit log, newest first",
    query: AuditQuery,
    reply: AuditRecord,
    cursor: "before",
    handle: (gate, { query }) => listAudit(gate, query),
  }),
  route({
    method: "GET",
    path: "/api/audit/retention",
    access: "admin",
    action: "audit.retention",
    summary: "How far back the audit log has every read",
    reply: AuditRetention,
    handle: describeRetention,
  }),
  listRoute({
    path: "/api/changes",
    access: "admin",
    action: "audit.changes",
    summary: "The change log, with the tap behind each change",
    query: PageQuery,
    reply: ChangeRecord,
    handle: (gate, { query }) => listChanges(gate, query),
  }),
  route({
    method: "GET",
    path: "/api/changes/head",
    access: "admin",
    action: "audit.head",
    summary: "The number of the latest change",
    reply: ChangeHead,
    handle: describeHead,
  }),
  listRoute({
    path: "/api/agents/:id/exposure",
    access: "admin",
    action: "agent.exposure",
    summary: "What an agent has seen or used, also after its deletion",
    params: IdParams,
    query: PageQuery,
    reply: Exposure,
    handle: (gate, { params, query }) => listExposure(gate, params.id, query),
  }),
  listRoute({
    path: "/api/leaks",
    access: "admin",
    action: "audit.leaks",
    summary: "The entries of which a scan has found a value in a file",
    query: PageQuery,
    reply: Exposure,
    handle: (gate, { query }) => listLeaks(gate, query),
  }),
  signedRoute({
    action: "exposure.done",
    summary: "Take an entry off an agent's list to rotate, or off the list of leaks",
    params: IdParams,
    body: ExposureDone,
    status: 204,
    handle: (tap, { params, body }) => markExposureDone(tap, params.id, body),
  }),
  listRoute({
    path: "/api/unused-grants",
    access: "admin",
    action: "audit.unused",
    summary: "Entries with a scope that no holder has used for 30 days",
    query: PageQuery,
    reply: UnusedShares,
    handle: (gate, { query }) => listUnusedShares(gate, query),
  }),
];
