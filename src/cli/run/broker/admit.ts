// Decides whether a listener takes a request, and what of it goes to the vault.
import type { IncomingMessage } from "node:http";
import { buffer } from "node:stream/consumers";
import { HOP_BY_HOP } from "../../../protocol/headers.ts";
import type { Broker } from "../../../protocol/wire/entries.ts";
import { Refusal } from "./refusal.ts";
import { headerHoldsKey, keyInPath, takeKeyFromParameters } from "./stand-in.ts";

/** A form up to this size is searched for the key. Any other body is streamed unread. */
const SEARCHED_FORM_BYTES = 2 ** 20;

/** A path segment of `.` or `..`, with any of its dots and slashes percent-encoded. */
const DOT_SEGMENT = /(\/|%2f|%5c)(\.|%2e){1,2}(\/|%2f|%5c|$)/i;

/** A request that was let in, with the key taken out. */
export interface Call {
  method: string;
  /** What follows the listener's base. It is empty or starts with a slash. */
  path: string;
  /** Empty, or the query with its question mark. */
  search: string;
  headers: Record<string, string[]>;
  /** The body, if it has already been read. */
  form: Buffer | undefined;
  /** The caller also sent an Authorization of its own, whose place the vault's token takes. */
  droppedAuthorization: boolean;
  /** Returns the URL at which this caller reaches `rest`, a path and query under the service. */
  linkTo(rest: string): string;
  /** Set if the call is for one of the entry's further hosts. */
  host?: string;
  /** Is told why the vault refused the call. */
  onRefusal?(message: string): void;
  /** Is told where a redirect leads, if that is outside the service. */
  onRedirect?(location: string): void;
}

interface Admission {
  /** The result of `readSmallForm`. */
  form: Buffer | undefined;
  /** The proxy does not need it, because it has a password of its own. */
  needsKey: boolean;
}

/** `base` is the URL by which clients know the service. */
export function admit(
  request: IncomingMessage,
  base: URL,
  { key, broker }: { key: string; broker: Broker },
  given: Admission,
): Call {
  const { root, path, query } = locate(request, base);
  const pathWithKey = keyInPath(path, key, broker);
  const parameters = takeKeyFromParameters(query, key);
  let hasKey = pathWithKey !== "" || parameters.taken.length > 0;

  const headers = endToEndHeaders(request);
  for (const [name, values] of Object.entries(headers)) {
    if (!values.some((value) => headerHoldsKey(value, key, broker))) continue;
    hasKey = true;
    delete headers[name];
  }

  // Slack's SDK repeats its token in the form, where the service would take it for the real one.
  let form: Buffer | undefined;
  if (given.form) {
    const { taken, rest } = takeKeyFromParameters(given.form.toString("latin1"), key);
    hasKey ||= taken.length > 0;
    form = Buffer.from(rest, "latin1");
    headers["content-length"] = [String(form.length)];
  }

  if (given.needsKey && !hasKey)
    throw new Refusal(401, "This listener takes only the key that cvt+broker://ENTRY/key gave in this run.");
  requirePlainHttp(request);
  if (request.headers["transfer-encoding"]) headers["transfer-encoding"] = ["chunked"];

  // A client that has its key in the URL follows a link as it stands, so the key goes back in.
  function linkTo(rest: string): string {
    const link = root + pathWithKey + rest;
    if (parameters.taken.length === 0) return link;
    const url = new URL(link);
    url.search = [url.search.slice(1), ...parameters.taken].filter(Boolean).join("&");
    return url.href;
  }

  return {
    method: request.method ?? "GET",
    path: path.slice(pathWithKey.length),
    search: parameters.rest && `?${parameters.rest}`,
    headers,
    form,
    droppedAuthorization: "authorization" in headers,
    linkTo,
  };
}

/** Checks that the request is for `base`, and returns what follows it. `root` is `base` as this client names it. */
function locate(request: IncomingMessage, base: URL): { root: string; path: string; query: string } {
  // Node reads a URL one byte to a character, and a URL parser would encode each of those as two.
  const sent = (request.url ?? "").replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`);
  // A client that takes the listener for a proxy sends the whole URL.
  const target = sent.startsWith(`${base.origin}/`) ? sent.slice(base.origin.length) : sent;
  const [path = "", ...queryParts] = target.split("?");

  // The Host keeps out a web page whose own name has been pointed at loopback.
  const host = hostHeaderOf(request);
  const basePath = base.pathname.replace(/\/$/, "");
  const isOurHost = [host, host.replace(/^localhost:/, "127.0.0.1:")].includes(base.host);
  if (!isOurHost || !`${path}/`.startsWith(`${basePath}/`)) {
    throw new Refusal(403, `Only ${base.href} is brokered here, and this request is for another address.`);
  }

  // Once resolved, such a path could lead out of the broker and into the vault's own API, with the vault's token.
  if (DOT_SEGMENT.test(path) || path.includes("\\") || target.includes("#")) {
    throw new Refusal(403, "The URL holds a dot segment, a backslash or a #, so it is not sent.");
  }
  return {
    root: `${base.protocol}//${host}${basePath}`,
    path: path.slice(basePath.length),
    query: queryParts.join("?"),
  };
}

export function hostHeaderOf({ headers }: IncomingMessage): string {
  return headers.host?.toLowerCase().replace(/:443$/, "") ?? "";
}

/** Returns undefined, and reads nothing, for any other body. */
export async function readSmallForm(request: IncomingMessage): Promise<Buffer | undefined> {
  const { headers } = request;
  const isForm = /^application\/x-www-form-urlencoded\b/i.test(headers["content-type"] ?? "");
  const isSmall = !headers["content-encoding"] && Number(headers["content-length"]) <= SEARCHED_FORM_BYTES;
  return isForm && isSmall ? buffer(request) : undefined;
}

function requirePlainHttp({ headers }: IncomingMessage): void {
  // An offer of HTTP/2, which Java's client makes with every request, may be ignored.
  if (headers.upgrade && headers.upgrade !== "h2c") {
    throw new Refusal(403, "The broker does not upgrade connections, so it carries no WebSocket.");
  }
  if (!/^(chunked)?$/i.test(headers["transfer-encoding"] ?? "")) {
    throw new Refusal(400, "The only Transfer-Encoding that the broker takes is chunked.");
  }
}

/** Returns the headers of a request or a response, without those that describe only its own connection. */
export function endToEndHeaders(message: IncomingMessage): Record<string, string[]> {
  const thisHopOnly = (message.headers.connection ?? "").toLowerCase().split(/\s*,\s*/);
  const headers: Record<string, string[]> = Object.create(null);
  for (const [name, values = []] of Object.entries(message.headersDistinct)) {
    const isHopByHop = HOP_BY_HOP.test(name) || thisHopOnly.includes(name);
    if (!isHopByHop || name === "content-length") headers[name] = values;
  }
  return headers;
}
