// Opens a request to the vault with node:http or node:https. All that the CLI sends to a vault goes through here.
import type { ClientRequest, OutgoingHttpHeaders, RequestOptions } from "node:http";
import type { LookupFunction } from "node:net";
import { LOOPBACK_HOST } from "../../client/connection.ts";

/** `localhost` and its subdomains. */
const LOCALHOST = /(^|\.)localhost$/;

const lookUpLoopback: LookupFunction = (_name, _options, done) => {
  const addresses = [
    { address: "127.0.0.1", family: 4 },
    { address: "::1", family: 6 },
  ];
  process.nextTick(done, null, addresses);
};

/** As in a browser, a localhost name means loopback whatever DNS says. That is what makes plain HTTP to it safe. */
const TO_LOOPBACK = {
  lookup: lookUpLoopback,
  // The vault may listen on IPv6 alone. Only a refusal should lead there, and not a busy moment.
  autoSelectFamily: true,
  autoSelectFamilyAttemptTimeout: 60_000,
};

export function lookupOptionsFor({ hostname }: URL): Partial<typeof TO_LOOPBACK> {
  return LOCALHOST.test(hostname) ? TO_LOOPBACK : {};
}

export interface RequestHead {
  method: string;
  headers: OutgoingHttpHeaders;
  /** Ends the request, even while it is still waiting for a proxy. */
  signal?: AbortSignal;
}

/** Returns a request with no time limit. The caller listens for `response` and `error`, writes the body, and ends it. */
export async function openRequest(url: string, { method, headers, signal }: RequestHead): Promise<ClientRequest> {
  const target = new URL(url);
  const options: RequestOptions = {
    ...lookupOptionsFor(target),
    // Plain HTTP has no use for a TLS server name, which Node would take 10 ms to work out.
    ...(target.protocol === "http:" && { servername: "" }),
    // A server may close an idle socket just as it is reused, and only a GET can simply be sent again.
    agent: method === "GET" ? undefined : false,
    method,
    // Node sends no User-Agent, and Cloudflare may challenge a caller that has none. A brokered program's own is kept.
    headers: { "user-agent": "covault", ...headers },
    signal,
  };

  // Only a vault on loopback may use plain HTTP, and a proxy would see its token. So HTTP_PROXY never applies.
  const proxy = process.env.https_proxy || process.env.HTTPS_PROXY;
  if (proxy && target.protocol === "https:" && !LOOPBACK_HOST.test(target.hostname)) {
    const { proxyOptions } = await import("./proxy.ts");
    Object.assign(options, proxyOptions(proxy, target, signal));
  }

  // Only the module that is needed is loaded, because TLS is slow to load.
  const http = process.getBuiltinModule(target.protocol === "https:" ? "node:https" : "node:http");
  return http.request(target, options);
}
