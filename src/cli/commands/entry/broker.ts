// `covault entry broker`: turns a preset and options into an entry's broker settings, and parks them for a tap.

import { changes } from "../../../client/changes.ts";
import type { Client } from "../../../client/client.ts";
import { ApiError } from "../../../client/errors.ts";
import { problemWithAuth, withAuth, withBaseUrl } from "../../../protocol/broker/checks.ts";
import { isJsonObject, stsUrlOf } from "../../../protocol/broker/minting.ts";
import { BROKER_PRESETS, presetNamed } from "../../../protocol/broker/presets.ts";
import { problemWithAskRules } from "../../../protocol/broker/rule-checks.ts";
import {
  AUTHS,
  type BrokerAuth,
  carriesCalls,
  fieldsNamedBy,
  isLogin,
  SECRET_PLACEHOLDER,
  SETTING_ROWS,
} from "../../../protocol/broker/settings.ts";
import { isPostgresUrl } from "../../../protocol/logins/postgres-url.ts";
import type { AskRule, Broker, EntryMeta, EntryUpdate } from "../../../protocol/wire/entries.ts";
import { required } from "../../arguments.ts";
import { park } from "../../connection/approval.ts";
import { connect } from "../../connection/connect.ts";
import { command, PROFILE, type Values } from "../../framework/command.ts";
import { CliError, misuse } from "../../framework/errors.ts";
import { note, print } from "../../framework/output.ts";
import { ASK_LOGINS, flagOf, SETTING_FLAGS, settingsFromFlags } from "./broker-flags.ts";

const PRESET_NAMES = Object.keys(BROKER_PRESETS).join(", ");

/** The flags that do not simply give one setting its value. */
const OWN_FLAGS = {
  preset: { takes: "NAME", text: `Settings for a known service: ${PRESET_NAMES}` },
  auth: { takes: "HOW", text: `${AUTHS.join(", ")} (default: what the options imply, else header)` },
  "client-post": { text: "With oauth2: send the secret in the form, and not as a Basic password" },
  git: { text: "Let git fetch" },
  push: { takes: "LIST", text: "Let git fetch, and push these refs, such as refs/heads/agent/*" },
  "push-options": { takes: "LIST", text: "The options that a push may have, such as ci.skip (default: none)" },
  "ask-push": { text: "Let git fetch, and have a push with any other ref or option wait for a tap" },
  "no-git": { text: "Leave out the preset's git rule" },
  ask: { takes: "JSON", multiple: true, text: "A rule for calls that wait for a tap, besides the preset's rules" },
  ...ASK_LOGINS,
  "no-ask": { text: "Leave out the preset's ask rules" },
  archives: { text: "Let archives through, which cannot be scrubbed" },
  "no-archives": { text: "Refuse archives, even if the preset lets them through" },
} as const;
type Flags = Values<typeof OWN_FLAGS>;

/** The keys of an ask rule whose value is no list. */
const NOT_LISTS = ["graphql", "slash_command"];

const CONTRADICTIONS = [
  ["git", "no-git"],
  ["push", "no-git"],
  ["push-options", "no-git"],
  ["ask-push", "no-git"],
  ["archives", "no-archives"],
] as const;

export const entryBroker = command({
  summary: "Let agents call a service, or log in to Postgres, with one of an entry's fields",
  args: "ENTRY",
  more: `The settings replace any that the entry had, and an option comes ahead of the preset. The field becomes use-only.

  covault entry broker GitHub --field token --preset github --push 'refs/heads/agent/*' --ask-push
  covault entry broker Orders --field password --base-url 'postgres://app@db.example.com/shop?sslmode=verify-full'
  covault entry broker Db --field key --base-url https://db.example.com --methods GET,DELETE --ask '{"methods":["DELETE"]}'`,
  options: {
    ...SETTING_FLAGS,
    ...OWN_FLAGS,
    "keep-readable": { text: "Do not make the field use-only" },
    off: { text: "Remove the broker" },
    ...PROFILE,
  },
  async run(options, entry) {
    const broker = options.off ? null : brokerOf(options);
    const client = connect(options);
    const id = await client.idOf(entry);
    const meta = broker ? await describeIfReached(client, id) : undefined;
    if (broker && meta) requireFields(meta, broker);
    const problem = broker && problemWithAskRules(broker, meta?.broker);
    if (problem) throw misuse(`The broker's ${problem}.`);
    const protection = broker && !options["keep-readable"] ? await makeUseOnly(client, meta, broker.field) : {};

    await park(client, changes.updateEntry(id, { broker, ...protection }));
    if (protection.fields) note("The field is now use-only, so agents can no longer read it.");
    if (broker && carriesCalls(broker)) print(`${client.origin}/broker/${id}`);
  },
});

