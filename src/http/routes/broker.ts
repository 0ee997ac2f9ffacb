import * as z from "zod";
import type { VaultError } from "../../protocol/errors.ts";
import { APPROVAL_HEADER } from "../../protocol/headers.ts";
import { IdParams } from "../../protocol/wire/common.ts";
import { AwsCredentials, Broker, TrialCall, TrialOutcome } from "../../protocol/wire/entries.ts";
import { LoginChallenge, LoginProof } from "../../protocol/wire/logins.ts";
import { awsCredentials } from "../../vault/broker/aws-credentials.ts";
import { brokerCall } from "../../vault/broker/call.ts";
import { findToken } from "../../vault/broker/caller-token.ts";
import { PushRefused } from "../../vault/broker/git-push.ts";
import { tryCall } from "../../vault/broker/trial.ts";
import { answerLogin, checkLoginAccess } from "../../vault/logins/login.ts";
import { bearerToken } from "../request.ts";
import { type Route, rawRoute, route } from "../route.ts";

export const TRIAL_ROUTE: Route = route({
  method: "POST",
  path: "/api/entries/:id/try",
  access: "admin",
  action: "entry.try",
  summary: "Say whether the entry's broker would pass a call, ask for a tap, or refuse it",
  params: IdParams,
  body: TrialCall,
  reply: TrialOutcome,
  handle: (gate, { params, body }) => tryCall(gate, params.id, body),
});

export const AWS_ROUTE: Route = route({
  method: "POST",
  path: "/api/entries/:id/aws-credentials",
  access: "token",
  action: "entry.mint",
  summary: "Get temporary AWS credentials for the entry's role",
  params: IdParams,
  reply: AwsCredentials,
  handle: (gate, { params }) => awsCredentials(gate, params.id),
});

export const LOGIN_ROUTES: Route[] = [
  route({
    method: "POST",
    path: "/api/entries/:id/login",
    access: "token",
    action: "entry.login",
    summary: "Answer the challenge of a login to Postgres or SSH",
    params: IdParams,
    body: LoginChallenge,
    reply: LoginProof,
    handle: (gate, { params, body }) => answerLogin(gate, params.id, body),
  }),
  route({
    method: "GET",
    path: "/api/entries/:id/login",
    access: "token",
    action: "entry.login_check",
    summary: "Get a login's settings, if the agent may still log in",
    params: IdParams,
    reply: Broker,
    handle: (gate, { params }) => checkLoginAccess(gate, params.id),
  }),
];

export const BROKER_ROUTE: Route = rawRoute({
  path: "/broker/:entry/*",
  methods: ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"],
  action: "entry.broker",
  summary: "Call the entry's service, with its secret in place of the token",
  params: z.object({ entry: z.string(), rest: z.string() }),
  header: "X-API-Key",
  tokenOf: (request) => findToken(request.headers)?.token ?? bearerToken(request),
  adaptRefusal,
  handle: (gate, { request, url, params, token = "" }) =>
    brokerCall(gate, {
      request,
      token,
      header: findToken(request.headers)?.header ?? "",
      entry: params.entry ?? "",
      path: url.pathname.replace(/^\/[^/]+\/[^/]+/, ""),
    }),
});

/** Makes a refusal one that the client can act on. git sends a key only when challenged, and shows no JSON. */
function adaptRefusal(error: VaultError, { status, headers, body }: Response, request: Request): Response {
  // A browser that met this challenge would ask for a password, and then send it for any page that called the broker.
  const isBrowser = request.headers.has("Sec-Fetch-Site");
  if (status === 401 && !isBrowser) headers.set("WWW-Authenticate", 'Basic realm="Covault", Bearer');
  const { reason, extra } = error.details;
  if (reason === "approval_required") headers.set(APPROVAL_HEADER, String(extra?.request_id));

  const isGit = /^j?git\//i.test(request.headers.get("User-Agent") ?? "");
  if (!isGit) return new Response(body, { status, headers });
  if (error instanceof PushRefused) {
    headers.set("Content-Type", "application/x-git-receive-pack-result");
    return new Response(error.report, { status: 200, headers });
  }
  headers.set("Content-Type", "text/plain; charset=utf-8");
  return new Response(`Covault: ${error.message}\n`, { status, headers });
}
