// Which headers cross the broker, in each direction. The answer names those that were left out.

import { fromUtf8, toUtf8 } from "../../protocol/bytes.ts";
import {
  BROKER_LOCATION_HEADER,
  DROPPED_RESPONSE_HEADER,
  HOP_BY_HOP,
  LOCATION_HEADER,
  UPSTREAM_HEADER,
} from "../../protocol/headers.ts";
import { maskAll, type Patterns } from "../../protocol/mask/masker.ts";
import type { TokenGuard } from "./token-guard.ts";

/** What proxies and runtimes add on the way. The agent did not ask for these, so it is not told that they are left out. */
const ADDED_ON_THE_WAY = [
  /^(via|forwarded|cdn-loop|true-client-ip|x-real-ip|(mf|sec|x-forwarded)-.*|x-covault-host)$/,
  /^cf-(connecting-.*|ip.*|ray|visitor|worker|ew-via)$/,
];

/** The request headers that never go upstream. */
const DROPPED_FROM_REQUEST = [
  // The caller's credentials, and where it is.
  /^(authorization|x-api-key|cookie2?|x-webauthn-.*|origin|referer)$/,
  // Cloudflare may have added any of these, such as the proof of a login at Access, but so may the agent.
  /^cf-/,
  // Whatever could make the upstream use another method, host or path.
  /^(x-(http-)?(method|host)(-override)?|(x-original|x-rewrite)-.*)$/,
  // Whatever could make an echoed secret come back in slices, or in a character set that is not scrubbed.
  /^((if-)?range|accept-charset)$/,
];

/** The response headers that never reach the agent. */
const DROPPED_FROM_RESPONSE = [
  // A browser would apply these to the vault's own origin.
  /^(set-cookie2?|clear-site-data|refresh|alt-svc|strict-transport-security|www-authenticate|content-security-policy.*)$/,
  /^(nel|report(-to|ing-endpoints)|service-worker-.*|access-control-.*|cache-control)$/,
  // These no longer hold once the body has been scrubbed.
  /^(content-(md5|digest|range)|accept-ranges|(repr-)?digest)$/,
  // These would speak for the vault, or give orders to a proxy in front of it.
  /^(x-covault-.*|x-accel-.*|x-sendfile)$/,
];

/** GitHub refuses a request that has no User-Agent. */
const DEFAULT_USER_AGENT = "covault";

/** `tokenHeader` is the one that carried the agent's token, which the secret replaces. */
export function requestHeaders(
  given: Headers,
  tokenHeader: string,
  guard: TokenGuard,
): { headers: Headers; dropped: string[] } {
  // The Connection header lists further headers that are meant for this hop only.
  const thisHopOnly = (given.get("Connection") ?? "").toLowerCase().split(/[\s,]+/);
  const headers = new Headers({ "Accept-Encoding": "identity", "User-Agent": DEFAULT_USER_AGENT });
  const dropped: string[] = [];
  for (const [name, value] of given) {
    guard.checkHeaderName(name);
    // Some servers read an underscore as a dash.
    const asRead = name.replaceAll("_", "-");
    const wasAdded = ADDED_ON_THE_WAY.some((pattern) => pattern.test(asRead));
    const endsHere = HOP_BY_HOP.test(asRead) || thisHopOnly.includes(name) || wasAdded;
    if (endsHere || name === tokenHeader) continue;

    if (DROPPED_FROM_REQUEST.some((pattern) => pattern.test(asRead)) || guard.isIn(value)) dropped.push(name);
    else if (value !== "" || name !== "user-agent") headers.set(name, value);
  }
  return { headers, dropped };
}

/** Returns the broker's address for an upstream URL, if it has one. */
export type Relink = (url: string) => string | undefined;

export interface Scrubbing {
  secrets: readonly string[];
  patterns: Patterns;
  relink: Relink;
}

/** An agent's client takes its token wherever it is led. So links lead only back to the broker, and no redirect is passed on. */
export function responseHeaders({ headers, status }: Response, { secrets, patterns, relink }: Scrubbing): Headers {
  const mask = (text: string): string => maskHeaderValue(patterns, text);
  // A URL is masked before it is parsed as well as after, since parsing can encode the secret in a new way.
  const safeLink: Relink = (url) => {
    const behindBroker = relink(mask(url));
    return behindBroker && mask(behindBroker);
  };
  const isRedirect = status >= 300 && status < 400;

  const safe = new Headers({ [UPSTREAM_HEADER]: "1" });
  const dropped = new Set<string>();
  for (const [name, value] of headers) {
    // The body is passed on decoded, and framed anew.
    if (HOP_BY_HOP.test(name) || name === "content-encoding") continue;
    const nameHoldsSecret = secrets.some((secret) => name.includes(secret.toLowerCase())) || mask(name) !== name;
    if (nameHoldsSecret) continue;

    if (DROPPED_FROM_RESPONSE.some((pattern) => pattern.test(name))) {
      dropped.add(name);
    } else if (name === "link") {
      const links = value.split(/,\s*(?=<)/).map((link) => relinkOne(link, safeLink));
      for (const link of links) {
        if (link) safe.append(name, mask(link));
        else dropped.add(name);
      }
    } else if (name === "location") {
      const behindBroker = safeLink(value);
      if (behindBroker) safe.append(isRedirect ? BROKER_LOCATION_HEADER : name, behindBroker);
      if (isRedirect || !behindBroker) safe.append(LOCATION_HEADER, mask(value));
    } else {
      safe.append(name, mask(value));
    }
  }
  if (dropped.size > 0) safe.set(DROPPED_RESPONSE_HEADER, [...dropped].join(", "));
  return safe;
}

/** Workers decode a header's value as UTF-8, and Node gives one character for each byte. So it is searched both ways. */
function maskHeaderValue(patterns: Patterns, value: string): string {
  const masked = fromUtf8(maskAll(patterns, toUtf8(value)));
  const couldBeBytes = /^[\t -\xff]*$/.test(masked);
  if (!couldBeBytes) return masked;
  const bytes = Uint8Array.from(masked, (char) => char.charCodeAt(0));
  return Array.from(maskAll(patterns, bytes), (byte) => String.fromCharCode(byte)).join("");
}

/** Rewrites one link of a Link header. Returns undefined if it leads outside the broker. */
function relinkOne(link: string, relink: Relink): string | undefined {
  const [, url, parameters] = /^<([^>]*)>(.*)$/.exec(link) ?? [];
  const behindBroker = url === undefined ? undefined : relink(url);
  return behindBroker && `<${behindBroker}>${parameters}`;
}
