import * as z from "zod";
import { AuditQuery, AuditRecord } from "../../protocol/wire/audit.ts";
import { Status } from "../../protocol/wire/common.ts";
import { listAudit } from "../../vault/audit.ts";
import { vaultStatus } from "../../vault/open.ts";
import { openApiDocument } from "../openapi.ts";
import { listRoute, type Route, route } from "../route.ts";
import { AGENT_ROUTES } from "./agents.ts";
import { ENTRY_ROUTES } from "./entries.ts";
import { KEY_ROUTES } from "./keys.ts";
import { MCP_ROUTE } from "./mcp.ts";
import { REGISTRATION_ROUTES } from "./registration.ts";

/** Every route there is. The app, the OpenAPI document and the access matrix all come from this table. */
export const ROUTES: readonly Route[] = [
  route(
    {
      method: "GET",
      path: "/api/status",
      access: "public",
      action: "vault.status",
      summary: "Whether the vault is ready",
      reply: Status,
    },
    vaultStatus,
  ),
  route(
    {
      method: "GET",
      path: "/api/openapi.json",
      access: "public",
      action: "vault.openapi",
      summary: "This document",
      reply: z.looseObject({}),
    },
    async (vault) => openApiDocument(ROUTES, vault.config.origin),
  ),
  ...KEY_ROUTES,
  ...ENTRY_ROUTES,
  ...AGENT_ROUTES,
  ...REGISTRATION_ROUTES,
  MCP_ROUTE,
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
];
