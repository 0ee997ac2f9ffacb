import { decodeFully } from "../../protocol/broker/path-patterns.ts";
import { DEFAULT_METHODS } from "../../protocol/broker/settings.ts";
import { VaultError } from "../../protocol/errors.ts";
import { HOST_HEADER } from "../../protocol/headers.ts";
import type { Broker } from "../../protocol/wire/entries.ts";
import type { Credential } from "./credential.ts";

/** Returns the settings for a call to one of the entry's further hosts, or the entry's own if it names none. */
export function brokerAt(broker: Broker, host: string | null): Broker {
  if (host === null) return broker;
  if (broker.hosts?.includes(host)) return { ...broker, base_url: `https://${host}` };
  const message = `${HOST_HEADER} is not one of this entry's further hosts. Ask the vault's owner.`;
  throw new VaultError("forbidden", message, { reason: "path_not_allowed" });
}

/** `possible` is the call's own method, and then any others that the service may take it for. */
export function requireMethods({ methods = DEFAULT_METHODS }: Broker, possible: readonly string[]): void {
  const refused = possible.find((method) => !methods.some((allowed) => allowed === method));
  if (refused === undefined) return;
  const override = `This call has a _method parameter, or a body that cannot be checked for one, so it may be a ${refused}. `;
  const message = `${refused === possible[0] ? "" : override}This entry's broker allows only ${methods.join(", ")}. Ask the vault's owner.`;
  throw new VaultError("forbidden", message, { reason: "method_not_allowed" });
}

/**
 * `path` is what follows the entry in the agent's URL, so it is empty or starts with a slash. `aliases` are other names
 * for the same thing, any of which the owner may have allowed.
 */
export function requirePath({ paths }: Broker, path: string, aliases: readonly string[] = []): void {
  const parserWouldChangeIt = new URL(`https://host${path}`).pathname !== (path || "/");
  if (parserWouldChangeIt || isAmbiguous(path)) {
    const message = "The path holds a dot segment, a backslash, // or a slash encoded twice, so it is not sent.";
    throw new VaultError("forbidden", message, { reason: "ambiguous_path" });
  }
  if (paths && ![path, ...aliases].some((name) => isAllowed(name, paths))) {
    const message = `This entry's broker allows only paths under ${paths.join(", ")}. Ask the vault's owner.`;
    throw new VaultError("forbidden", message, { reason: "path_not_allowed" });
  }
}

/** A server may or may not read `%2F` as a slash, so the path must be allowed either way. */
function isAllowed(path: string, prefixes: readonly string[]): boolean {
  const asSent = prefixes.some((prefix) => isUnder(path, prefix));
  const asDecoded = prefixes.some((prefix) => isUnder(decodeSlashes(path), decodeSlashes(prefix)));
  return asSent && asDecoded;
}

/** Prefixes match whole segments, so `/repos` does not allow `/repos-admin`. */
function isUnder(path: string, prefix: string): boolean {
  return `${path}/`.startsWith(withTrailingSlash(prefix));
}

function decodeSlashes(path: string): string {
  return path.replace(/%2f/gi, "/");
}

export function withTrailingSlash(text: string): string {
  return text.endsWith("/") ? text : `${text}/`;
}

/** Returns the URL to call. The query's other parameters keep their order and spelling. */
export function targetOf({ baseUrl, parameter }: Credential, path: string, search: string): URL {
  const base = new URL(baseUrl);
  const url = new URL(base.origin + base.pathname.replace(/\/$/, "") + path + search);
  if (parameter) url.search = url.search ? `${url.search}&${parameter}` : parameter;
  return url;
}

/** Removes a parameter from a query, under any spelling that a server might take for it. */
export function withoutParameter(search: string, name: string | undefined): string {
  if (name === undefined) return search;
  const isIt = (pair: string): boolean => decodeFully(pair).split(/[=[]/)[0]?.toLowerCase() === name.toLowerCase();
  const kept = search
    .slice(1)
    .split("&")
    .filter((pair) => !isIt(pair))
    .join("&");
  return kept === "" ? "" : `?${kept}`;
}

const MISLEADING = [
  // A backslash, or an empty segment.
  /\\|\/\//,
  // An escape that decoding has only now brought into being.
  /%[0-9a-f]{2}|%u/i,
  // A segment of only dots and spaces.
  /\/[. ]+(\/|;|\?|#|$)/,
  // The bytes of overlong UTF-8, and of a full-width dot, slash or backslash.
  /[\xc0\xc1]|\xef\xbc[\x8e\x8f\xbc]/i,
];

/** Whether some server could read the path as leading elsewhere, however often it decodes it. */
function isAmbiguous(path: string): boolean {
  const decoded = decodeFully(path);
  const hasHiddenSlash = decoded.split("/").length !== decodeSlashes(path).split("/").length;
  const hasControl = [...decoded].some((char) => char < " ");
  return hasHiddenSlash || hasControl || MISLEADING.some((pattern) => pattern.test(decoded));
}
