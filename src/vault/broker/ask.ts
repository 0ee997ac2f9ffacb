// Describes a call that needs a tap: what a grant for it covers, and what the owner is shown.

import { type Bytes, sha256Hex } from "../../protocol/bytes.ts";
import { LIMITS } from "../../protocol/limits.ts";
import type { Broker } from "../../protocol/wire/entries.ts";
import type { CallToAsk } from "../requests/calls.ts";
import type { RuleMatch } from "./ask-rules.ts";
import type { RefUpdate } from "./git-push.ts";

export type Asking = Omit<CallToAsk, "entry">;

/** The address at the service. With `auth: "path"` it still has the placeholder, and not the secret. */
function urlAt({ base_url }: Broker, pathAndQuery: string): string {
  return base_url.replace(/\/$/, "") + pathAndQuery;
}

export async function askingForCall(
  service: Broker,
  { method, pathAndQuery, headers, body }: { method: string; pathAndQuery: string; headers: Headers; body: Bytes },
  { rules, mutations }: RuleMatch,
): Promise<Asking> {
  const url = urlAt(service, pathAndQuery);
  const content_type = headers.get("Content-Type") ?? undefined;
  const shownBytes = body.subarray(0, LIMITS.askShownBytes);
  return {
    method,
    // These two headers decide what the same bytes mean.
    identity: [url, await sha256Hex(body), content_type, headers.get("Content-Encoding")],
    rules: rules.map((rule) => [service.base_url, rule]),
    shown: {
      url,
      content_type,
      body: new TextDecoder().decode(shownBytes),
      body_bytes: body.length,
      body_cut: shownBytes.length < body.length,
      rules,
      mutations,
    },
  };
}

/**
 * A commit's id stands for all that it holds, so the pack is no part of the grant. Each unlisted ref counts as a rule of its
 * own: allowing it for a while lets any commits go to that ref of that repository.
 */
export function askingForPush(service: Broker, path: string, updates: RefUpdate[], unlistedRefs: string[]): Asking {
  const url = urlAt(service, path);
  return {
    method: "POST",
    identity: [url, updates],
    rules: unlistedRefs.map((ref) => [url, ref]),
    shown: { url, body: "", body_bytes: 0, body_cut: false, rules: [], updates },
  };
}
