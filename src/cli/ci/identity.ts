// Finds the OIDC identity of the CI job that this process is part of, and exchanges it for a token of the vault's.

import type { Client } from "../../client/client.ts";
import { LOOPBACK_HOST, parseObject, type TokenSource } from "../../client/connection.ts";
import { ApiError } from "../../client/errors.ts";
import { withRetries } from "../../client/retry.ts";
import type { JobToken } from "../../protocol/wire/identities.ts";
import { nodeTransport } from "../connection/transport.ts";
import { CliError } from "../framework/errors.ts";

/** Whoever has these can act as the job. */
export const IDENTITY_VARIABLES = [
  "COVAULT_ID_TOKEN",
  "ACTIONS_ID_TOKEN_REQUEST_URL",
  "ACTIONS_ID_TOKEN_REQUEST_TOKEN",
];

/** A token is replaced this long before it expires, so that none expires on its way to the vault. */
const RENEWAL_MARGIN_SECONDS = 60;
const GITHUB_TIMEOUT_MS = 30_000;

/** Gets a token for the job. `vault` is a client that has none. */
type Exchange = (vault: Client) => Promise<JobToken>;

/** Returns undefined if the environment holds no identity. It makes no request. */
export function findIdentity(): Exchange | undefined {
  const [jwt, requestUrl, requestToken] = IDENTITY_VARIABLES.map((name) => process.env[name]?.trim());
  if (jwt) {
    return async (vault) => {
      const { exchangeOnce } = await import("./token-cache.ts");
      return exchangeOnce(vault, jwt);
    };
  }
  if (!requestUrl || !requestToken) return undefined;
  return async (vault) => vault.exchangeIdentity(await askGitHub(requestUrl, requestToken, vault.origin));
}

/** In a job that has no identity, says how to give it one. */
export function hintForJob(): string | undefined {
  if (process.env.GITHUB_ACTIONS === "true") {
    return "Give the job the permission `id-token: write`, and set COVAULT_URL. Or set COVAULT_TOKEN too.";
  }
  if (process.env.GITLAB_CI === "true") {
    return "Name COVAULT_ID_TOKEN under the job's `id_tokens`, and set COVAULT_URL. Or set COVAULT_TOKEN too.";
  }
  return undefined;
}

/** The exchange is made when a token is first needed, and again if the command outlasts that token. */
export function jobTokenSource(vault: Client, exchange: Exchange): TokenSource {
  let current: Promise<JobToken> | undefined;
  let renewAt = 0;

  async function renew(): Promise<JobToken> {
    // Calls that come meanwhile wait for this exchange. If it fails, the next call tries again.
    renewAt = Infinity;
    try {
      // The vault takes an identity token once. GitHub gives a new one for each try, and a second try with any other is
      // refused if the first got through.
      const job = await withRetries(() => exchange(vault));
      const now = Date.now() / 1000;
      // A token may be short because its agent is about to expire, or seem so because this machine's clock is ahead.
      renewAt = Math.max(job.expires_at - RENEWAL_MARGIN_SECONDS, now + RENEWAL_MARGIN_SECONDS);
      return job;
    } catch (error) {
      renewAt = 0;
      throw error;
    }
  }

  return async () => {
    if (!current || Date.now() / 1000 >= renewAt) current = renew();
    return (await current).token;
  };
}

/** The audience is always the vault that will be sent the token, so that it cannot pass it on to another. */
async function askGitHub(requestUrl: string, requestToken: string, audience: string): Promise<string> {
  const url = URL.canParse(requestUrl) ? new URL(requestUrl) : undefined;
  const isLoopback = url?.protocol === "http:" && LOOPBACK_HOST.test(url.hostname);
  if (!url || (url.protocol !== "https:" && !isLoopback)) {
    throw new CliError("usage", "ACTIONS_ID_TOKEN_REQUEST_URL is not an https URL.", "Leave it as the runner set it.");
  }
  url.searchParams.set("audience", audience);

  const headers = { Authorization: `Bearer ${requestToken}`, Accept: "application/json", "User-Agent": "covault" };
  const request = { method: "GET", url: url.href, headers, body: undefined, timeoutMs: GITHUB_TIMEOUT_MS };
  async function ask(): Promise<string> {
    // Only the code of an error is shown, because its message may quote the request.
    const { status, body } = await nodeTransport(request).catch(({ code }: NodeJS.ErrnoException) => {
      throw new ApiError(0, "unreachable", typeof code === "string" ? code : "no answer");
    });
    const jwt = status === 200 ? parseObject(body)?.value : undefined;
    if (typeof jwt !== "string" || jwt === "") throw new ApiError(status, "bad_reply", `it answered ${status}`);
    return jwt;
  }
  return withRetries(ask).catch(({ status, message }: ApiError) => {
    throw noIdentity(status === 401 || status === 403 ? "unauthorized" : "unavailable", message);
  });
}

function noIdentity(kind: "unauthorized" | "unavailable", cause: string): CliError {
  const hint = kind === "unavailable" ? "Try again later." : "Check that the job has the permission `id-token: write`.";
  return new CliError(kind, `GitHub gave no identity token for this job (${cause}).`, hint);
}
