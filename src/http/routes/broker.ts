import * as z from "zod";
import type { VaultError } from "../../protocol/errors.ts";
import { brokerCall } from "../../vault/broker/call.ts";
import { findToken } from "../../vault/broker/caller-token.ts";
import { PushRefused } from "../../vault/broker/git-push.ts";
import { bearerToken } from "../request.ts";
import { type Route, rawRoute } from "../route.ts";

export const BROKER_ROUTE: Route = rawRoute(
  {
    path: "/broker/:entry/*",
    methods: ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"],
    action: "entry.broker",
    summary: "Call the entry's service, with its secret in place of the token",
    params: z.object({ entry: z.string(), rest: z.string() }),
    header: "X-API-Key",
    tokenOf: (request) => findToken(request.headers)?.token ?? bearerToken(request),
    adaptRefusal,
  },
  (gate, { request, url, params, token = "", body }) =>
    brokerCall(gate, {
      request,
      token,
      header: findToken(request.headers)?.header ?? "",
      entry: params.entry ?? "",
      path: url.pathname.replace(/^\/[^/]+\/[^/]+/, ""),
      readBody: body,
    }),
);

/** Makes a refusal one that the client can act on. git sends a key only when challenged, and shows no JSON. */
function adaptRefusal(error: VaultError, { status, headers, body }: Response, request: Request): Response {
  // A browser that met this challenge would ask for a password, and then send it for any page that called the broker.
  const isBrowser = request.headers.has("Sec-Fetch-Site");
  if (status === 401 && !isBrowser) headers.set("WWW-Authenticate", 'Basic realm="Covault", Bearer');

  const isGit = /^j?git\//i.test(request.headers.get("User-Agent") ?? "");
  if (!isGit) return new Response(body, { status, headers });
  if (error instanceof PushRefused) {
    headers.set("Content-Type", "application/x-git-receive-pack-result");
    return new Response(error.report, { status: 200, headers });
  }
  headers.set("Content-Type", "text/plain; charset=utf-8");
  return new Response(`Covault: ${error.message}\n`, { status, headers });
}
