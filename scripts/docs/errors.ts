// Renders the page of errors from the tables of error codes and reasons.
import { BY_CODE, EXIT } from "../../src/cli/framework/errors.ts";
import { ERROR_REASONS } from "../../src/protocol/error-reasons.ts";
import { ERROR_STATUS, type ErrorCode } from "../../src/protocol/errors.ts";
import { code, page, table } from "./markdown.ts";

const INTRODUCTION = `Every error from a vault has the same shape.

\`\`\`json
{ "ok": false, "error": "forbidden", "reason": "locked", "message": "This agent is locked. Ask the vault's owner to unlock it." }
\`\`\`

\`error\` is the broad kind, and goes with the HTTP status. \`reason\` is the exact cause, and is there only where a program
might act on it. \`message\` is for people: it names the cause and the next step, and its wording may change.
[Use secrets](../use-secrets.md#errors-and-retries) says what is retried.`;

const CODE_MEANINGS: Record<ErrorCode, string> = {
  bad_request: "The input is malformed. The message names the field.",
  unauthorized: "There is no token, or it is unknown, deleted or expired.",
  tier_cap: "A hosted vault is at its tier's cap. The body adds `upgrade_url`.",
  forbidden: "The caller may not do this, or its tap failed.",
  not_found: "There is no such thing.",
  conflict: "The request does not fit the vault's current state.",
  too_large: "The request passes a stated limit.",
  rate_limited: "The caller must wait. The `Retry-After` header says for how many seconds.",
  internal_error: "The vault hit a fault. The body adds `trace_id`, which is also in the host's log.",
  upstream_error: "A brokered service, or the hosted layer's database provider, failed.",
  service_unavailable: "The database is out of reach, or a setting is wrong.",
};

export function errorsPage(): string {
  const kinds = (Object.keys(ERROR_STATUS) as ErrorCode[]).map((error) => {
    const [failure] = BY_CODE[error];
    return [ERROR_STATUS[error], code(error), EXIT[failure], CODE_MEANINGS[error]];
  });
  const reasons = Object.entries(ERROR_REASONS).map(([reason, { statuses, meaning, nextStep }]) => [
    code(reason),
    statuses.join(", "),
    meaning,
    nextStep,
  ]);
  return page(
    "Errors",
    "src/protocol/error-reasons.ts",
    INTRODUCTION,
    "## Kinds",
    table(["Status", "`error`", "Exit status", "Meaning"], kinds),
    "## Reasons",
    table(["`reason`", "Status", "Meaning", "What to do"], reasons),
    "The client adds one reason of its own, `timeout`, for a vault that did not answer in time.",
  );
}
