// The one kind of error that a caller is shown. Anything else that is thrown becomes a 500 with no detail.

import type { ErrorReason } from "./error-reasons.ts";

export const ERROR_STATUS = {
  bad_request: 400,
  unauthorized: 401,
  tier_cap: 402,
  forbidden: 403,
  not_found: 404,
  conflict: 409,
  too_large: 413,
  rate_limited: 429,
  internal_error: 500,
  upstream_error: 502,
  service_unavailable: 503,
} as const;

export type ErrorCode = keyof typeof ERROR_STATUS;

export interface ErrorDetails {
  /** A machine-readable cause, which is sent to the caller. error-reasons.ts lists them all. */
  reason?: ErrorReason;
  /** Seconds until a retry can succeed. */
  retryAfter?: number;
  /** Further keys for the error's body. */
  extra?: Record<string, unknown>;
  /** The entry that a refusal concerns. It goes to the audit log and never to the caller. */
  entryId?: number;
  /** The same, if the caller asked by name. */
  entryName?: string;
}

/** A message may repeat a name or a key that was given, and someone may have pasted a token there. */
export function withoutTokens(text: string): string {
  return text.replace(/cvt_\w{40,}/g, "cvt_…");
}

/** A refusal that the caller may read: the message names the cause and the next step, and holds no secret. */
export class VaultError extends Error {
  readonly code: ErrorCode;
  readonly details: ErrorDetails;

  constructor(code: ErrorCode, message: string, details: ErrorDetails = {}) {
    super(withoutTokens(message));
    this.name = "VaultError";
    this.code = code;
    this.details = details;
  }
}

export function errorBody({ code, message, details }: VaultError): {
  ok: false;
  error: ErrorCode;
  message: string;
  reason?: string;
} {
  return { ok: false, error: code, message, reason: details.reason, ...details.extra };
}
