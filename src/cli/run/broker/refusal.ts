// The answers that a listener makes itself. They have the shape of the vault's errors.
import type { IncomingMessage, ServerResponse } from "node:http";

const CODES = { 400: "bad_request", 401: "unauthorized", 403: "forbidden", 502: "upstream_error" } as const;

/** These SDKs show only `error.message`. In the vault's errors `error` is a code, so they would give no explanation. */
const READS_NESTED_ERROR = /^(OpenAI|Stripe)\//;

export class Refusal extends Error {
  readonly status: keyof typeof CODES;
  /** The message, without our name before it. */
  readonly problem: string;

  constructor(status: keyof typeof CODES, problem: string) {
    super(`covault run: ${problem}`);
    this.problem = problem;
    this.status = status;
  }
}

export function refuse(request: IncomingMessage, response: ServerResponse, { status, message }: Refusal): void {
  // Some clients send their key only once they are challenged.
  if (status === 401) response.setHeader("WWW-Authenticate", 'Basic realm="covault run"');

  // git shows the body of an error only if it is plain text.
  const isGit = request.headers["user-agent"]?.startsWith("git/");
  response.statusCode = status;
  response.setHeader("Content-Type", isGit ? "text/plain" : "application/json");
  response.end(isGit ? `${message}\n` : errorBody(request, { error: CODES[status], message }));
}

function readsNestedError(request: IncomingMessage): boolean {
  return READS_NESTED_ERROR.test(request.headers["user-agent"] ?? "");
}

/** Returns an error of ours or of the vault's as JSON, in the shape that this client shows. */
export function errorBody(request: IncomingMessage, body: { error: string; message: string; reason?: string }): string {
  // Git LFS shows nothing of an error whose `request_id` is a number.
  if (request.headers["user-agent"]?.startsWith("git-lfs/")) return JSON.stringify({ message: body.message });
  if (!readsNestedError(request)) return JSON.stringify(body);
  return JSON.stringify({ ...body, error: { code: body.reason ?? body.error, message: body.message } });
}
