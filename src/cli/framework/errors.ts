// Turns any failure into one line, a hint at the next step, and an exit status.
import { ApiError } from "../../client/errors.ts";
import { UnreadableFile } from "../../importers/text.ts";
import { VaultError } from "../../protocol/errors.ts";
import { NO_MANAGEMENT_ROUTE, NO_SUCH_VAULT } from "../../protocol/hosted-refusals.ts";
import { note } from "./output.ts";

export const EXIT = {
  failed: 1,
  usage: 2,
  unauthorized: 3,
  forbidden: 4,
  not_found: 5,
  conflict: 6,
  unavailable: 7,
} as const;

type Kind = keyof typeof EXIT;

export const EXIT_HELP = `Exit status: 0 done, 1 failed, 2 bad usage or input, 3 no valid token, 4 refused, 5 not found,
6 conflict, 7 vault unavailable or rate-limited. \`run\` gives its command's status.`;

export class CliError extends Error {
  readonly kind: Kind;
  readonly hint: string | undefined;

  constructor(kind: Kind, message: string, hint?: string) {
    super(message);
    this.kind = kind;
    this.hint = hint;
  }
}

export const SEE_HELP = "See --help.";

/** An error in the command line, which --help is enough to put right. */
export function misuse(message: string): CliError {
  return new CliError("usage", message, SEE_HELP);
}

const LATER = "Try again later.";

const SLOW_SERVICE =
  "The service may be slow, and may have acted on the call. Check before you repeat it, or raise --timeout.";

const USE_THE_BROKER =
  "If the entry has a broker, use `covault run --broker ENTRY`, or cvt+broker://ENTRY/url and cvt+broker://ENTRY/key.";

const CHECK_THE_ADDRESS =
  "Check the vault's URL. If the vault was closed, its account's holder can reopen it for 30 days, on the account page.";

const USE_THE_VAULTS_ADDRESS = "Use your vault's own URL, which has its name before the domain: https://NAME.DOMAIN.";

const ASK_THE_OPERATOR = "Nothing has been deleted. Only whoever runs the service can lift the suspension.";

const CHECK_THE_RULE = "The vault's owner sees the rules with `covault identity list`, or on the agent's page.";

const MAY_HAVE_BEEN_MADE = "The vault may have acted on this all the same. Check that before you run it again.";

/** The hints that replace the usual one for an error's code. */
const HINTS_BY_REASON: Record<string, string> = {
  stale_version: "Check what changed, and run the command again.",
  approval_required: "The request stays open for an hour.",
  method_not_allowed: "`covault entry try` shows an admin what the broker would do with a call.",
  path_not_allowed: "Give the path that follows the entry's base URL.",
  ambiguous_path: "Give only the path that follows the entry's base URL, and not a whole URL.",
  call_denied: "Do not try to do this in another way.",
  locked: "The vault refuses this token until the agent is unlocked.",
  not_admin: "Log in with an admin's token, as in `covault login --profile owner`, and pass that --profile.",
  use_only: USE_THE_BROKER,
  mint_failed: "Unless the provider is down, ask the vault's owner to check the entry's key and settings.",
  identity_malformed: "COVAULT_ID_TOKEN must hold the job's OIDC token.",
  identity_expired: "Run the first covault command earlier in the job. Its token then lasts an hour.",
  identity_used: "The commands of one job must share TMPDIR, and their token lasts an hour.",
  identity_untrusted: CHECK_THE_RULE,
  identity_unmatched: CHECK_THE_RULE,
  issuer_unreachable: LATER,
  too_many_jobs: "Fetch all of a step's secrets with one `covault run` or `covault inject`.",
};

/** The hints for a restore that was refused. It uses no token, so the usual hint would mislead. */
const RESTORE_HINTS: Record<string, string> = {
  bad_code: "The setup code is what follows #setup= in the new vault's link.",
  bad_root_key: "Put the backup's root key in COVAULT_ROOT_KEY, and run the command again.",
};

