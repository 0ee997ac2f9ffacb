// The broker lets an agent use a secret without seeing it. The agent calls the vault with its own token. The vault takes
// the token out, puts the secret in, calls the service (the "upstream"), and scrubs the secret from the answer.

import type { Bytes } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { gitServiceOf } from "../../protocol/git-service.ts";
import { DROPPED_REQUEST_HEADER } from "../../protocol/headers.ts";
import { MASK } from "../../protocol/mask/masker.ts";
import { SECRET_PLACEHOLDER } from "../../protocol/presets.ts";
import { idOrName } from "../../protocol/references.ts";
import type { Broker } from "../../protocol/wire/entries.ts";
import type { Gate } from "../access/gate.ts";
import { mayBroker } from "../access/rule.ts";
import { recordCall } from "../audit/calls.ts";
import { callOut } from "../core/egress.ts";
import { findNamedEntry } from "../entries/find.ts";
import { type FoundToken, isAcceptedHeader } from "./caller-token.ts";
import { useCredential } from "./credential.ts";
import { checkPush } from "./git-push.ts";
import { type GitRequest, gitRequestOf, refuseDisguisedPush, requireGitAllowed } from "./git-request.ts";
import { type Relink, requestHeaders } from "./headers.ts";
import { scrubResponse } from "./scrub.ts";
import { requireMethod, requirePath, targetOf, withoutParameter, withTrailingSlash } from "./target.ts";
import { TokenGuard } from "./token-guard.ts";
import { watchCall } from "./watch.ts";

/** A body up to this size is checked in full before any of it is sent. A larger one is checked as it streams. */
const BUFFERED_BYTES = 2 ** 20;

const SAFE_METHODS = ["GET", "HEAD", "OPTIONS"];

export interface BrokerCall extends FoundToken {
  /** The entry's id or name. */
  entry: string;
  /** The rest of the path, after the entry. */
  path: string;
  request: Request;
  readBody(maxBytes: number): Promise<Bytes>;
}

export async function brokerCall(gate: Gate, call: BrokerCall): Promise<Response> {
  const { vault } = gate;
  const { path, token, request } = call;
  const { method } = request;

  // May this agent use this entry's broker?
  const found = await findNamedEntry(gate, idOrName(call.entry));
  const entryId = found.row.id;
  if (!mayBroker(found.caller, found.row, found.hasLease)) {
    const message =
      "A brokered call acts in the owner's name, so it needs a shared scope or a lease. All-access is not enough.";
    throw new VaultError("forbidden", message, { reason: "scope_required", entryId });
  }
  const { broker } = found.decrypted;
  if (!broker) {
    const message = `Entry ${entryId} has no broker. Ask the vault's owner to set one up.`;
    throw new VaultError("not_found", message, { reason: "no_broker" });
  }

  // Does the broker allow this request?
  const guard = new TokenGuard(token);
  const checked = await checkRequest(broker, call, guard).catch((error) => {
    // A refusal is logged against the entry that it concerns.
    if (error instanceof VaultError) error.details.entryId = entryId;
    throw error;
  });
  const { service, git, search, headers, dropped, body, refs } = checked;

  // Record it, and put the secret in.
  const credential = await useCredential(found, service);
  const changesNothing = SAFE_METHODS.includes(method) || git?.operation === "fetch" || refs?.length === 0;
  if (!changesNothing) await recordCall(found, entryId, { method, path: path || "/", refs });
  const url = targetOf(credential, path, search);
  if (credential.header) headers.set(...credential.header);

  // Make the call, and scrub its answer.
  const watch = watchCall(vault, { request, token, entryId });
  guard.signal.addEventListener("abort", () => watch.abort(guard.signal.reason));
  try {
    guard.signal.throwIfAborted();
    const upstream = await callOut(vault, { url, method, headers, body, signal: watch.signal });
    const response = await scrubResponse(upstream, {
      secrets: credential.secrets,
      relink: relinker(service, path + search, `${vault.config.origin}/broker/${entryId}/`),
      archives: broker.archives === true,
      isGit: git !== undefined,
      isHead: method === "HEAD",
      onEnd: watch.stop,
    });
    if (dropped.length > 0) response.headers.set(DROPPED_REQUEST_HEADER, dropped.join(", "));
    watch.answerHasBegun();
    return response;
  } catch (error) {
    watch.stop();
    // If it was the vault that ended the call, the agent is told why.
    throw watch.signal.reason instanceof VaultError ? watch.signal.reason : error;
  }
}

