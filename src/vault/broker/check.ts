// Decides whether a broker allows a request: its methods, its path, its git refs, and whether it needs a tap.

import { gitServiceOf, graphqlServiceOf } from "../../protocol/broker/git-service.ts";
import { presetNameOf } from "../../protocol/broker/presets.ts";
import { carriesCalls, isLogin, METHODS } from "../../protocol/broker/settings.ts";
import { VaultError } from "../../protocol/errors.ts";
import { HOST_HEADER } from "../../protocol/headers.ts";
import { LIMITS } from "../../protocol/limits.ts";
import type { AskRule, Broker } from "../../protocol/wire/entries.ts";
import { type Asking, askingForCall, askingForPush } from "./ask.ts";
import { matchContent, rulesOnRoute } from "./ask-rules.ts";
import { type FoundToken, isAcceptedHeader } from "./caller-token.ts";
import { checkLfsUpload, checkPush } from "./git-push.ts";
import { type GitRequest, gitRequestOf, refuseDisguisedPush, requireGitAllowed } from "./git-request.ts";
import { requestHeaders } from "./headers.ts";
import { possibleMethods } from "./methods.ts";
import { type RequestBody, unpacked } from "./request-body.ts";
import { brokerAt, requireMethods, requirePath, withoutParameter } from "./target.ts";
import type { TokenGuard } from "./token-guard.ts";

export interface BrokerCall extends FoundToken {
  /** The entry's id or name. */
  entry: string;
  /** The rest of the path, after the entry. */
  path: string;
  request: Request;
}

interface Checks {
  body: RequestBody | undefined;
  guard: TokenGuard;
  /** Returns if the owner has granted the call, and throws if not. */
  ask(asking: Asking): Promise<void>;
}

/** A request that may go upstream. It holds neither the token nor, as yet, the secret. */
interface CheckedRequest {
  /** The settings that apply, which for git can differ from the entry's. */
  service: Broker;
  git: GitRequest | undefined;
  /** The request's own method, and then any others that the service may take it for. */
  methods: string[];
  search: string;
  headers: Headers;
  /** The names of the headers that were left out. */
  dropped: string[];
  /** The refs of a push under a `git` rule. */
  refs?: string[];
}

/** Asking comes last, so the owner is never asked about a call that would then be refused. */
export async function checkRequest(
  settings: Broker,
  call: BrokerCall,
  { body, guard, ask }: Checks,
): Promise<CheckedRequest> {
  const { request, path } = call;
  const { method } = request;
  const broker = brokerAt(settings, request.headers.get(HOST_HEADER));
  if (!isAcceptedHeader(call.header, broker.header)) {
    throw new VaultError("unauthorized", "Send the token in Authorization, X-API-Key or the entry's own header.");
  }
  if (request.headers.has("Upgrade")) {
    throw new VaultError("forbidden", "The broker does not upgrade connections.", { reason: "upgrade" });
  }

  // Every check reads the headers that the service will get, and not those that were sent.
  const { headers, dropped } = requestHeaders(request.headers, call.header, guard);
  const search = withoutParameter(new URL(request.url).search, broker.param);
  const start = body?.start ?? new Uint8Array();
  const content = { method, search, ...(body?.rest ? { body: start, headers } : await unpacked(start, headers)) };
  const methods = possibleMethods(body?.rest ? { ...content, body: new Uint8Array() } : content);

  const git = broker === settings ? gitRequestOf(broker, path, content) : undefined;
  const gitRule = git && broker.git;
  if (git && gitRule) requireGitAllowed(broker, git, path);
  else requireAllowed(broker, methods, path, search);
  guard.checkUrl(path + search);
  guard.checkBody(content.body);

  const service = gitRule ? gitServiceOf(broker) : apiServiceOf(broker, path);
  const checked = { service, git, methods, search, headers, dropped };
  // The rules were written for the entry's own base URL, whichever of its hosts is called.
  const rules = gitRule ? rulesForGit(broker, service) : settings.ask;
  const onRoute = rulesOnRoute({ ask: rules, base_url: settings.base_url }, methods, path);

  if (gitRule && git?.operation === "push" && git.lfs?.kind === "batch") {
    onRoute.push(...checkLfsUpload(path, git.lfs.ref, gitRule));
  }
  if (body && gitRule && git?.operation === "push" && !git.lfs) {
    const push = await checkPush(body, headers, gitRule, async (push) => {
      const asking = askingForPush(service, { path, headers }, push, onRoute);
      if (asking.rules.length > 0 && push.updates.length > 0) await ask(asking);
    });
    return { ...checked, refs: push.updates.map(({ ref }) => ref) };
  }

  if (onRoute.length > 0 && body?.rest) throw tooLargeToAsk();
  const match = matchContent(onRoute, content);
  if (match.rules.length > 0) {
    await ask(await askingForCall(service, { methods, pathAndQuery: path + search, headers, body: start }, match));
  }
  return checked;
}

function apiServiceOf(broker: Broker, path: string): Broker {
  return path === "/graphql" ? graphqlServiceOf(broker) : broker;
}

/** Whether an ask rule could match, depending on the body. The body of a POST can name any method. */
export function mayAsk(broker: Broker, { request: { method }, path }: BrokerCall): boolean {
  return rulesOnRoute(broker, method === "POST" ? METHODS : [method], path).length > 0;
}

/** Applies `methods` and `paths` to a call that is not git's. */
export function requireAllowed(broker: Broker, methods: readonly string[], path: string, search: string): void {
  if (!carriesCalls(broker)) {
    const purpose = isLogin(broker) ? "answers logins" : "hands out AWS credentials";
    const message = `This entry ${purpose}, and carries no calls. Use \`covault run --broker\`.`;
    throw new VaultError("forbidden", message, { reason: "credentials_only" });
  }
  requireMethods(broker, methods);
  requirePath(broker, path, aliasesOf(broker, methods, path));
  if (broker.git) refuseDisguisedPush(methods, path + search);
}

/** `gh auth status` tries its token on the root of GitHub's API, which tells no more than `/rate_limit` does. */
function aliasesOf(broker: Broker, methods: readonly string[], path: string): string[] {
  const isRoot = path === "" || path === "/";
  return presetNameOf(broker) === "github" && methods.join() === "GET" && isRoot ? ["/rate_limit"] : [];
}

/** The `git` rule takes the place of the ask rules, apart from those that name a path at the address where git goes. */
function rulesForGit({ ask = [], base_url }: Broker, service: Broker): AskRule[] {
  return service.base_url === base_url ? ask.filter(({ paths }) => paths) : [];
}

function tooLargeToAsk(): VaultError {
  const limit = `${LIMITS.askBodyBytes / 2 ** 20} MiB`;
  return new VaultError("too_large", `This call may need the owner's tap, so its body can be at most ${limit}.`);
}
