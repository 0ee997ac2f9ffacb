// Checks a broker's settings against the table. The CLI and the console do so before the tap, so that nobody taps for
// settings that the vault will refuse.

import { parsePostgresUrl } from "../logins/postgres-url.ts";
import type { Broker } from "../wire/entries.ts";
import { isJsonObject, NOT_A_POLICY, SESSION_POLICY_CHARS } from "./minting.ts";
import {
  BROKER_SETTINGS,
  type BrokerAuth,
  carriesCalls,
  type Format,
  GRAPHQL_FIELD_FORMAT,
  isLogin,
  MUTATION_FORMAT,
  PARAMETER_FORMAT,
  PATH_FORMAT,
  PUSH_OPTION_FORMAT,
  REF_FORMAT,
  SECRET_PLACEHOLDER,
  SETTING_ROWS,
  type Setting,
  type SettingKey,
} from "./settings.ts";

/** A key that would be ignored is refused, since the owner would approve something that does not happen. */
export function problemWithAuth(broker: Broker): string | undefined {
  const { auth = "header" } = broker;
  const given = SETTING_ROWS.filter(([key]) => broker[key] !== undefined);
  for (const [key, setting] of given) {
    if (setting.auth && setting.auth !== auth) return `${key}: is only for auth "${setting.auth}"`;
    if (belongsTo(auth, key, setting)) continue;
    return auth === "aws" ? `${key}: cannot limit AWS credentials. Use session_policy` : `${key}: is not for a login`;
  }
  for (const [key, setting] of SETTING_ROWS) {
    const isNeeded = setting.required && setting.auth === auth;
    if (isNeeded && broker[key] === undefined) return `${key}: is required for auth "${auth}"`;
  }
  if (isLogin(broker)) return problemWithLogin(broker);
  if (!broker.base_url) return "base_url: is required";
  if (!/^https?:\/\/[^\s?#\\]+$/.test(broker.base_url)) return "base_url: must be an http or https URL with no query";
  if (auth === "basic" && (broker.username === undefined) === (broker.username_field === undefined)) {
    return 'username: auth "basic" takes either username or username_field';
  }
  if (auth === "path") {
    if (broker.hosts) return 'hosts: cannot be used with auth "path", whose secret has its place in base_url';
    const [before = "", ...after] = broker.base_url.split(SECRET_PLACEHOLDER);
    const isInPath = /^https?:\/\/[^/]+\//.test(before);
    if (after.length !== 1 || !isInPath) return `base_url: must hold ${SECRET_PLACEHOLDER} once, in its path`;
  }
  return undefined;
}

function belongsTo(auth: BrokerAuth, key: SettingKey, setting: Setting): boolean {
  if (setting.auth) return setting.auth === auth;
  if (isLogin({ auth })) return key === "ask" || !(setting.limitsCalls || key === "preset");
  return carriesCalls({ auth }) || !setting.limitsCalls;
}

function problemWithLogin({ auth, base_url, ask = [] }: Broker): string | undefined {
  if (ask.some((rule) => Object.keys(rule).length > 0)) return "ask: a login can match only the rule {}";
  if (auth === "postgres") {
    const url = parsePostgresUrl(base_url);
    return typeof url === "string" ? `base_url: ${url}` : undefined;
  }
  return base_url ? 'base_url: is not for auth "ssh", where host_keys names the servers' : undefined;
}

/** Changes how the secret is sent, and drops the keys that belong to the other ways. */
export function withAuth<Settings extends Partial<Broker>>(settings: Settings, auth: BrokerAuth): Settings {
  const changed = { ...settings, auth: auth === "header" ? undefined : auth };
  for (const [key, setting] of SETTING_ROWS) {
    if (!belongsTo(auth, key, setting)) delete changed[key];
  }
  // A rule for calls would match no login, and the rule for logins every call.
  if (isLogin(settings) !== isLogin(changed)) delete changed.ask;
  return changed;
}

/** Further hosts belong to the service at the old address, and must not get the secret of another. */
export function withBaseUrl<Settings extends Partial<Broker>>(settings: Settings, base_url: string): Settings {
  const originOf = (url = ""): string => url.split("/", 3).join("/");
  const isSameService = originOf(base_url) === originOf(settings.base_url);
  return { ...settings, base_url, hosts: isSameService ? settings.hosts : undefined };
}

/** Names the first setting that does not have its form. This is for the console, which does not carry the wire schema. */
export function problemWithFormats(broker: Broker): string | undefined {
  for (const [name, value = [], [pattern, problem]] of typedTexts(broker)) {
    if ([value].flat().some((text) => !pattern.test(String(text)))) return `${name}: ${problem}`;
  }

  const policy = broker.session_policy;
  if (policy === undefined) return undefined;
  if (!isJsonObject(policy)) return `session_policy: ${NOT_A_POLICY}`;
  if (policy.length > SESSION_POLICY_CHARS) return `session_policy: must be at most ${SESSION_POLICY_CHARS} characters`;
  return undefined;
}

type Typed = [name: string, textOrList: unknown, format: Format];

function typedTexts(broker: Broker): Typed[] {
  const inRules = (broker.ask ?? []).flatMap((rule, i): Typed[] => [
    [`ask rule ${i + 1}, paths`, rule.paths, PATH_FORMAT],
    [`ask rule ${i + 1}, except_paths`, rule.except_paths, PATH_FORMAT],
    [`ask rule ${i + 1}, except_routes`, rule.except_routes, PATH_FORMAT],
    [`ask rule ${i + 1}, except_parameters`, rule.except_parameters, PARAMETER_FORMAT],
    [`ask rule ${i + 1}, except_mutations`, rule.except_mutations, MUTATION_FORMAT],
    [`ask rule ${i + 1}, graphql_fields`, rule.graphql_fields, GRAPHQL_FIELD_FORMAT],
  ]);
  return [
    // The region comes first, because the console makes the base URL of AWS from it.
    ["region", broker.region, BROKER_SETTINGS.region.format],
    ...SETTING_ROWS.flatMap(([key, { format }]): Typed[] => (format ? [[key, broker[key], format]] : [])),
    ["git.push", broker.git?.push, REF_FORMAT],
    ["git.push_options", broker.git?.push_options, PUSH_OPTION_FORMAT],
    ...inRules,
  ];
}
