// What a pairing asks for, in words. The pairing page and the approval dialog both use these.
import { fieldsNamedBy, isLogin } from "../../src/protocol/broker/settings.ts";
import { splitScopes } from "../../src/protocol/scopes.ts";
import type { FieldKind } from "../../src/protocol/wire/entries.ts";
import type { ShownUpdate, WantedEntry } from "../../src/protocol/wire/pairings.ts";
import { KIND_NAMES } from "./field-kinds.ts";
import { quote, relativeTime, replaceControlChars } from "./format.ts";

export type ScopeNamer = (scope: string) => string;

export const CANNOT_WITHHOLD = "This agent has all-access, so it reads withheld entries all the same.";

export function fieldsInWords(entry: { field_names: string[]; field_kinds: FieldKind[] }): string {
  const fields = entry.field_names.map((name, i) => {
    const kind = entry.field_kinds[i] ?? "plain";
    return kind === "plain" ? name : `${name} (${KIND_NAMES[kind]})`;
  });
  return replaceControlChars(fields.join(" · "));
}

function sharedWith(scopes: string, nameOf: ScopeNamer): string {
  return `shared with ${splitScopes(scopes).map(nameOf).join(", ") || "nobody"}`;
}

/** The id tells namesakes apart. */
export function wantedInWords(entry: WantedEntry["matches"][number], nameOf: ScopeNamer): string {
  const sentences = [`Entry ${entry.id}, ${sharedWith(entry.scopes, nameOf)}.`];
  if (entry.withheld) sentences.push("It was withheld from the agent that brought it.");
  if (entry.canary) sentences.push("It is a canary, which no honest project asks for.");
  return sentences.join(" ");
}

/** Says which values are replaced, whose they are, and where the new ones will go. */
export function updateInSentences(
  { id, scopes, updated_at, fields, broker }: ShownUpdate,
  nameOf: ScopeNamer,
): string[] {
  const sentences: string[] = [];
  function say(picked: ShownUpdate["fields"], sentence: (names: string) => string): void {
    if (picked.length > 0) sentences.push(sentence(picked.map(({ name }) => quote(name)).join(", ")));
  }

  const replaced = fields.filter(({ replaces }) => replaces !== null);
  const added = fields.filter(({ replaces }) => replaces === null);
  const hidden = fields.filter(({ kind, replaces }) => kind === "use_only" && replaces !== "use_only");
  const brokered = fields.filter(({ name }) => fieldsNamedBy(broker ?? {}).some(([, named]) => named === name));
  const uses = broker && isLogin(broker) ? "Logins" : "Brokered calls";
  const service = replaceControlChars(broker?.base_url || "its SSH servers");
  say(replaced, (names) => `Replaces the value of ${names}.`);
  say(added, (names) => `Adds ${names}.`);
  say(hidden, (names) => `Makes ${names} ${KIND_NAMES.use_only}.`);
  say(brokered, (names) => `${uses} to ${service} will use the new ${names}.`);
  sentences.push(`This is entry ${id}, ${sharedWith(scopes, nameOf)}, and last changed ${relativeTime(updated_at)}.`);
  return sentences;
}