function brokerOf(options: Flags): Broker {
  for (const [one, other] of CONTRADICTIONS) {
    if (options[one] !== undefined && options[other]) throw misuse(`--${one} and --${other} contradict each other.`);
  }
  const given = settingsFromFlags(options);
  const preset = presetOf(options.preset, authOf(options.auth, given));
  // Either option replaces the preset's user name, whichever form that has.
  if (given.username !== undefined) delete preset.username_field;
  if (given.username_field !== undefined) delete preset.username;

  const usualUrl = preset.auth === "aws" ? stsUrlOf(required(given.region, "--region")) : preset.base_url;
  const broker: Broker = {
    ...(given.base_url ? withBaseUrl(preset, given.base_url) : preset),
    ...given,
    field: required(given.field, "--field"),
    base_url:
      preset.auth === "ssh"
        ? (given.base_url ?? "")
        : required(given.base_url ?? usualUrl, preset.preset ? "--base-url" : "--base-url or --preset"),
    client_auth: options["client-post"] ? "post" : undefined,
    git: gitRuleOf(options, preset),
    ask: askRulesOf(options, preset),
    archives: options["no-archives"] ? undefined : (options.archives ?? preset.archives),
  };
  if (options["ask-logins"] && !isLogin(broker)) throw misuse("--ask-logins is only for Postgres and SSH.");
  const problem = problemWithAuth(broker);
  if (problem) throw misuse(`The broker's ${problem}.`);
  return broker;
}

/** Returns the preset's settings, less any that belong to another way of sending the secret than the options ask for. */
function presetOf(named: string | undefined, auth: BrokerAuth | undefined): Partial<Broker> {
  const name = named?.toLowerCase() || (auth === "github_app" ? "github" : undefined);
  const preset = presetNamed(name);
  if (name && !preset) throw new CliError("usage", "There is no such preset.", `Use one of ${PRESET_NAMES}.`);

  const settings: Partial<Broker> = { ...preset?.settings, preset: name };
  return auth ? withAuth(settings, auth) : settings;
}

/** Returns undefined if the options do not say how the secret is sent. */
function authOf(named: string | undefined, given: Partial<Broker>): BrokerAuth | undefined {
  if (named !== undefined) {
    const auth = AUTHS.find((known) => known === named);
    if (!auth) throw misuse(`--auth must be one of ${AUTHS.join(", ")}.`);
    return auth;
  }
  if (isPostgresUrl(given.base_url ?? "")) return "postgres";
  if (given.base_url?.includes(SECRET_PLACEHOLDER)) return "path";
  const [, telling] = SETTING_ROWS.find(([key, { auth }]) => auth && given[key] !== undefined) ?? [];
  return telling?.auth;
}

function gitRuleOf(options: Flags, preset: Partial<Broker>): Broker["git"] {
  if (options["no-git"]) return undefined;
  const push = options.push?.split(",");
  const ask = options["ask-push"];
  const push_options = options["push-options"]?.split(",");
  if (push_options && !push && !ask) throw misuse("--push-options needs --push or --ask-push.");
  return push || ask || options.git ? { push, push_options, ask } : preset.git;
}

/** A rule is added to the preset's, so that guarding one more call never unguards the others. */
function askRulesOf(options: Flags, preset: Partial<Broker>): Broker["ask"] {
  const kept = options["no-ask"] ? [] : (preset.ask ?? []);
  const rules = [...kept, ...(options.ask ?? []).map(parseAskRule), ...(options["ask-logins"] ? [{}] : [])];
  return rules.length > 0 ? rules : undefined;
}

/** The vault checks the rule's keys and their values. This makes sure only that the rule can be read. */
function parseAskRule(text: string): AskRule {
  const isTextList = (value: unknown): boolean =>
    Array.isArray(value) && value.every((item) => typeof item === "string");
  const rule = isJsonObject(text) ? JSON.parse(text) : undefined;
  if (rule && Object.entries(rule).every(([key, value]) => NOT_LISTS.includes(key) || isTextList(value))) return rule;
  throw misuse(
    '--ask takes one rule as JSON, with a list for each key but graphql and slash_command, such as {"methods":["DELETE"]}.',
  );
}

/** The vault checks this too, but only after the tap. */
function requireFields({ field_names }: EntryMeta, broker: Broker): void {
  for (const [key, name] of fieldsNamedBy(broker)) {
    if (field_names.includes(name)) continue;
    const hint = `Correct --${flagOf(key)}, or add the field with \`covault entry set\`.`;
    throw new CliError("not_found", "The entry has no such field.", hint);
  }
}

/** Returns what an update needs to make the field use-only, which is nothing unless it is readable. */
async function makeUseOnly(
  client: Client,
  meta: EntryMeta | undefined,
  field: string,
): Promise<Pick<EntryUpdate, "fields" | "version">> {
  if (!meta) {
    note("This token does not reach the entry, so the field keeps its kind.", "Make it use-only in the console.");
    return {};
  }
  const kind = meta.field_kinds[meta.field_names.indexOf(field)];
  if (kind !== "plain") return {};

  // A write names every field. A use-only one that is sent without a value keeps the value that it has.
  const { fields, version } = await client.getEntry(meta.id);
  return { fields: { ...fields, [field]: { use_only: true } }, version };
}

/** An admin may change an entry that it may not read. */
async function describeIfReached(client: Client, id: number): Promise<EntryMeta | undefined> {
  try {
    return await client.describeEntry(id);
  } catch (error) {
    if (error instanceof ApiError && error.reason === "out_of_scope") return undefined;
    throw error;
  }
}