/** A request that may go upstream. It holds neither the token nor, as yet, the secret. */
interface CheckedRequest {
  /** The settings that apply, which for git can differ from the entry's. */
  service: Broker;
  git: GitRequest | undefined;
  search: string;
  headers: Headers;
  /** The names of the headers that were left out. */
  dropped: string[];
  body: ReadableStream<Uint8Array> | Bytes | null;
  /** The refs of a push under a `git` rule. */
  refs?: string[];
}

async function checkRequest(broker: Broker, call: BrokerCall, guard: TokenGuard): Promise<CheckedRequest> {
  const { request, path } = call;
  if (!isAcceptedHeader(call.header, broker.header)) {
    throw new VaultError("unauthorized", "Send the token in Authorization, X-API-Key or the entry's own header.");
  }
  if (request.headers.has("Upgrade")) {
    throw new VaultError("forbidden", "The broker does not upgrade connections.", { reason: "upgrade" });
  }

  const search = withoutParameter(new URL(request.url).search, broker.param);
  const git = gitRequestOf(request, path, search);
  const isUnderGitRule = git !== undefined && broker.git !== undefined;
  if (isUnderGitRule) {
    requireGitAllowed(broker, git, path);
  } else {
    requireMethod(broker, request.method, search);
    requirePath(broker, path);
    if (broker.git) refuseDisguisedPush(request.method, path + search);
  }

  guard.checkUrl(path + search);
  const { headers, dropped } = requestHeaders(request.headers, call.header, guard);
  const isPushToCheck = isUnderGitRule && git.operation === "push" && request.method === "POST";
  const push = isPushToCheck ? await checkPush(request, broker.git?.push ?? []) : undefined;
  const body = push ? guard.checkStream(push.body) : await checkBody(call, guard);
  const length = request.headers.get("Content-Length");
  if (body && length !== null) headers.set("Content-Length", length);

  const service = isUnderGitRule ? gitServiceOf(broker) : broker;
  return { service, git, search, headers, dropped, body, refs: push?.refs };
}

async function checkBody({ request, readBody }: BrokerCall, guard: TokenGuard): Promise<CheckedRequest["body"]> {
  const { method, headers } = request;
  const length = Number(headers.get("Content-Length") ?? Number.NaN);
  const declaresBody = length > 0 || headers.has("Transfer-Encoding");
  if (method === "GET" || method === "HEAD") {
    // A Worker's `fetch` cannot send such a body, and the request would mean something else without it.
    if (declaresBody) throw new VaultError("bad_request", `The broker cannot send a body with ${method}. Use POST.`);
    return null;
  }
  const usuallyHasBody = ["POST", "PUT", "PATCH"].includes(method);
  if (!declaresBody && !usuallyHasBody) return null;

  if (length <= BUFFERED_BYTES) {
    const bytes = await readBody(BUFFERED_BYTES);
    await guard.checkBody(bytes, headers.get("Content-Encoding"));
    return bytes;
  }
  return request.body && guard.checkStream(request.body);
}

/** Makes the function that turns a link in the upstream's answer, already masked, into the same place behind the broker. */
function relinker(service: Broker, pathAndQuery: string, brokerUrl: string): Relink {
  const baseUrl = service.auth === "path" ? service.base_url.replace(SECRET_PLACEHOLDER, MASK) : service.base_url;
  const base = withTrailingSlash(new URL(baseUrl).href);
  const called = base.slice(0, -1) + pathAndQuery;
  return (link) => {
    if (!URL.canParse(link, called)) return undefined;
    const url = new URL(link, called);
    if (service.param) url.search = withoutParameter(url.search, service.param);
    return url.href.startsWith(base) ? brokerUrl + url.href.slice(base.length) : undefined;
  };
}
