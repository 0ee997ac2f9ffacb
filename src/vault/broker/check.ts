// Decides whether a broker allows a request: its method, its path, its git refs, and whether it needs a tap.

import { gitServiceOf } from "../../protocol/broker/git-service.ts";
import { presetNameOf } from "../../protocol/broker/presets.ts";
import type { Bytes } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import type { Broker } from "../../protocol/wire/entries.ts";
import { type Asking, askingForCall, askingForPush } from "./ask.ts";
import { matchRules, mayMatch } from "./ask-rules.ts";
import { type FoundToken, isAcceptedHeader } from "./caller-token.ts";
import { checkPush } from "./git-push.ts";
import { type GitRequest, gitRequestOf, refuseDisguisedPush, requireGitAllowed } from "./git-request.ts";
import { requestHeaders } from "./headers.ts";
import { requireMethod, requirePath, withoutParameter } from "./target.ts";
import type { TokenGuard } from "./token-guard.ts";

/** A body up to this size is checked in full before any of it is sent. A larger one is checked as it streams. */
const BUFFERED_BYTES = LIMITS.askBodyBytes;

export interface BrokerCall extends FoundToken {
  /** The entry's id or name. */
  entry: string;
  /** The rest of the path, after the entry. */
  path: string;
  request: Request;
  readBody(maxBytes: number): Promise<Bytes>;
}

interface Checks {
  guard: TokenGuard;
  /** Returns if the owner has granted the call, and throws if not. */
  ask(asking: Asking): Promise<void>;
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

/** Asking comes last, so the owner is never asked about a call that would then be refused. */
export async function checkRequest(broker: Broker, call: BrokerCall, { guard, ask }: Checks): Promise<CheckedRequest> {
  const { request, path } = call;
  const { method } = request;
  if (!isAcceptedHeader(call.header, broker.header)) {
    throw new VaultError("unauthorized", "Send the token in Authorization, X-API-Key or the entry's own header.");
  }
  if (request.headers.has("Upgrade")) {
    throw new VaultError("forbidden", "The broker does not upgrade connections.", { reason: "upgrade" });
  }

  const search = withoutParameter(new URL(request.url).search, broker.param);
  const git = gitRequestOf(request, path, search);
  const gitRule = git && broker.git;
  if (git && gitRule) requireGitAllowed(broker, git, path);
  else requireAllowed(broker, method, path, search);

  guard.checkUrl(path + search);
  const service = gitRule ? gitServiceOf(broker) : broker;
  const { headers, dropped } = requestHeaders(request.headers, call.header, guard);
  function checked(body: CheckedRequest["body"], refs?: string[]): CheckedRequest {
    const length = request.headers.get("Content-Length");
    if (body && length !== null) headers.set("Content-Length", length);
    return { service, git, search, headers, dropped, body, refs };
  }

  if (gitRule && git?.operation === "push" && method === "POST") {
    const push = await checkPush(request, gitRule, (...pushed) => ask(askingForPush(service, path, ...pushed)));
    return checked(guard.checkStream(push.body), push.refs);
  }

  // For git's own requests, the `git` rule stands in for `ask` as it does for `methods`.
  const rules = gitRule ? [] : (broker.ask ?? []);
  const body = await checkBody(call, guard, mayMatch(rules, method, path));
  const bytes = body instanceof Uint8Array ? body : new Uint8Array();
  const match = matchRules(rules, path, { method, search, headers, body: bytes });
  if (match.rules.length > 0) {
    await ask(await askingForCall(service, { method, pathAndQuery: path + search, headers, body: bytes }, match));
  }
  return checked(body);
}

/** Applies `methods` and `paths` to a call that is not git's. */
export function requireAllowed(broker: Broker, method: string, path: string, search: string): void {
  if (broker.auth === "aws") {
    const message = "This entry hands out AWS credentials, and carries no calls. Use `covault run --broker`.";
    throw new VaultError("forbidden", message, { reason: "credentials_only" });
  }
  requireMethod(broker, method, search);
  requirePath(broker, path, aliasesOf(broker, method, path));
  if (broker.git) refuseDisguisedPush(method, path + search);
}

/** `gh auth status` tries its token on the root of GitHub's API, which tells no more than `/rate_limit` does. */
function aliasesOf(broker: Broker, method: string, path: string): string[] {
  const isRoot = path === "" || path === "/";
  return presetNameOf(broker) === "github" && method === "GET" && isRoot ? ["/rate_limit"] : [];
}

/** `mayAsk` says that a rule may match, so the whole body is needed before any of it is sent. */
async function checkBody(call: BrokerCall, guard: TokenGuard, mayAsk: boolean): Promise<CheckedRequest["body"]> {
  const { request, readBody } = call;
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

  const isSmall = length <= BUFFERED_BYTES;
  if (!isSmall && !mayAsk) return request.body && guard.checkStream(request.body);
  const bytes = await readBody(BUFFERED_BYTES).catch(explainTooLarge);
  await guard.checkBody(bytes, headers.get("Content-Encoding"));
  return bytes;
}

function explainTooLarge(error: unknown): never {
  if (!(error instanceof VaultError) || error.code !== "too_large") throw error;
  const limit = `${BUFFERED_BYTES / 2 ** 20} MiB`;
  throw new VaultError("too_large", `This call may need the owner's tap, so its body can be at most ${limit}.`);
}
