import { IdParams, PageQuery } from "../../protocol/wire/common.ts";
import { Lease } from "../../protocol/wire/requests.ts";
import { listLeases, revokeLease } from "../../vault/requests/leases.ts";
import { listRoute, type Route, signedRoute } from "../route.ts";

export const LEASE_ROUTES: readonly Route[] = [
  listRoute({
    path: "/api/leases",
    access: "admin",
    action: "lease.list",
    summary: "List the live leases",
    query: PageQuery,
    reply: Lease,
    handle: (gate, { query }) => listLeases(gate, query),
  }),
  signedRoute({
    action: "lease.revoke",
    summary: "End a lease early",
    params: IdParams,
    status: 204,
    handle: (tap, { params }) => revokeLease(tap, params.id),
  }),
];
