import { randomBytes, toHex } from "../protocol/bytes.ts";
import { ERROR_STATUS, errorBody, VaultError } from "../protocol/errors.ts";
import type { ErrorBody } from "../protocol/wire/common.ts";

/** No reply of the API is cached, sniffed, framed or run as a page. */
const API_HEADERS = {
  "Cache-Control": "no-store",
  "X-Content-Type-Options": "nosniff",
  "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'; sandbox",
};

export function jsonResponse(status: number, body: unknown, headers: Record<string, string> = {}): Response {
  if (status === 204) return new Response(null, { status, headers: { ...API_HEADERS, ...headers } });
  return new Response(JSON.stringify(body), {
    status,
    headers: { ...API_HEADERS, "Content-Type": "application/json; charset=utf-8", ...headers },
  });
}

export function withApiHeaders(response: Response): Response {
  for (const [name, value] of Object.entries(API_HEADERS)) response.headers.set(name, value);
  return response;
}

export function errorResponse(thrown: unknown, action: string): Response {
  const error =
    thrown instanceof VaultError
      ? thrown
      : new VaultError("internal_error", "The vault hit an unexpected fault. Give the trace_id to whoever runs it.");
  const { retryAfter } = error.details;
  const body: ErrorBody = errorBody(error);
  if (error.code === "internal_error") body.trace_id = logFault(thrown, action);

  const headers: Record<string, string> = {};
  if (retryAfter !== undefined) headers["Retry-After"] = String(retryAfter);
  if (error.code === "unauthorized") headers["WWW-Authenticate"] = "Bearer";
  return jsonResponse(ERROR_STATUS[error.code], body, headers);
}

/** Logs where a fault happened. Only the vault's own messages are logged: another's may quote a value. */
export function logFault(thrown: unknown, action: string): string {
  const trace_id = toHex(randomBytes(8));
  const error = thrown instanceof Error ? thrown : new Error();
  const fault = error instanceof VaultError ? error.message : error.constructor.name;
  // A stack starts with the message, so that is taken out before the frames are picked from it.
  const frames = (error.stack ?? "").replace(error.message, "").match(/(?<=^ +at ).*/gm);
  console.error(JSON.stringify({ trace_id, action, fault, frames }));
  return trace_id;
}

/** Makes the link to the next page. It is relative, so that it holds behind any proxy and trusts no Host header. */
export function nextLink(url: URL, cursor: string, next: number | string | undefined): Record<string, string> {
  if (next === undefined) return {};
  const query = new URLSearchParams(url.search);
  query.delete("offset");
  query.set(cursor, String(next));
  return { Link: `<${url.pathname}?${query}>; rel="next"` };
}
