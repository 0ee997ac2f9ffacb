import { toUtf8 } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { matchSignedRoute } from "../../protocol/signed-routes.ts";
import { IdParams, PageQuery } from "../../protocol/wire/common.ts";
import {
  Approval,
  ApprovalQuery,
  ChangeToCheck,
  Denial,
  NewRequest,
  RequestQuery,
  VaultRequest,
} from "../../protocol/wire/requests.ts";
import type { VaultConfig } from "../../vault/core/config.ts";
import { approveRequest, denyRequest, parkedBinding } from "../../vault/requests/approve.ts";
import {
  createRequest,
  getRequest,
  getRequestByResultKey,
  listOwnRequests,
  listRequests,
} from "../../vault/requests/create.ts";
import type { PrepareChange, RunnableChange } from "../../vault/requests/parked-body.ts";
import { inputOf } from "../input.ts";
import { listRoute, type Route, route, signedRoute } from "../route.ts";

/** Room for what a request wraps around the body that it parks. */
const WRAPPING_BYTES = 4096;

/**
 * Any signed route among `parkable` can be parked. The approval route is not among them, so an approval cannot be. Those
 * among `unparkable` can still have their input checked.
 */
export function requestRoutes(parkable: readonly Route[], unparkable: readonly Route[]): Route[] {
  const prepare: PrepareChange = (method, path, body) => matchParked(parkable, method, path, body);
  const routes: Route[] = [
    route({
      method: "POST",
      path: "/api/requests",
      access: "token",
      action: "request.create",
      summary: "Ask for access to entries; or, as an admin, park a change for a tap",
      takesChangeId: true,
      body: NewRequest,
      maxBodyBytes: LIMITS.importBytes + WRAPPING_BYTES,
      status: 201,
      reply: VaultRequest,
      handle: (gate, { body }) => createRequest(gate, body, prepare),
    }),
    listRoute({
      path: "/api/requests",
      access: "admin",
      action: "request.list",
      summary: "List the requests",
      query: RequestQuery,
      reply: VaultRequest,
      handle: (gate, { query }) => listRequests(gate, query),
    }),
    listRoute({
      path: "/api/own-requests",
      access: "token",
      action: "request.list_own",
      summary: "List the requests that this agent made",
      query: PageQuery,
      reply: VaultRequest,
      handle: (gate, { query }) => listOwnRequests(gate, query),
    }),
    route({
      method: "GET",
      path: "/api/requests/:id",
      access: "token",
      action: "request.read",
      summary: "Get a request, as its maker or an admin",
      takesChangeId: true,
      params: IdParams,
      reply: VaultRequest,
      handle: (gate, { params }) => getRequest(gate, params.id),
    }),
    route({
      method: "POST",
      path: "/api/requests/:id/result",
      access: "public",
      action: "request.result",
      summary: "Get the result of a parked change that replaced its maker's token, with its result_key",
      header: "X-API-Key",
      takesChangeId: true,
      params: IdParams,
      reply: VaultRequest,
      handle: (vault, { params, header }) => getRequestByResultKey(vault, params.id, header),
    }),
    signedRoute({
      action: "request.approve",
      summary: "Grant a lease or a brokered call, or run a parked change with a tap that is bound to it",
      params: IdParams,
      query: ApprovalQuery,
      body: Approval,
      reply: VaultRequest,
      boundTo: (gate, { id }) => parkedBinding(gate, /^\d{1,15}$/.test(id ?? "") ? Number(id) : 0),
      handle: (tap, { params, query, body }) => approveRequest(tap, params.id, { ...body, ...query }, prepare),
    }),
    route({
      method: "POST",
      path: "/api/requests/:id/deny",
      access: "admin",
      action: "request.deny",
      summary: "Deny a request, or take back a grant for a call",
      params: IdParams,
      body: Denial,
      reply: VaultRequest,
      handle: (gate, { params, body }) => denyRequest(gate, params.id, body),
    }),
    route({
      method: "POST",
      path: "/api/check",
      access: "admin",
      action: "request.check",
      summary: "Check a change as far as can be done before tapping for it; nothing is stored",
      body: ChangeToCheck,
      maxBodyBytes: LIMITS.importBytes + WRAPPING_BYTES,
      status: 204,
      async handle(gate, { body: { method, path, body } }) {
        await gate.caller();
        const signed = [...parkable, ...unparkable, ...routes].filter(({ access }) => access === "signed");
        await matchParked(signed, method, path, JSON.stringify(body ?? {})).check(gate.vault.config);
      },
    }),
  ];
  return routes;
}

/** Finds a parked change's route, and checks its input just as `dispatch` would. */
function matchParked(
  routes: readonly Route[],
  method: string,
  path: string,
  body: string,
): RunnableChange & { check(config: VaultConfig): unknown } {
  const match = matchSignedRoute(method, path);
  const target = routes.find(({ action }) => action === match?.action);
  if (!match || !target) {
    throw new VaultError("bad_request", "path: no signed route that can be parked has this method and path.");
  }
  const bytes = toUtf8(body);
  const maxBytes = target.maxBodyBytes ?? LIMITS.bodyBytes;
  if (bytes.length > maxBytes) {
    throw new VaultError("too_large", `body: is over that route's limit of ${maxBytes / 2 ** 20} MiB.`);
  }
  const input = inputOf(target, new URL(path, "http://parked"), match.params, bytes);
  return {
    status: target.status ?? 200,
    run: (tap) => target.handle(tap, input),
    check: (config) => target.check?.(config, input as never),
  };
}
