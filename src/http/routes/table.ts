// The route table. Each file in this folder declares the routes of one resource, with their access levels, and this one
// joins them. A route that is not in the table is not served.

import * as z from "zod";
import { Status } from "../../protocol/wire/common.ts";
import { vaultStatus } from "../../vault/lifecycle/open.ts";
import { openApiDocument } from "../openapi.ts";
import { type Route, route } from "../route.ts";
import { AGENT_ROUTES } from "./agents.ts";
import { AUDIT_ROUTES } from "./audit.ts";
import { BACKUP_ROUTES } from "./backup.ts";
import { AWS_ROUTE, BROKER_ROUTE, LOGIN_ROUTES, TRIAL_ROUTE } from "./broker.ts";
import { ENTRY_ROUTES } from "./entries.ts";
import { IDENTITY_ROUTES } from "./identities.ts";
import { KEY_ROUTES } from "./keys.ts";
import { LEASE_ROUTES } from "./leases.ts";
import { MCP_ROUTE } from "./mcp.ts";
import { PAIRING_ROUTES } from "./pairings.ts";
import { REGISTRATION_ROUTES } from "./registration.ts";
import { requestRoutes } from "./requests.ts";
import { SCAN_ROUTES } from "./scan.ts";
import { WEBHOOK_ROUTES } from "./webhooks.ts";

const RESOURCE_ROUTES = [
  ...KEY_ROUTES,
  ...ENTRY_ROUTES,
  ...AGENT_ROUTES,
  ...REGISTRATION_ROUTES,
  ...IDENTITY_ROUTES,
  ...AUDIT_ROUTES,
  ...WEBHOOK_ROUTES,
  ...LEASE_ROUTES,
  ...BACKUP_ROUTES,
];

/** The app and the OpenAPI document are built from this. test/api/access-matrix.test.ts fails if it lacks a row for one. */
export const ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: "/api/status",
    access: "public",
    action: "vault.status",
    summary: "Whether the vault is ready",
    reply: Status,
    handle: vaultStatus,
  }),
  route({
    method: "GET",
    path: "/api/openapi.json",
    access: "public",
    action: "vault.openapi",
    summary: "This document",
    reply: z.looseObject({}),
    handle: async (vault) => openApiDocument(ROUTES, vault.config.origin),
  }),
  ...RESOURCE_ROUTES,
  ...requestRoutes(RESOURCE_ROUTES, PAIRING_ROUTES),
  ...PAIRING_ROUTES,
  ...SCAN_ROUTES,
  TRIAL_ROUTE,
  AWS_ROUTE,
  ...LOGIN_ROUTES,
  BROKER_ROUTE,
  MCP_ROUTE,
];
