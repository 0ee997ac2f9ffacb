// The one wrapper around every route. It authenticates, then authorises, then validates: a caller that may
// not use a route gets the same refusal whatever its input.

import { ASSERTION_HEADER, CHALLENGE_HEADER } from "../protocol/binding.ts";
import { type Bytes, sha256Hex } from "../protocol/bytes.ts";
import { VaultError } from "../protocol/errors.ts";
import { LIMITS } from "../protocol/limits.ts";
import { Gate } from "../vault/access/gate.ts";
import { VerifiedTap } from "../vault/access/tap.ts";
import { recordRefusal } from "../vault/audit/disclosures.ts";
import type { Vault } from "../vault/core/context.ts";
import type { Page } from "../vault/core/page.ts";
import { requireSandbox } from "../vault/entries/sandbox.ts";
import { inputOf } from "./input.ts";
import { bearerToken, readBody } from "./request.ts";
import { jsonResponse, nextLink, withApiHeaders } from "./response.ts";
import type { Input, RouteRequest } from "./route.ts";

export async function dispatch(
  vault: Vault,
  arrival: Pick<RouteRequest, "route" | "request" | "params" | "self">,
): Promise<Response> {
  const { route, request } = arrival;
  let bytes: Promise<Bytes> | undefined;
  const body = (most = route.maxBodyBytes ?? LIMITS.bodyBytes): Promise<Bytes> => (bytes ??= readBody(request, most));
  const token = bearerToken(request) ?? (route.header && request.headers.get(route.header)) ?? undefined;
  const call: RouteRequest = { ...arrival, url: new URL(request.url), token, body };

  const result =
    route.access === "public" ? await route.handle(vault, await readInput(call)) : await gated(vault, call);
  if (route.methods) return withApiHeaders(result as Response);
  if (!route.cursor) return jsonResponse(route.status ?? 200, result);
  const { items, next } = result as Page<unknown>;
  return jsonResponse(200, items, nextLink(call.url, route.cursor, next));
}

async function gated(vault: Vault, call: RouteRequest): Promise<unknown> {
  const { route } = call;
  const untapped = route.inSandbox !== undefined && !call.request.headers.has(ASSERTION_HEADER);
  const gate = await Gate.for(vault, route.access === "token" || untapped ? "token" : "admin", call.token);
  try {
    if (untapped) return await withCapability(gate, call);
    return await (route.access === "signed" ? withTap(gate as Gate<"admin">, call) : withToken(gate, call));
  } catch (error) {
    if (error instanceof VaultError && ["forbidden", "rate_limited"].includes(error.code) && gate.authenticatedAs) {
      const { reason = null, entryId = entryIdOf(call) } = error.details;
      await recordRefusal(vault, {
        agentId: gate.authenticatedAs.id,
        action: route.action,
        entryId,
        target: null,
        reason,
      });
    }
    throw error;
  }
}

/**
 * The caller's lookup travels with the handler's first read, so the input has to be parsed before it. Nothing
 * is answered until the lookup has been made, though, and its refusal comes ahead of any other.
 */
async function withToken(gate: Gate, call: RouteRequest): Promise<unknown> {
  let result: unknown;
  try {
    // Only an admin gets to make the vault read a large body.
    if (call.route.maxBodyBytes && !(await gate.caller()).admin) await call.body(LIMITS.bodyBytes);
    result = await call.route.handle(gate, call.route.methods ? call : await readInput(call));
  } catch (error) {
    if (!gate.lookupAttempted) await gate.caller();
    throw error;
  }
  await gate.caller();
  return result;
}

async function withTap(gate: Gate<"admin">, call: RouteRequest): Promise<unknown> {
  const { request, url } = call;
  const signed = await VerifiedTap.verify(gate, {
    challengeId: request.headers.get(CHALLENGE_HEADER) ?? undefined,
    assertion: request.headers.get(ASSERTION_HEADER) ?? undefined,
    binding: async () =>
      (await call.route.boundTo?.(gate, call.params)) ?? {
        method: request.method,
        path: url.pathname + url.search,
        body_sha256: await sha256Hex(await call.body()),
      },
  });
  return call.route.handle(signed, await readInput(call));
}

async function withCapability(gate: Gate, call: RouteRequest): Promise<unknown> {
  requireSandbox(gate, await gate.caller());
  return call.route.inSandbox?.(gate, (await readInput(call)) as never);
}

async function readInput({ route, request, url, params, body }: RouteRequest): Promise<Input> {
  const header = route.header && request.headers.get(route.header);
  return inputOf(route, url, params, route.method === "GET" ? undefined : await body(), header ?? "");
}

function entryIdOf({ route, params }: RouteRequest): number | null {
  return route.action.startsWith("entry.") && /^\d{1,15}$/.test(params.id ?? "") ? Number(params.id) : null;
}
