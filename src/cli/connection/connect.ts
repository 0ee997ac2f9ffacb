import { Client } from "../../client/client.ts";
import { vaultOrigin } from "../../client/connection.ts";
import { CliError } from "../framework/errors.ts";
import { type Profile, readProfiles, savedProfile } from "./profiles.ts";
import { nodeTransport } from "./transport.ts";

const LOG_IN = "Run `covault login --url URL`, or set COVAULT_URL and COVAULT_TOKEN.";

/** The client refuses a bad URL or token with a TypeError that is safe to show. */
function asUsage<Result>(work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    throw new CliError("usage", (error as TypeError).message, LOG_IN);
  }
}

export function connectionTo(url: string, token?: string) {
  const seconds = Number(process.env.COVAULT_TIMEOUT);
  return {
    url: asUsage(() => vaultOrigin(url)),
    token,
    transport: nodeTransport,
    timeoutMs: seconds > 0 ? seconds * 1000 : undefined,
  };
}

export function clientFor(url: string, token?: string): Client {
  const options = connectionTo(url, token);
  return asUsage(() => new Client(options));
}

export function connect(options: { profile?: string }): Client {
  const { url, token } = credentials(options.profile ?? (process.env.COVAULT_PROFILE || undefined));
  return clientFor(url, token);
}

/** The environment comes first. A saved token goes only to its own vault, and a token never to a vault by guess. */
function credentials(chosen: string | undefined): Profile {
  const [url, token] = [process.env.COVAULT_URL?.trim(), process.env.COVAULT_TOKEN?.trim()];
  if (chosen && token) {
    throw new CliError(
      "usage",
      "Both a profile and COVAULT_TOKEN are given, and they may be for different vaults.",
      "Drop one.",
    );
  }
  if (url && token) return { url, token };

  const profiles = readProfiles();
  const profile = chosen ? savedProfile(profiles, chosen) : profiles.saved.get(profiles.current ?? "");
  if (token) {
    const certain = profile && [...profiles.saved.values()].every((other) => other.url === profile.url);
    if (!certain) throw new CliError("usage", "COVAULT_TOKEN is set, but COVAULT_URL is not.", LOG_IN);
    return { url: profile.url, token };
  }
  if (url && connectionTo(url).url !== profile?.url) {
    throw new CliError(
      "unauthorized",
      "COVAULT_URL is set, but COVAULT_TOKEN is not, and no saved token is for that vault.",
      LOG_IN,
    );
  }
  if (!profile) throw new CliError("unauthorized", "No vault is chosen.", LOG_IN);
  return profile;
}
