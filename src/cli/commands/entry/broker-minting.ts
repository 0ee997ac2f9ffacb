// The options of `covault entry broker` for a key that the vault trades for short-lived credentials.
import { readFileSync } from "node:fs";
import { type BrokerAuth, parsePermissions } from "../../../protocol/broker/auth.ts";
import { compactPolicy, isJsonObject } from "../../../protocol/broker/formats.ts";
import type { Broker } from "../../../protocol/wire/entries.ts";
import type { Values } from "../../framework/command.ts";
import { CliError } from "../../framework/errors.ts";

export const MINTING = {
  "token-url": { takes: "URL", text: "OAuth: trade the secret for access tokens here" },
  "client-id": { takes: "ID", text: "OAuth: the client whose secret it is" },
  scope: { takes: "TEXT", text: "OAuth: the scope to ask for" },
  audience: { takes: "TEXT", text: "OAuth: the audience, for a provider that needs one" },
  "client-post": { text: "OAuth: send the secret in the form, and not as a Basic password" },
  "app-id": { takes: "ID", text: "GitHub App: the app whose private key the secret is" },
  "installation-id": { takes: "ID", text: "GitHub App: its installation" },
  repositories: { takes: "LIST", text: "GitHub App: the repositories that its tokens open, without their owner" },
  permissions: { takes: "LIST", text: "GitHub App: what its tokens may do, such as contents=write,issues=read" },
  "role-arn": { takes: "ARN", text: "AWS: hand out credentials for this role" },
  "key-id-field": { takes: "NAME", text: "AWS: the field that holds the access key's id" },
  region: { takes: "NAME", text: "AWS: the region, such as eu-west-1" },
  "session-policy": { takes: "FILE", text: "AWS: a policy that narrows what the role allows" },
  "external-id": { takes: "ID", text: "AWS: the external id, for a role that needs one" },
} as const;
type Options = Values<typeof MINTING>;

/** Returns undefined if the options do not ask for minting. */
export function mintingAuthOf(options: Options): BrokerAuth | undefined {
  if (options["token-url"] !== undefined) return "oauth2";
  if (options["app-id"] !== undefined) return "github_app";
  if (options["role-arn"] !== undefined) return "aws";
  return undefined;
}

export function mintingSettingsOf(options: Options): Partial<Broker> {
  return {
    token_url: options["token-url"],
    client_id: options["client-id"],
    scope: options.scope,
    audience: options.audience,
    client_auth: options["client-post"] ? "post" : undefined,
    app_id: options["app-id"],
    installation_id: ifGiven(options["installation-id"], installationIdOf),
    repositories: options.repositories?.split(","),
    permissions: ifGiven(options.permissions, permissionsOf),
    role_arn: options["role-arn"],
    key_id_field: options["key-id-field"],
    region: options.region,
    session_policy: ifGiven(options["session-policy"], policyIn),
    external_id: options["external-id"],
  };
}

function ifGiven<Value>(text: string | undefined, read: (text: string) => Value): Value | undefined {
  return text === undefined ? undefined : read(text);
}

function installationIdOf(text: string): number {
  if (/^\d+$/.test(text)) return Number(text);
  throw new CliError("usage", "--installation-id must be a number.", "It ends the URL of the installation's page.");
}

function permissionsOf(text: string): Broker["permissions"] {
  const permissions = parsePermissions(text);
  if (permissions) return permissions;
  const hint = "Write contents=write,issues=read. A level is read, write or admin.";
  throw new CliError("usage", "--permissions is not a list of permissions.", hint);
}

function policyIn(file: string): string {
  const text = textIn(file);
  if (isJsonObject(text)) return compactPolicy(text);
  throw new CliError("usage", "--session-policy does not name a file of JSON.", "Give the path of a policy document.");
}

function textIn(file: string): string {
  try {
    return readFileSync(file, "utf8").trim();
  } catch {
    return "";
  }
}
