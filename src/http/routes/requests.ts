import { toUtf8 } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { IdParams, PageQuery } from "../../protocol/wire/common.ts";
import { Approval, Lease, NewRequest, RequestQuery, VaultRequest } from "../../protocol/wire/requests.ts";
import { approveRequest, denyRequest, parkedBinding, type Runnable } from "../../vault/requests/approve.ts";
import { createRequest, getRequest, listRequests } from "../../vault/requests/create.ts";
import { listLeases, revokeLease } from "../../vault/requests/leases.ts";
import { inputOf } from "../input.ts";
import { listRoute, type Route, route } from "../route.ts";

/** Room for what a request wraps around the body that it parks. */
const WRAPPING_BYTES = 4096;

/** Any signed route among `others` can be parked. An approval cannot. */
export function requestRoutes(others: readonly Route[]): Route[] {
  const leaseRoutes = [
    listRoute(
      {
        path: "/api/leases",
        access: "admin",
        action: "lease.list",
        summary: "List the live leases",
        query: PageQuery,
        reply: Lease,
      },
      (gate, { query }) => listLeases(gate, query),
    ),
    route(
      {
        method: "DELETE",
        path: "/api/leases/:id",
        access: "signed",
        action: "lease.revoke",
        summary: "End a lease early",
        params: IdParams,
        status: 204,
      },
      (signed, { params }) => revokeLease(signed, params.id),
    ),
  ];
  const match = (method: string, path: string, body: string): Runnable =>
    matchParked([...others, ...leaseRoutes], method, path, body);
  return [
    route(
      {
        method: "POST",
        path: "/api/requests",
        access: "token",
        action: "request.create",
        summary: "Ask for access to entries; or, as an admin, park a change for a tap",
        body: NewRequest,
        maxBodyBytes: LIMITS.importBytes + WRAPPING_BYTES,
        status: 201,
        reply: VaultRequest,
      },
      (gate, { body }) => createRequest(gate, body, match),
    ),
    listRoute(
      {
        path: "/api/requests",
        access: "admin",
        action: "request.list",
        summary: "List the requests",
        query: RequestQuery,
        reply: VaultRequest,
      },
      (gate, { query }) => listRequests(gate, query),
    ),
    route(
      {
        method: "GET",
        path: "/api/requests/:id",
        access: "token",
        action: "request.read",
        summary: "Get a request, as its maker or an admin",
        params: IdParams,
        reply: VaultRequest,
      },
      (gate, { params }) => getRequest(gate, params.id),
    ),
    route(
      {
        method: "POST",
        path: "/api/requests/:id/approve",
        access: "signed",
        action: "request.approve",
        summary: "Grant a lease, or run a parked change with a tap that is bound to it",
        params: IdParams,
        body: Approval,
        reply: VaultRequest,
        boundTo: (gate, { id }) => parkedBinding(gate, Number(id) || 0),
      },
      (signed, { params, body }) => approveRequest(signed, params.id, body, match),
    ),
    route(
      {
        method: "POST",
        path: "/api/requests/:id/deny",
        access: "admin",
        action: "request.deny",
        summary: "Deny a request",
        params: IdParams,
        reply: VaultRequest,
      },
      (gate, { params }) => denyRequest(gate, params.id),
    ),
    ...leaseRoutes,
  ];
}

function matchParked(routes: readonly Route[], method: string, path: string, body: string): Runnable {
  const url = new URL(path, "http://parked");
  for (const one of routes.filter((other) => other.access === "signed" && other.method === method)) {
    const found = new RegExp(`^${one.path.replace(/:(\w+)/g, "(?<$1>[^/]+)")}$`).exec(url.pathname);
    if (!found) continue;
    const [bytes, most] = [toUtf8(body), one.maxBodyBytes ?? LIMITS.bodyBytes];
    if (bytes.length > most)
      throw new VaultError("too_large", `body: is over that route's limit of ${most / 2 ** 20} MiB.`);
    const input = inputOf(one, url, { ...found.groups }, bytes);
    return { status: one.status ?? 200, run: (signed) => one.handle(signed, input) };
  }
  throw new VaultError("bad_request", "path: no signed route that can be parked has this method and path.");
}
