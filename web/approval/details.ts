// A request's body, key by key. A key that is not known here is shown raw, so that nothing is approved unseen.
import { splitScopes } from "../../src/protocol/scopes.ts";
import type { Broker, Fields } from "../../src/protocol/wire/entries.ts";
import { brokerInWords, KIND_NAMES, kindOf } from "../text/field-kinds.ts";
import { count, dateAndTime, duration, quote, replaceControlChars } from "../text/format.ts";
import type { Fact } from "../ui/layout.tsx";
import { scopeNamer } from "./lookups.ts";

export type Body = Record<string, unknown>;

/** Keys that the vault ignores, or that mean nothing to a reader. */
const SILENT = new Set(
  `salt id scope kind version created_at updated_at scope_names field_names field_kinds registration_key_id minted_by
   l3_context l3_key_id proof key_wraps`.split(/\s+/),
);

const yesNo = (value: unknown): string => (value ? "Yes" : "No");
const listOr = (value: unknown, none: string): string =>
  (value as string[] | null)?.map(replaceControlChars).join(", ") || none;

const FACTS: Record<string, (value: unknown) => Fact> = {
  name: (name) => ["New name", quote(String(name))],
  fields: (fields) => [
    "Fields",
    Object.entries(fields as Fields)
      .map(([name, value]) => `${quote(name)} (${KIND_NAMES[kindOf(name, value)]})`)
      .join(", ") || "None",
  ],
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
  broker: (broker) => ["Broker", broker ? brokerInWords(broker as Broker) : "None"],
  canary: (on) => ["Canary", yesNo(on)],
  url: (url) => ["Goes to", replaceControlChars(String(url))],
  events: (list) => ["Events", listOr(list, "None").replace(/^\*$/, "All")],
  l3: () => ["Opens L3", "Yes"],
  l3_wrap: () => ["Opens L3", "Yes"],
  abandon_l3_key: (on) => ["Gives up all L3 values", yesNo(on)],
};

export async function factsOf(body: Body, said: readonly string[], path: string): Promise<Fact[]> {
  const keys = Object.keys(body).filter((key) => body[key] !== undefined && !SILENT.has(key) && !said.includes(key));
  const facts = keys.map(async (key): Promise<Fact> => {
    if (key === "scopes") return scopesFact(String(body.scopes), /^\/api\/(entries|import)/.test(path));
    return (
      (Object.hasOwn(FACTS, key) && FACTS[key]?.(body[key])) || [
        replaceControlChars(key),
        replaceControlChars(JSON.stringify(body[key])),
      ]
    );
  });
  return Promise.all(facts);
}

async function scopesFact(scopes: string, ofEntry: boolean): Promise<Fact> {
  const label = ofEntry ? "Reached by" : "Holds the scopes";
  if (scopes === "auto") return [label, "Its own"];
  if (scopes === "") return [label, ofEntry ? "All-access tokens only" : "None"];
  return [
    label,
    splitScopes(scopes)
      .map(await scopeNamer())
      .join(", "),
  ];
}
