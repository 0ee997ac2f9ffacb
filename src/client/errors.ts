import type { ErrorBody } from "../protocol/wire/common.ts";

/** The vault refused a request, or could not be reached. */
export class ApiError extends Error {
  /** 0 when no answer came. */
  readonly status: number;
  readonly code: ErrorBody["error"] | "unreachable" | "bad_reply";
  readonly reason: string | undefined;
  /** Where to raise a hosted vault's cap. */
  upgradeUrl?: string;
  /** The request behind a brokered call that needs a tap (`approval_required`), or was denied (`call_denied`). */
  requestId?: number;
  /** Where the owner approves that request. */
  approveUrl?: string;
  /** What the owner wrote on denying it. */
  note?: string;
  /** The seconds that the answer said to wait before trying again. */
  retryAfter?: number;
  /** Set if it is not known whether a change was made. It asks again, and ends as the call itself would have. */
  findOut?: () => Promise<unknown>;

  constructor(status: number, code: ApiError["code"], message: string, reason?: string) {
    super(message);
    this.name = "ApiError";
    this.status = status;
    this.code = code;
    this.reason = reason;
  }
}

export function apiErrorOf(status: number, body: ErrorBody): ApiError {
  return Object.assign(new ApiError(status, body.error, body.message, body.reason), {
    upgradeUrl: body.upgrade_url,
    requestId: body.request_id,
    approveUrl: body.approve_url,
    note: body.note,
  });
}
