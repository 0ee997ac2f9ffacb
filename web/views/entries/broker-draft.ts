// The broker's part of an entry's draft: how a login starts out, and how any settings are turned into the API's form.

import { problemWithAuth, problemWithFormats } from "../../../src/protocol/broker/checks.ts";
import { compactPolicy } from "../../../src/protocol/broker/minting.ts";
import { problemWithAskRules } from "../../../src/protocol/broker/rule-checks.ts";
import { fieldsNamedBy, isLogin } from "../../../src/protocol/broker/settings.ts";
import type { AskRule, Broker, Fields } from "../../../src/protocol/wire/entries.ts";
import { kindOf } from "../../text/field-kinds.ts";
import { quote } from "../../text/format.ts";
import type { EntryDraft, FieldDraft } from "./draft.ts";

/** In the draft of an SSH login, this stands for the field in which the vault is to make a key. No field has this name. */
export const NEW_KEY = "";

export function newPostgresLogin(fields: readonly FieldDraft[], field: string): Broker {
  return { auth: "postgres", base_url: postgresUrlFrom(fields), field };
}

export function newSshLogin(fields: readonly FieldDraft[]): Broker {
  const pasted = fields.find(({ value }) => value?.includes("PRIVATE KEY-----"));
  return { auth: "ssh", base_url: "", field: pasted?.name ?? NEW_KEY };
}

/** Everyone who reaches the entry sees the URL, so only readable fields go into it. It is empty until there is a host. */
function postgresUrlFrom(fields: readonly FieldDraft[]): string {
  const [host, port, database = "", user = ""] = ["host", "port", "database", "username"].map((wanted) =>
    fields.find(({ name, kind }) => name === wanted && kind === "plain")?.value?.trim(),
  );
  if (!host) return "";
  const isBareIpv6 = /^[\da-f]*:[\da-f]*:/i.test(host);
  const server = `${isBareIpv6 ? `[${host}]` : host}${port ? `:${port}` : ""}`;
  return `postgres://${encodeURIComponent(user)}@${server}/${encodeURIComponent(database)}?sslmode=require`;
}

/** The URL of a Postgres login follows the fields, unless the owner has typed another. */
export function withFields(draft: EntryDraft, fields: FieldDraft[]): EntryDraft {
  const { broker } = draft;
  const follows = broker?.auth === "postgres" && broker.base_url === postgresUrlFrom(draft.fields);
  return { ...draft, fields, broker: follows ? { ...broker, base_url: postgresUrlFrom(fields) } : broker };
}

export function makesKey(broker: Broker | null): boolean {
  return broker?.auth === "ssh" && broker.field === NEW_KEY;
}

/** Returns the settings as the API takes them. */
export function wireBroker(broker: Broker, fields: Fields, before: Broker | null): Broker {
  const wired = isLogin(broker) ? wireLogin(broker, fields) : wireService(broker);
  const problem = problemWithFormats(wired) ?? problemWithAuth(wired) ?? problemWithAskRules(wired, before);
  if (problem) throw new Error(`The broker's ${problem}.`);
  return wired;
}

/** The vault would refuse it too, but only after the tap. */
export function requireNamedFields(broker: Broker | null, fields: Fields): void {
  if (!broker || makesKey(broker)) return;
  if (!Object.hasOwn(fields, broker.field)) throw new Error("Choose the field that holds the broker's secret.");
  for (const [, name] of fieldsNamedBy(broker)) {
    const value = Object.hasOwn(fields, name) ? fields[name] : undefined;
    if (value !== undefined && kindOf(name, value) !== "l3") continue;
    const problem = value === undefined ? "the entry does not have" : "cannot be hardware-only";
    throw new Error(`The broker uses the field ${quote(name)}, which ${problem}. Choose another.`);
  }
}

function wireService(broker: Broker): Broker {
  return {
    ...withTidyLists(broker),
    git: broker.git && withTidyLists(broker.git),
    ask: broker.ask?.map(wireRule),
    session_policy: broker.session_policy && compactPolicy(broker.session_policy),
  };
}

/** The draft keeps a rule's mutations while its GraphQL box is unticked, so that ticking it again brings them back. */
export function wireRule(rule: AskRule): AskRule {
  return withTidyLists({ ...rule, except_mutations: rule.graphql && rule.except_mutations });
}

/** The lists of names, in which no item can hold a comma. A path or a ref can, so there only a last comma is dropped. */
const NAME_LISTS = ["users", "hosts", "except_parameters", "except_mutations", "graphql_fields"];

/** While a list is being typed, it keeps its commas, and each spare space in it is an empty item. */
function withTidyLists<Settings extends object>(settings: Settings): Settings {
  const tidied = Object.entries(settings).map(([key, value]) => {
    if (!Array.isArray(value)) return [key, value];
    const comma = NAME_LISTS.includes(key) ? "," : /,$/;
    return [key, value.flatMap((item) => (typeof item === "string" ? item.split(comma) : item)).filter(Boolean)];
  });
  return Object.fromEntries(tidied);
}

function wireLogin(broker: Broker, fields: Fields): Broker {
  const lines = broker.host_keys?.map((line) => line.trim()).filter((line) => line !== "" && !line.startsWith("#"));
  return {
    ...withTidyLists(broker),
    base_url: broker.base_url.trim(),
    field: makesKey(broker) ? nameForNewKey(fields) : broker.field,
    host_keys: lines?.map(withHostAsComment),
  };
}

function nameForNewKey(fields: Fields): string {
  let name = "private_key";
  for (let number = 2; Object.hasOwn(fields, name); number++) name = `private_key_${number}`;
  return name;
}

/** A line of known_hosts or ssh-keyscan starts with its host. A hashed one starts with |, and is of no use as a name. */
function withHostAsComment(line: string): string {
  const words = line.split(/\s+/);
  const [host = "", type = "", key] = words;
  if (!/^(ssh|ecdsa)-/.test(type)) return words.join(" ");
  return host.startsWith("|") ? words.slice(1).join(" ") : `${type} ${key} ${host}`;
}
