// Decides which vault a command talks to, and with which token.
import { Client } from "../../client/client.ts";
import { type ConnectionOptions, type TokenSource, vaultOrigin } from "../../client/connection.ts";
import { findIdentity, hintForJob, jobTokenSource } from "../ci/identity.ts";
import { CliError } from "../framework/errors.ts";
import { note } from "../framework/output.ts";
import { defaultProfileName, profileNameOfFolder, readProfiles, savedProfile } from "./profiles.ts";
import { nodeTransport } from "./transport.ts";

const LOG_IN = "Run `covault login --url URL`, or set COVAULT_URL and COVAULT_TOKEN.";

export interface Credentials {
  url: string;
  /** It is a function for a CI job, whose token comes from its identity. */
  token: string | TokenSource;
}

/** A command may connect several times, and exchanges its identity only once. */
let job: Credentials | undefined;

export interface Choice {
  profile?: string;
  /** Rules out the current profile, which may be an admin's or another project's. */
  tied?: boolean;
  /** The root of a project whose covault.toml is in use. Of the ties, only that very folder's counts. */
  project?: string;
}

/** Returns a client for the vault that the environment or a saved profile names. It makes no request. */
export function connect(options: Choice): Client {
  const { url, token } = credentials(options);
  return clientFor(url, token);
}

/** Like `connect`, for a command that prints a bare value. With several profiles, it says whose value that is. */
export function connectAndNameVault(options: { profile?: string }): Client {
  const { url, token } = credentials(options);
  const client = clientFor(url, token);
  // A token or an identity from the environment is no profile's.
  if (process.env.COVAULT_TOKEN?.trim() || typeof token !== "string") return client;

  const profiles = readProfiles();
  const name = namedProfile(options) ?? defaultProfileName(profiles);
  if (profiles.saved.size > 1) note(`From ${name}, at ${client.origin}`);
  return client;
}

/** Whether a command with these credentials would act as the CI job that it is in. */
export function actsAsJob(chosen: () => Credentials): boolean {
  try {
    return findIdentity() !== undefined && typeof chosen().token !== "string";
  } catch {
    return false;
  }
}

function namedProfile(options: { profile?: string }): string | undefined {
  return options.profile ?? (process.env.COVAULT_PROFILE || undefined);
}

export function clientFor(url: string, token?: string | TokenSource, transport = nodeTransport): Client {
  const options = { ...connectionTo(url, token), transport };
  return asUsageError(() => new Client(options));
}

export function connectionTo(url: string, token?: string | TokenSource): ConnectionOptions {
  const timeoutSeconds = Number(process.env.COVAULT_TIMEOUT);
  return {
    url: asUsageError(() => vaultOrigin(url)),
    token,
    transport: nodeTransport,
    timeoutMs: timeoutSeconds > 0 ? timeoutSeconds * 1000 : undefined,
  };
}

/** The client refuses bad input, such as a URL or a token, with a TypeError that is safe to show. */
export function asUsageError<Result>(work: () => Result, hint = LOG_IN): Result {
  try {
    return work();
  } catch (error) {
    throw new CliError("usage", (error as TypeError).message, hint);
  }
}

/**
 * The environment comes ahead of a folder's tie, and that ahead of the current profile. A CI job's identity comes last.
 * A token must never reach a vault that it is not for, so wherever the URL would be a guess, this throws instead.
 */
export function credentials(options: Choice): Credentials {
  const profileName = namedProfile(options);
  const url = process.env.COVAULT_URL?.trim();
  const token = process.env.COVAULT_TOKEN?.trim();
  if (profileName && token) {
    const message = "Both a profile and COVAULT_TOKEN are given, and they may be for different vaults.";
    throw new CliError("usage", message, "Drop one.");
  }
  if (url && token) return { url, token };

  const profiles = readProfiles();
  if (options.tied) profiles.current = undefined;
  // A covault.toml may be a stranger's, so it never gets the current profile, or that of a folder above it.
  const unnamed =
    options.project && !token ? profileNameOfFolder(profiles, options.project) : defaultProfileName(profiles);
  const profile = profileName ? savedProfile(profiles, profileName) : profiles.saved.get(unnamed ?? "");
  if (token) {
    const knowsOneVault = profile && [...profiles.saved.values()].every((other) => other.url === profile.url);
    if (!knowsOneVault) throw new CliError("usage", "COVAULT_TOKEN is set, but COVAULT_URL is not.", LOG_IN);
    return { url: profile.url, token };
  }
  if (url && connectionTo(url).url !== profile?.url) {
    const identity = profileName ? undefined : findIdentity();
    if (identity) {
      job ??= { url, token: jobTokenSource(clientFor(url), identity) };
      return job;
    }
    const message = "COVAULT_URL is set, but COVAULT_TOKEN is not, and no saved token is for that vault.";
    throw new CliError("unauthorized", message, (!profileName && hintForJob()) || LOG_IN);
  }
  if (!profile && options.project) {
    const hint = hintForJob() ?? "Run `covault init` there, or name a profile with --profile.";
    throw new CliError("unauthorized", `No profile is tied to ${options.project}, which has a covault.toml.`, hint);
  }
  if (!profile && options.tied) {
    const hint = "Start this in the project's folder, and run `covault init` there if you have not.";
    throw new CliError("unauthorized", `No profile is tied to ${process.cwd()}.`, hint);
  }
  if (!profile) throw new CliError("unauthorized", "No vault is chosen.", hintForJob() ?? LOG_IN);
  return profile;
}
