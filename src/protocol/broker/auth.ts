// Which of a broker's keys go with each way of sending its secret. The vault enforces this. The CLI and the console check
// it first, so that nobody taps for settings that will be refused.

import type { Broker } from "../wire/entries.ts";
import { SECRET_PLACEHOLDER } from "./presets.ts";

export type BrokerAuth = NonNullable<Broker["auth"]>;

/** The one value of `auth` under which each of these keys has a meaning. */
const AUTH_OF_KEY = [
  ["header", "header"],
  ["prefix", "header"],
  ["username", "basic"],
  ["username_field", "basic"],
  ["param", "query"],
  ["client_id", "oauth2"],
  ["token_url", "oauth2"],
  ["scope", "oauth2"],
  ["audience", "oauth2"],
  ["client_auth", "oauth2"],
  ["app_id", "github_app"],
  ["installation_id", "github_app"],
  ["repositories", "github_app"],
  ["permissions", "github_app"],
  ["key_id_field", "aws"],
  ["role_arn", "aws"],
  ["region", "aws"],
  ["session_policy", "aws"],
  ["external_id", "aws"],
] as const;

const REQUIRED_KEYS: Partial<Record<BrokerAuth, readonly (keyof Broker)[]>> = {
  query: ["param"],
  oauth2: ["client_id", "token_url"],
  // Without the last two, GitHub would give a token for all that the installation has.
  github_app: ["app_id", "installation_id", "repositories", "permissions"],
  aws: ["key_id_field", "role_arn", "region"],
};

/** The rules for calls. AWS credentials are handed to the agent, so none of these could be enforced. */
const CALL_KEYS = ["methods", "paths", "archives", "git", "ask"] as const;

/** A key that would be ignored is refused, since the owner would approve something that does not happen. */
export function problemWithAuth(broker: Broker): string | undefined {
  const { auth = "header" } = broker;
  for (const [key, itsAuth] of AUTH_OF_KEY) {
    if (broker[key] !== undefined && auth !== itsAuth) return `${key}: is only for auth "${itsAuth}"`;
  }
  if (auth === "basic" && (broker.username === undefined) === (broker.username_field === undefined)) {
    return 'username: auth "basic" takes either username or username_field';
  }
  const missing = REQUIRED_KEYS[auth]?.find((key) => broker[key] === undefined);
  if (missing) return `${missing}: is required for auth "${auth}"`;
  const unenforced = auth === "aws" && CALL_KEYS.find((key) => broker[key] !== undefined);
  if (unenforced) return `${unenforced}: cannot limit AWS credentials. Use session_policy`;
  if (auth === "path") {
    const [before = "", ...after] = broker.base_url.split(SECRET_PLACEHOLDER);
    const isInPath = /^https?:\/\/[^/]+\//.test(before);
    if (after.length !== 1 || !isInPath) return `base_url: must hold ${SECRET_PLACEHOLDER} once, in its path`;
  }
  return undefined;
}

/** Changes how the secret is sent, and drops the keys that belong to the other ways. */
export function withAuth<Settings extends Partial<Broker>>(settings: Settings, auth: BrokerAuth): Settings {
  const changed = { ...settings, auth: auth === "header" ? undefined : auth };
  for (const [key, itsAuth] of AUTH_OF_KEY) {
    if (itsAuth !== auth) delete changed[key];
  }
  if (auth === "aws") {
    for (const key of CALL_KEYS) delete changed[key];
  }
  return changed;
}

/** The endpoint of STS in one of AWS's ordinary regions. */
export function stsUrlOf(region: string): string {
  return `https://sts.${region}.amazonaws.com`;
}

const ACCESS_LEVELS = ["read", "write", "admin"] as const;

/** Reads a GitHub App's permissions, as in `contents=write,issues=read`. Returns undefined if any is malformed. */
export function parsePermissions(text: string): Broker["permissions"] {
  const permissions: NonNullable<Broker["permissions"]> = {};
  for (const pair of text.trim().split(/[\s,]+/)) {
    const [, name, given] = /^([a-z_]+)=(\w+)$/.exec(pair) ?? [];
    const level = ACCESS_LEVELS.find((known) => known === given);
    if (!name || !level) return undefined;
    permissions[name] = level;
  }
  return permissions;
}
