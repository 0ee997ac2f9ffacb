// Recognises the requests of git's smart HTTP protocol, and applies an entry's `git` rule to them. For these requests the
// rule takes the place of `methods`, because a fetch is a POST too. See gitprotocol-http(5).

import { gitServiceOf } from "../../protocol/broker/git-service.ts";
import { decodeFully } from "../../protocol/broker/path-patterns.ts";
import { presetNameOf } from "../../protocol/broker/presets.ts";
import { fromAnyBytes } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import type { Broker } from "../../protocol/wire/entries.ts";
import { type LfsRequest, lfsRequestOf } from "./git-lfs.ts";
import type { CallContent } from "./parameters.ts";
import { readSection } from "./pkt-line.ts";
import { requirePath, withTrailingSlash } from "./target.ts";

export interface GitRequest {
  operation: "fetch" | "push";
  /** The path of the repository, such as `/acme/site.git`. */
  repository: string;
  /** Set if the request is from Git LFS. */
  lfs?: LfsRequest["lfs"];
}

/** Plain segments alone, so that no server can find another service's name in a repository's path. */
const REPOSITORY = /^(\/([\w.~@+-]|%20|%[89a-f][0-9a-f])+)*$/i;

/** git first asks for the refs with a GET, and then posts to the service. */
const DISCOVERY = /^(.*)\/info\/refs\?service=git-(upload|receive)-pack$/;
const SERVICE = /^(.*)\/git-(upload|receive)-pack$/;

/** How a fetch begins, in versions 0 and 2 of the protocol, and the form of each of its lines. */
const FETCH_START = /^(want [0-9a-f]{40}|command=(ls-refs|fetch|object-info|bundle-uri)\n?$)/;
const FETCH_LINE = /^[a-z][a-z\d-]*([ =][^\p{Cc}]*)?\n?$/u;

/** Returns undefined for any request that is not exactly as git would send it. */
export function gitRequestOf(broker: Broker, path: string, content: CallContent): GitRequest | undefined {
  const request = smartRequestOf(path, content) ?? (broker.git && lfsRequestOf(path, content));
  if (!request || !REPOSITORY.test(request.repository) || namesPushService(request.repository)) return undefined;
  return leadsIntoApi(broker, path) ? undefined : request;
}

function smartRequestOf(path: string, content: CallContent): GitRequest | undefined {
  const { method, search, headers, body } = content;
  const [, repository, service] = (method === "GET" ? DISCOVERY : SERVICE).exec(path + search) ?? [];
  if (repository === undefined) return undefined;

  const operation = service === "upload" ? "fetch" : "push";
  if (method === "GET") return { operation, repository };
  const isServiceCall =
    method === "POST" && headers.get("Content-Type") === `application/x-git-${service}-pack-request`;
  // git-push.ts reads the body of a push.
  return isServiceCall && (operation === "push" || isFetch(body)) ? { operation, repository } : undefined;
}

/** Where git is served from the root of the API's own host, a path that starts with /api is no repository's. */
function leadsIntoApi(broker: Broker, path: string): boolean {
  const { base_url } = gitServiceOf(broker);
  const isAboveApi = base_url !== broker.base_url && broker.base_url.startsWith(withTrailingSlash(base_url));
  return isAboveApi && /^\/api\//i.test(path);
}

/** Ahead of a large request, git sends a lone flush to try its login. Only the start of the large one is at hand. */
function isFetch(body: Uint8Array): boolean {
  let first: string | undefined;
  let offset = 0;
  // A fetch has at most three sections.
  for (let count = 0; count < 3 && offset < body.length; count++) {
    const section = readSection(body, offset);
    if (!section?.lines.every((line) => FETCH_LINE.test(line))) return false;
    first ??= section.lines[0];
    // Version 0 ends with the line `done`, and no marker.
    const isCut = section.end === undefined && !endsWithDone(body) && body.length <= LIMITS.askBodyBytes;
    if (isCut) return false;
    offset = section.end ?? body.length;
  }
  return offset === body.length && (first === undefined ? fromAnyBytes(body) === "0000" : FETCH_START.test(first));
}

function endsWithDone(body: Uint8Array): boolean {
  return /(0009done\n|0008done)$/.test(fromAnyBytes(body.subarray(-9)));
}

export function requireGitAllowed(broker: Broker, { operation, repository }: GitRequest, path: string): void {
  // An owner may name a repository without `.git`. On GitHub, the path that allows its API allows git too.
  const name = repository.replace(/\.git$/, "");
  requirePath(broker, path, presetNameOf(broker) === "github" ? [name, `/repos${name}`] : [name]);

  if (operation === "push" && !broker.git?.push?.length && !broker.git?.ask) {
    throw pushNotAllowed("This entry's broker lets git fetch, and not push. Ask the vault's owner.");
  }
}

/** Under a `git` rule, a push must not get through as an ordinary call, in a spelling that the server would accept. */
export function refuseDisguisedPush(methods: readonly string[], pathAndQuery: string): void {
  if (methods.some((method) => method !== "GET" && method !== "HEAD") && namesPushService(pathAndQuery)) {
    throw pushNotAllowed("This looks like a git push, but is not as git sends one, so its refs cannot be checked.");
  }
}

function namesPushService(text: string): boolean {
  return /git-receive-pack|(info\/lfs|gitlab-lfs)\/objects/i.test(decodeFully(text));
}

export function pushNotAllowed(message: string): VaultError {
  return new VaultError("forbidden", message, { reason: "push_not_allowed" });
}
