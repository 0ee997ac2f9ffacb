// The flags of `covault entry broker` that each give one setting. They are made from the table of settings.
import { readFileSync } from "node:fs";
import { compactPolicy, isJsonObject, parsePermissions } from "../../../protocol/broker/minting.ts";
import { describeSetting, SETTING_ROWS, type SettingKey } from "../../../protocol/broker/settings.ts";
import type { Broker } from "../../../protocol/wire/entries.ts";
import type { Option } from "../../framework/command.ts";
import { CliError } from "../../framework/errors.ts";

const ROWS = SETTING_ROWS.filter(([, { takes }]) => takes);

export const SETTING_FLAGS: Record<string, Option> = Object.fromEntries(
  ROWS.map(([key, { takes }]) => [flagOf(key), { takes, text: describeSetting(key) }]),
);

export const ASK_LOGINS = { "ask-logins": { text: "Have each login wait for a tap" } } as const;

/** Reads the settings that are neither text nor a plain list. */
const READERS: { [Key in SettingKey]?: (text: string) => Broker[Key] } = {
  methods: (text) => text.toUpperCase().split(",") as Broker["methods"],
  installation_id: installationIdOf,
  permissions: permissionsOf,
  session_policy: policyIn,
};

export function flagOf(key: SettingKey): string {
  return key.replaceAll("_", "-");
}

/** Returns only the settings whose flags were given. */
export function settingsFromFlags(options: Record<string, unknown>): Partial<Broker> {
  const settings: Record<string, unknown> = {};
  for (const [key, { takes }] of ROWS) {
    const text = options[flagOf(key)];
    if (typeof text !== "string") continue;
    settings[key] = READERS[key]?.(text) ?? (takes === "LIST" ? text.split(",") : text);
  }
  return settings;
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
