// Every request to a route passes through here, in the same three steps:
//   1. Authenticate: whose token is it?
//   2. Authorise: is the caller at the route's access level, and does a signed route have its tap?
//   3. Validate the input against the route's schemas, and call its handler.
//
// Because input comes last, a caller that may not use a route gets the same refusal whatever it sent.

import type { Binding } from "../protocol/binding.ts";
import { ASSERTION_HEADER, CHALLENGE_HEADER } from "../protocol/binding.ts";
import { type Bytes, sha256Hex } from "../protocol/bytes.ts";
import { VaultError } from "../protocol/errors.ts";
import { CHANGE_ID_HEADER } from "../protocol/headers.ts";
import { LIMITS } from "../protocol/limits.ts";
import { Gate } from "../vault/access/gate.ts";
import { VerifiedTap } from "../vault/access/tap.ts";
import { recordRefusal, targetOfName } from "../vault/audit/refusals.ts";
import { changeIdOf, runOnce } from "../vault/changes/replies.ts";
import type { Vault } from "../vault/core/context.ts";
import type { Page } from "../vault/core/page.ts";
import { requireSandbox } from "../vault/entries/sandbox.ts";
import { inputOf } from "./input.ts";
import { bearerToken, readBody } from "./request.ts";
import { jsonResponse, nextLink, withApiHeaders } from "./response.ts";
import type { Input, RouteRequest } from "./route.ts";
import { isRawRoute } from "./route.ts";

/** Long enough that it cannot be guessed, if it is random. A UUID fits. */
const CHANGE_ID = /^[\w-]{22,128}$/;

export async function dispatch(
  vault: Vault,
  matched: Pick<RouteRequest, "route" | "request" | "params" | "self">,
): Promise<Response> {
  const call = routeRequestOf(matched);
  const { route } = call;
  const result = route.access === "public" ? await handlePublic(vault, call) : await handleWithGate(vault, call);

  if (isRawRoute(route) || result instanceof Response) return withApiHeaders(result as Response);
  if (!route.cursor) return jsonResponse(route.status ?? 200, result);
  const { items, next } = result as Page<unknown>;
  return jsonResponse(200, items, nextLink(call.url, route.cursor, next));
}

function routeRequestOf(matched: Pick<RouteRequest, "route" | "request" | "params" | "self">): RouteRequest {
  const { route, request } = matched;
  let bytes: Promise<Bytes> | undefined;
  return {
    ...matched,
    url: new URL(request.url),
    token: (route.tokenOf ?? bearerToken)(request) ?? keyHeaderOf(matched),
    body(maxBytes = route.maxBodyBytes ?? LIMITS.bodyBytes) {
      bytes ??= readBody(request, maxBytes);
      return bytes;
    },
  };
}

function handlePublic(vault: Vault, call: RouteRequest): Promise<unknown> {
  return handleOnce(vault, undefined, call, async () => call.route.handle(vault, await readInput(call)));
}

/** If the request has a change id, and that change has been made, this returns its reply and does not call `handle`. */
async function handleOnce(
  vault: Vault,
  gate: Gate | undefined,
  call: RouteRequest,
  handle: () => Promise<unknown>,
): Promise<unknown> {
  const { route, request, url, token = "" } = call;
  const given = route.takesChangeId ? request.headers.get(CHANGE_ID_HEADER) : null;
  if (given === null) return handle();
  if (!CHANGE_ID.test(given)) {
    await gate?.caller();
    throw new VaultError("bad_request", `${CHANGE_ID_HEADER}: must be 22 to 128 random letters, digits, - or _.`);
  }

  const identity = [given, token, keyHeaderOf(call), request.method, url.pathname + url.search];
  const change = { id: await changeIdOf(vault, identity), bodyDigest: async () => sha256Hex(await call.body()) };
  return runOnce(vault, change, gate, handle);
}

