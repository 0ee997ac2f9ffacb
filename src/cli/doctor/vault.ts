// Checks the connection to the vault, this machine's clock, and the token.
import type { Client } from "../../client/client.ts";
import type { Transport } from "../../client/connection.ts";
import { ApiError } from "../../client/errors.ts";
import { clientFor, credentials } from "../connection/connect.ts";
import { nodeTransport } from "../connection/transport.ts";
import { explain } from "../framework/errors.ts";
import { timeOf } from "../framework/output.ts";
import type { Check } from "./check.ts";

/** One step of a one-time code. */
const TOLERATED_SKEW_SECONDS = 30;
const EXPIRY_WARNING_SECONDS = 7 * 24 * 3600;

interface VaultChecks {
  checks: Check[];
  /** Where the vault should be, whether or not it answered. */
  origin?: string;
  /** Only if the vault accepted the token. */
  client?: Client;
}

export async function checkVault(options: { profile?: string }): Promise<VaultChecks> {
  let skewSeconds = Number.NaN;
  const noteTheTime: Transport = async (request) => {
    const reply = await nodeTransport(request);
    skewSeconds = Math.round((Date.now() - Date.parse(reply.header("Date") ?? "")) / 1000);
    return reply;
  };

  let client: Client | undefined;
  let connection: Check;
  try {
    const { url, token } = credentials(options);
    client = clientFor(url, token, noteTheTime);
    // This goes without the token, so that a job whose identity is refused fails the check of the token.
    connection = await checkConnection(clientFor(url, undefined, noteTheTime));
  } catch (error) {
    connection = failure("connection", error);
  }

  const origin = client?.origin;
  if (!client || connection.status === "failed") {
    const skipped = { status: "skipped", message: "It needs the connection." } as const;
    return { origin, checks: [connection, { check: "token", ...skipped }, { check: "clock", ...skipped }] };
  }

  const token = await checkToken(client).catch((error) => failure("token", error));
  const checks = [connection, token, checkClock(skewSeconds)];
  return { origin, checks, client: token.status === "failed" ? undefined : client };
}

/** Reports an error in the words that any other command would use. */
export function failure(check: Check["check"], error: unknown): Check {
  const { message, hint } = explain(error, "doctor");
  return { check, status: "failed", message, next_step: hint };
}

async function checkConnection(client: Client): Promise<Check> {
  const check = "connection";
  const { ready, setup_required, version } = await client.status();
  if (typeof ready !== "boolean")
    throw new ApiError(200, "bad_reply", `${client.origin} did not answer as a vault does.`);
  if (setup_required) {
    const next_step = "Open the link that the vault printed when it started.";
    return { check, status: "failed", message: `${client.origin} has not been set up.`, next_step };
  }
  return { check, status: "ok", message: `${client.origin} runs Covault ${version}.` };
}

async function checkToken(client: Client): Promise<Check> {
  const check = "token";
  const { name, admin, all_access, expires_at } = await client.whoami();
  if (admin || all_access) {
    const power = admin ? "an admin" : "who reads every entry";
    const message = `It is that of ${name}, ${power}. Any program that runs as you can use it.`;
    const next_step = "If a coding agent runs here, run `covault logout`, then `covault init` for a token of its own.";
    return { check, status: "warning", message, next_step };
  }
  if (expires_at !== null && expires_at - Date.now() / 1000 < EXPIRY_WARNING_SECONDS) {
    const message = `It is that of ${name}, and expires at ${timeOf(expires_at)}.`;
    return { check, status: "warning", message, next_step: "Ask the vault's owner to extend it." };
  }
  return { check, status: "ok", message: `It is that of ${name}.` };
}

function checkClock(skewSeconds: number): Check {
  const check = "clock";
  if (Number.isNaN(skewSeconds)) return { check, status: "skipped", message: "The vault did not give its time." };
  if (Math.abs(skewSeconds) <= TOLERATED_SKEW_SECONDS)
    return { check, status: "ok", message: "It agrees with the vault's." };

  const message = `It is ${Math.abs(skewSeconds)} seconds ${skewSeconds > 0 ? "ahead of" : "behind"} the vault's.`;
  const next_step = "Turn on network time, here and where the vault runs. One-time codes and expiry depend on it.";
  return { check, status: "warning", message, next_step };
}