/** The kind of failure, and the usual hint, for each of the API's error codes. */
export const BY_CODE: Record<ApiError["code"], [Kind, hint: string]> = {
  bad_request: ["usage", "Correct the input; see --help."],
  too_large: ["usage", "Send less at a time."],
  unauthorized: [
    "unauthorized",
    "Get a new token or key from the vault's owner, then run `covault login` or `covault register`.",
  ],
  tier_cap: ["forbidden", "The vault is at its plan's cap."],
  forbidden: ["forbidden", "`covault list` shows what this token reaches, and `covault request` asks for more."],
  not_found: ["not_found", "`covault list` shows what this token reaches."],
  conflict: ["conflict", "`covault list` shows the ids and the current state."],
  rate_limited: ["unavailable", LATER],
  internal_error: ["unavailable", "Tell whoever runs the vault."],
  upstream_error: ["unavailable", LATER],
  service_unavailable: ["unavailable", LATER],
  unreachable: ["unavailable", "Check the vault's URL, and that it is running."],
  bad_reply: ["unavailable", "Check that the URL is the vault's own origin."],
};

const SYSTEM_PROBLEMS: Record<string, string> = {
  ENOENT: "does not exist",
  EACCES: "may not be opened",
  EISDIR: "is a folder",
  EEXIST: "already exists",
};

/** Prints what went wrong, and sets the exit status. `command` is the name of the command that failed. */
export function fail(error: unknown, command = ""): void {
  const { kind, message, hint } = explain(error, command);
  note(message, hint);
  process.exitCode = EXIT[kind];
}

/** Only our own messages are shown: another library's may quote a value. */
export function explain(error: unknown, command: string): CliError {
  if (error instanceof CliError) return error;
  if (error instanceof UnreadableFile) return new CliError("usage", error.message, "Correct the file, and try again.");
  if (error instanceof VaultError) return explainVaultError(error);
  if (error instanceof ApiError) return explainApiError(error, command);
  return explainSystemError(error as NodeJS.ErrnoException);
}

/** These come from the commands that run the vault's code in this process, such as `serve`. Each names its own next step. */
function explainVaultError(error: VaultError): CliError {
  const [usualKind] = BY_CODE[error.code];
  const kind = error.code === "service_unavailable" ? "failed" : usualKind;
  return new CliError(kind, error.message, kind === "usage" ? SEE_HELP : undefined);
}

function explainApiError(error: ApiError, command: string): CliError {
  // A newer vault may send a code that this release does not know.
  const [kind, usualHint] = BY_CODE[error.code] ?? ["failed"];
  const message = error.reason ? `${error.message} (${error.reason})` : error.message;

  if (error.findOut) return new CliError(kind, message, MAY_HAVE_BEEN_MADE);
  if (error.upgradeUrl) return new CliError(kind, message, `Raise the cap at ${error.upgradeUrl}`);
  if (error.reason === "suspended") return new CliError(kind, message, ASK_THE_OPERATOR);
  if (command.startsWith("hosted") && kind !== "unavailable") {
    return new CliError(kind, message, "See `covault hosted --help`.");
  }
  if (error.message === NO_SUCH_VAULT) return new CliError(kind, message, CHECK_THE_ADDRESS);
  if (error.message === NO_MANAGEMENT_ROUTE) {
    return new CliError(kind, "This URL is a hosted service's domain, and not a vault.", USE_THE_VAULTS_ADDRESS);
  }
  if (command === "call" && error.reason === "timeout") return new CliError(kind, message, SLOW_SERVICE);
  if (command === "restore" && kind !== "unavailable") {
    return new CliError(kind, message, RESTORE_HINTS[error.reason ?? ""] ?? "See `covault restore --help`.");
  }
  return new CliError(kind, message, HINTS_BY_REASON[error.reason ?? ""] ?? usualHint);
}

function explainSystemError({ code, path, name, syscall }: NodeJS.ErrnoException): CliError {
  if (path && (syscall === "write" || syscall === "fsync")) {
    return new CliError("failed", `${path} could not be written (${code}).`, "Check that its disk has room.");
  }
  if (path && code) {
    const problem = SYSTEM_PROBLEMS[code] ?? `cannot be used (${code})`;
    return new CliError("failed", `${path} ${problem}.`, "Check the path.");
  }
  return new CliError("failed", `An unexpected fault stopped the command (${code ?? name}).`, "Please report it.");
}