/** Handles a route that needs a token, and logs the refusal if a known agent is turned away. */
async function handleWithGate(vault: Vault, call: RouteRequest): Promise<unknown> {
  const { route, request } = call;
  const isSandboxWrite = route.inSandbox !== undefined && !request.headers.has(ASSERTION_HEADER);
  const level = route.access === "token" || isSandboxWrite ? "token" : "admin";
  const gate = await Gate.for(vault, level, call.token);
  try {
    return await handleOnce(vault, gate, call, () => {
      if (isSandboxWrite) return handleInSandbox(gate, call);
      if (route.access === "signed") return handleWithTap(gate as Gate<"admin">, call);
      return handleWithToken(gate, call);
    });
  } catch (error) {
    const isRefusal = error instanceof VaultError && (error.code === "forbidden" || error.code === "rate_limited");
    if (isRefusal && gate.authenticatedAs) {
      const { reason = null, entryId = entryIdOf(call), entryName } = error.details;
      await recordRefusal(vault, {
        agentId: gate.authenticatedAs.id,
        action: route.action,
        entryId,
        ...(await targetOfName(vault.keys, entryName)),
        reason,
      });
    }
    throw error;
  }
}

/**
 * To save a round trip, the gate looks the caller up along with the handler's first read. So here the input is parsed
 * before the token is checked. The caller sees the usual order all the same: no answer or error leaves until the lookup
 * has been made, and a refusal of the caller replaces any other error.
 */
async function handleWithToken(gate: Gate, call: RouteRequest): Promise<unknown> {
  const { route } = call;
  let result: unknown;
  try {
    if ((route.maxBodyBytes ?? 0) > LIMITS.bodyBytes) {
      // Only an admin can make the vault read a large body. Anyone else's is read now, under the usual limit.
      const { admin } = await gate.caller();
      if (!admin) await call.body(LIMITS.bodyBytes);
    }
    const input = isRawRoute(route) ? call : await readInput(call);
    result = await route.handle(gate, input);
  } catch (error) {
    if (!gate.lookupAttempted) await gate.caller();
    throw error;
  }
  await gate.caller();
  return result;
}

async function handleWithTap(gate: Gate<"admin">, call: RouteRequest): Promise<unknown> {
  const { headers } = call.request;
  const tap = await VerifiedTap.verify(gate, {
    challengeId: headers.get(CHALLENGE_HEADER) ?? undefined,
    assertion: headers.get(ASSERTION_HEADER) ?? undefined,
    binding: () => bindingOf(gate, call),
  });
  return call.route.handle(tap, await readInput(call));
}

/** Returns what the tap must be bound to. That is the request itself, unless the route says otherwise. */
async function bindingOf(gate: Gate, { route, request, url, params, body }: RouteRequest): Promise<Binding> {
  const other = await route.boundTo?.(gate, params);
  if (other) return other;
  return { method: request.method, path: url.pathname + url.search, body_sha256: await sha256Hex(await body()) };
}

async function handleInSandbox(gate: Gate, call: RouteRequest): Promise<unknown> {
  requireSandbox(gate, await gate.caller());
  const input = await readInput(call);
  // The route's own declaration typed this handler's input, and the table has since lost those types.
  return call.route.inSandbox?.(gate, input as never);
}

async function readInput(call: RouteRequest): Promise<Input> {
  const { route, url, params } = call;
  const body = route.method === "GET" ? undefined : await call.body();
  return inputOf(route, url, params, body, keyHeaderOf(call));
}

function keyHeaderOf({ route, request }: Pick<RouteRequest, "route" | "request">): string | undefined {
  if (!route.header) return undefined;
  return request.headers.get(route.header) ?? undefined;
}

/** Returns the entry that the path names, if it names one, so that a refusal can be logged against it. */
function entryIdOf({ route, params }: RouteRequest): number | null {
  const namesEntry = route.action.startsWith("entry.") && /^\d{1,15}$/.test(params.id ?? "");
  return namesEntry ? Number(params.id) : null;
}
