// The one wrapper around every route. It authenticates, then authorises, then validates: a caller that may
// not use a route gets the same refusal whatever its input.
import { ASSERTION_HEADER, CHALLENGE_HEADER } from "../protocol/binding.ts";
import { type Bytes, sha256Hex } from "../protocol/bytes.ts";
import { VaultError } from "../protocol/errors.ts";
import { parseJson } from "../protocol/json.ts";
import { LIMITS } from "../protocol/limits.ts";
import { EmptyBody, validate } from "../protocol/wire/common.ts";
import { recordRefusal } from "../vault/audit.ts";
import { Gate } from "../vault/gate.ts";
import { Signed } from "../vault/keys/tap.ts";
import type { Vault } from "../vault/open.ts";
import type { Page } from "../vault/page.ts";
import { bearerToken, queryOf, readBody } from "./request.ts";
import { jsonResponse, nextLink, withApiHeaders } from "./response.ts";
import type { Call, Input } from "./route.ts";

export async function serve(
  vault: Vault,
  arrival: Pick<Call, "route" | "request" | "params" | "self">,
): Promise<Response> {
  const { route, request } = arrival;
  let bytes: Promise<Bytes> | undefined;
  const body = (): Promise<Bytes> => (bytes ??= readBody(request, route.maxBodyBytes ?? LIMITS.bodyBytes));
  const call: Call = { ...arrival, url: new URL(request.url), token: bearerToken(request), body };

  const result = route.access === "public" ? await route.handle(vault, await inputOf(call)) : await gated(vault, call);
  if (route.methods) return withApiHeaders(result as Response);
  if (!route.cursor) return jsonResponse(route.status ?? 200, result);
  const { items, next } = result as Page<unknown>;
  return jsonResponse(200, items, nextLink(call.url, route.cursor, next));
}

async function gated(vault: Vault, call: Call): Promise<unknown> {
  const { route } = call;
  const gate = await Gate.for(vault, route.access === "token" ? "token" : "admin", call.token);
  try {
    return await (route.access === "signed" ? withTap(gate as Gate<"admin">, call) : withToken(gate, call));
  } catch (error) {
    if (error instanceof VaultError && error.code === "forbidden" && gate.identified) {
      const { reason = null, entryId = entryIdOf(call) } = error.details;
      await recordRefusal(vault, { agentId: gate.identified.id, action: route.action, entryId, target: null, reason });
    }
    throw error;
  }
}

/**
 * The caller's lookup travels with the handler's first read, so the input has to be parsed before it. Nothing
 * is answered until the lookup has been made, though, and its refusal comes ahead of any other.
 */
async function withToken(gate: Gate, call: Call): Promise<unknown> {
  let result: unknown;
  try {
    result = await call.route.handle(gate, call.route.methods ? call : await inputOf(call));
  } catch (error) {
    if (!gate.consulted) await gate.caller();
    throw error;
  }
  await gate.caller();
  return result;
}

async function withTap(gate: Gate<"admin">, call: Call): Promise<unknown> {
  const { request, url } = call;
  const signed = await Signed.pass(gate, {
    challengeId: request.headers.get(CHALLENGE_HEADER) ?? undefined,
    assertion: request.headers.get(ASSERTION_HEADER) ?? undefined,
    binding: async () => ({
      method: request.method,
      path: url.pathname + url.search,
      body_sha256: await sha256Hex(await call.body()),
    }),
  });
  return call.route.handle(signed, await inputOf(call));
}

async function inputOf({ route, request, url, params, body }: Call): Promise<Input> {
  const input: Input = {
    params: route.params && validate(route.params, params, "path"),
    query: route.query && validate(route.query, queryOf(url), "query"),
    body: undefined,
    header: (route.header && request.headers.get(route.header)) ?? "",
  };
  if (route.method !== "GET") {
    const bytes = await body();
    input.body = validate(route.body ?? EmptyBody, bytes.length === 0 ? {} : parseJson(bytes), "body");
  }
  return input;
}

function entryIdOf({ route, params }: Call): number | null {
  return route.action.startsWith("entry.") && /^\d{1,15}$/.test(params.id ?? "") ? Number(params.id) : null;
}
