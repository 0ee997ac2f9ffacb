// Lists the body of a change, key by key, under the sentence in the approval dialog. A key that this file does not
// know is shown as raw JSON, so that nothing is approved unseen.
import { splitScopes } from "../../src/protocol/scopes.ts";
import type { Broker, Fields } from "../../src/protocol/wire/entries.ts";
import type { AddedWrap } from "../../src/protocol/wire/keys.ts";
import { KIND_NAMES, kindOf } from "../text/field-kinds.ts";
import { count, dateAndTime, duration, quote, replaceControlChars } from "../text/format.ts";
import type { Fact } from "../ui/layout.tsx";
import { loadPart } from "../ui/load.tsx";
import { scopeNamer } from "./lookups.ts";

export type Body = Record<string, unknown>;

/** Keys that the vault ignores, or that mean nothing to a reader. */
const HIDDEN_KEYS = new Set([
  "salt",
  "id",
  "scope",
  "kind",
  "version",
  "created_at",
  "updated_at",
  "scope_names",
  "former_scopes",
  "former_name",
  "field_names",
  "field_kinds",
  "registration_key_id",
  "minted_by",
  "public_key",
  "l3_context",
  "l3_key_id",
  "proof",
  "key_wraps",
]);

/** Matches the routes where `scopes` says who reaches an entry. Elsewhere it says which scopes an agent holds. */
const ENTRY_ROUTE = /^\/api\/(entries|import)/;

function yesNo(value: unknown): string {
  return value ? "Yes" : "No";
}

function listOr(value: unknown, whenEmpty: string): string {
  const items = (value as string[] | null) ?? [];
  return items.map(replaceControlChars).join(", ") || whenEmpty;
}

function fieldsInWords(fields: Fields): string {
  const described = Object.entries(fields).map(
    ([name, value]) => `${quote(name)} (${KIND_NAMES[kindOf(name, value)]})`,
  );
  return described.join(", ") || "None";
}

function addedWrapInWords({ make_room }: AddedWrap): string {
  return make_room ? "In one more browser, in place of the earliest that was added" : "In one more browser";
}

function eventsInWords(events: unknown): string {
  const text = listOr(events, "None");
  return text === "*" ? "All" : text;
}

const FACTS: Record<string, (value: unknown) => Fact> = {
  name: (name) => ["New name", quote(String(name))],
  fields: (fields) => ["Fields", fieldsInWords(fields as Fields)],
  rotated: (names) => ["Counts as rotated", (names as string[]).map(quote).join(", ") || "None"],
  all_access: (on) => ["Reads every entry", yesNo(on)],
  admin: (on) => ["Admin", yesNo(on)],
  locked: (on) => ["Locked", yesNo(on)],
  capabilities: (list) => ["Capabilities", listOr(list, "None")],
  expires_at: (time) => ["Expires", time === null ? "Never" : dateAndTime(Number(time))],
  allowed_ips: (list) => ["Calls from", listOr(list, "Any address")],
  max_entries_per_hour: (cap) => ["Entries an hour", String(cap ?? "No limit")],
  reusable: (on) => ["Reusable", yesNo(on)],
  expires_in_days: (days) => ["Works for", count(Number(days), "day")],
  agent_ttl_seconds: (seconds) => ["Its agents live", seconds === null ? "Until deleted" : duration(Number(seconds))],
  make_key: () => [
    "SSH key",
    "The vault makes a new key, in a use-only field, which an admin can reveal with a tap. It logs in only where you add its public half.",
  ],
  canary: (on) => ["Canary", yesNo(on)],
  url: (url) => ["Goes to", replaceControlChars(String(url))],
  events: (list) => ["Events", eventsInWords(list)],
  l3: () => ["Opens hardware-only fields", "Yes"],
  add_l3: (added) => ["Opens hardware-only fields", addedWrapInWords(added as AddedWrap)],
  l3_wrap: () => ["Opens hardware-only fields", "Yes"],
  abandon_l3_key: (on) => ["Gives up all hardware-only values", yesNo(on)],
};

/** These words need the code that reads SSH keys, so they are left out of the console's first load. */
export function brokerWords(): Promise<typeof import("../text/broker.ts")> {
  return loadPart(import("../text/broker.ts"));
}

/** `said` lists the keys that the sentence has already covered. */
export async function factsOf(body: Body, said: readonly string[], path: string): Promise<Fact[]> {
  const isShown = (key: string): boolean => body[key] !== undefined && !HIDDEN_KEYS.has(key) && !said.includes(key);
  const keys = Object.keys(body).filter(isShown);
  const facts = await Promise.all(keys.map((key) => factsOfKey(key, body[key], path)));
  return facts.flat();
}

async function factsOfKey(key: string, value: unknown, path: string): Promise<Fact[]> {
  if (key === "scopes") return [await scopesFact(String(value), ENTRY_ROUTE.test(path))];
  if (key === "broker") return value ? (await brokerWords()).brokerFacts(value as Broker) : [["Broker", "None"]];

  // The body may come from an agent, so a key such as "constructor" must not find an inherited property.
  const describe = Object.hasOwn(FACTS, key) ? FACTS[key] : undefined;
  if (describe) return [describe(value)];
  return [[replaceControlChars(key), replaceControlChars(JSON.stringify(value))]];
}

async function scopesFact(scopes: string, ofEntry: boolean): Promise<Fact> {
  const label = ofEntry ? "Shared with" : "Holds the scopes";
  if (scopes === "auto") return [label, "Its own"];
  if (scopes === "") return [label, ofEntry ? "Nobody. All-access tokens read it all the same." : "None"];

  const nameOf = await scopeNamer();
  return [label, splitScopes(scopes).map(nameOf).join(", ")];
}
