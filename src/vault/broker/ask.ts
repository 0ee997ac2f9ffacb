// Describes a call that needs a tap: what a grant for it covers, and what the owner is shown.

import { type Bytes, fromAnyBytes, sha256Hex } from "../../protocol/bytes.ts";
import { LIMITS } from "../../protocol/limits.ts";
import type { AskRule, Broker } from "../../protocol/wire/entries.ts";
import type { CallToAsk } from "../requests/calls.ts";
import type { RuleMatch } from "./ask-rules.ts";
import type { Push } from "./git-push.ts";
import { partsOf, withoutBoundary } from "./multipart.ts";

export type Asking = Omit<CallToAsk, "entry">;

/**
 * A grant covers every header that goes to the service, apart from these. Clients change them from one try to the next,
 * and they only trace or describe a call. The vault sets Accept-Encoding itself.
 */
const VARYING_HEADERS = new Set([
  ...["accept-encoding", "user-agent", "idempotency-key", "x-request-id", "traceparent", "tracestate"],
  ...["sentry-trace", "npm-session", "x-stainless-retry-count", "x-stripe-client-telemetry"],
]);

/** The address at the service. With `auth: "path"` it still has the placeholder, and not the secret. */
function urlAt({ base_url }: Broker, pathAndQuery: string): string {
  return base_url.replace(/\/$/, "") + pathAndQuery;
}

/** The type has a place of its own, in a grant and on the page. */
function coveredHeaders(headers: Headers): [name: string, value: string][] {
  return [...headers].filter(([name]) => !VARYING_HEADERS.has(name) && name !== "content-type");
}

interface Call {
  methods: readonly string[];
  pathAndQuery: string;
  headers: Headers;
  body: Bytes;
}

export async function askingForCall(service: Broker, call: Call, { rules, mutations }: RuleMatch): Promise<Asking> {
  const { headers, body } = call;
  const [method = "", ...otherMethods] = call.methods;
  const url = urlAt(service, call.pathAndQuery);
  const covered = coveredHeaders(headers);
  const shownBytes = body.subarray(0, LIMITS.askShownBytes);
  return {
    method,
    identity: [url, ...(await identityOfBody(headers, body)), ...covered],
    rules: rules.map((rule) => [service.base_url, rule]),
    shown: {
      url,
      other_methods: otherMethods.length > 0 ? otherMethods : undefined,
      headers: Object.fromEntries(covered),
      content_type: headers.get("Content-Type") ?? undefined,
      body: fromAnyBytes(shownBytes),
      body_bytes: body.length,
      body_cut: shownBytes.length < body.length,
      rules,
      mutations,
    },
  };
}

/** The type and the encoding decide what the same bytes mean. A multipart body is known by its parts. */
async function identityOfBody(headers: Headers, body: Bytes): Promise<unknown[]> {
  const type = headers.get("Content-Type");
  const parts = partsOf(headers, body);
  if (parts) return ["parts", await sha256Hex(JSON.stringify(parts)), withoutBoundary(type ?? "")];
  return [await sha256Hex(body), type, headers.get("Content-Encoding")];
}

/**
 * A commit's id stands for all that it holds, so the pack is no part of the grant. Each ref counts as a rule of its own:
 * allowing it for a while lets any commits go to that ref of that repository. So does each option, for those refs.
 */
export function askingForPush(
  service: Broker,
  { path, headers }: { path: string; headers: Headers },
  { updates, options, unlistedRefs, unlistedOptions }: Push,
  rules: AskRule[],
): Asking {
  const url = urlAt(service, path);
  const refs = updates.map(({ ref }) => ref);
  const covered = coveredHeaders(headers);
  const asksForEveryRef = rules.length > 0 || unlistedOptions.length > 0;
  const refRules = (asksForEveryRef ? refs : unlistedRefs).map((ref) => [url, ref]);
  const optionRules = unlistedOptions.length > 0 ? [[url, refs, unlistedOptions]] : [];
  return {
    method: "POST",
    identity: [url, updates, ...options, ...covered],
    rules: [...refRules, ...optionRules],
    shown: {
      url,
      headers: Object.fromEntries(covered),
      body: "",
      body_bytes: 0,
      body_cut: false,
      rules,
      updates,
      push_options: options.length > 0 ? options : undefined,
    },
  };
}
