// Decides where a brokered call goes, and refuses one that the entry's broker settings do not allow. The owner approved
// those settings with a tap, and they are stored inside the entry's envelope.

import { VaultError } from "../../protocol/errors.ts";
import type { Broker } from "../../protocol/wire/entries.ts";

const DEFAULT_METHODS = ["GET", "HEAD"];

/** Returns the URL to call. `rest` is what follows the entry in the agent's path, so it is empty or starts with a slash. */
export function targetOf(broker: Broker, method: string, rest: string, search: string): URL {
  const methods: readonly string[] = broker.methods ?? DEFAULT_METHODS;
  // Some web frameworks let a `_method` parameter override the real method.
  if (!methods.includes(method) || new URLSearchParams(search).has("_method")) {
    const message = `This entry's broker allows only ${methods.join(", ")}. Ask the vault's owner.`;
    throw new VaultError("forbidden", message, { reason: "method_not_allowed" });
  }

  const base = new URL(broker.base_url);
  const basePath = base.pathname.replace(/\/$/, "");
  const path = `${basePath}${rest}` || "/";
  const url = new URL(base.origin + path + search);
  const parserChangedIt = url.origin !== base.origin || url.pathname !== path;
  if (parserChangedIt || isAmbiguous(rest)) {
    const message = "The path holds a dot segment, an encoded slash, a backslash or //, so it is not sent.";
    throw new VaultError("forbidden", message, { reason: "ambiguous_path" });
  }

  if (broker.paths && !broker.paths.some((prefix) => isUnder(rest, prefix))) {
    const message = `This entry's broker allows only paths under ${broker.paths.join(", ")}. Ask the vault's owner.`;
    throw new VaultError("forbidden", message, { reason: "path_not_allowed" });
  }
  return url;
}

/** Prefixes match whole segments, so `/repos` does not allow `/repos-admin`. */
function isUnder(path: string, prefix: string): boolean {
  return `${path}/`.startsWith(withTrailingSlash(prefix));
}

export function withTrailingSlash(text: string): string {
  return text.endsWith("/") ? text : `${text}/`;
}

/** A percent-escape, however many times it has been encoded again: `%2e`, `%252e` and so on. */
const NESTED_ESCAPE = /%(?:25)*([0-9a-f]{2})/gi;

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
  const decoded = path.replace(NESTED_ESCAPE, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
  const gainedSlash = decoded.split("/").length !== path.split("/").length;
  const hasControl = [...decoded].some((char) => char < " ");
  return gainedSlash || hasControl || MISLEADING.some((pattern) => pattern.test(decoded));
}
