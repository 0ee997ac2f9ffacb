// Recognises the requests of git's smart HTTP protocol, and applies an entry's `git` rule to them. For these requests the
// rule stands in for `methods`, because a fetch is a POST too. See gitprotocol-http(5).

import { presetNameOf } from "../../protocol/broker/presets.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { Broker } from "../../protocol/wire/entries.ts";
import { decodeFully, requirePath } from "./target.ts";

export interface GitRequest {
  operation: "fetch" | "push";
  /** The path of the repository, such as `/acme/site.git`. */
  repository: string;
}

/** Plain segments alone, so that no server can find another service's name in a repository's path. */
const REPOSITORY = /^(\/([\w.~@+-]|%20|%[89a-f][0-9a-f])+)*$/i;

/** git first asks for the refs with a GET, and then posts to the service. */
const DISCOVERY = /^(.*)\/info\/refs\?service=git-(upload|receive)-pack$/;
const SERVICE = /^(.*)\/git-(upload|receive)-pack$/;

/** Returns undefined for any request that is not exactly as git would send it. */
export function gitRequestOf({ method, headers }: Request, path: string, search: string): GitRequest | undefined {
  const [, repository, service] = (method === "GET" ? DISCOVERY : SERVICE).exec(path + search) ?? [];
  if (repository === undefined || !REPOSITORY.test(repository) || namesPushService(repository)) return undefined;
  const isServiceCall =
    method === "POST" && headers.get("Content-Type") === `application/x-git-${service}-pack-request`;
  if (method !== "GET" && !isServiceCall) return undefined;
  return { operation: service === "upload" ? "fetch" : "push", repository };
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
export function refuseDisguisedPush(method: string, pathAndQuery: string): void {
  if (method !== "GET" && method !== "HEAD" && namesPushService(pathAndQuery)) {
    throw pushNotAllowed("This looks like a git push, but is not as git sends one, so its refs cannot be checked.");
  }
}

function namesPushService(text: string): boolean {
  return /git-receive-pack/i.test(decodeFully(text));
}

export function pushNotAllowed(message: string): VaultError {
  return new VaultError("forbidden", message, { reason: "push_not_allowed" });
}
