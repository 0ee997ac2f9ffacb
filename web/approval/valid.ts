// Has the vault check a change's input before the tap, against the schemas that will judge it afterwards.
import { type Change, changes } from "../../src/client/changes.ts";
import { ApiError } from "../../src/client/errors.ts";
import { isLogin } from "../../src/protocol/broker/settings.ts";
import type { Broker, Fields } from "../../src/protocol/wire/entries.ts";
import { api } from "../state/session.ts";
import { typedValue } from "../text/field-kinds.ts";
import { quote } from "../text/format.ts";

/** What the forms call a key, where that is not the key itself with spaces for its underscores. */
const LABELS: Record<string, string> = {
  max_entries_per_hour: "Entries an hour",
  allowed_ips: "Allowed addresses",
  expires_at: "Expires",
  expires_in_days: "Days that the key works",
  agent_ttl_seconds: "The time that its agents live, in seconds",
  base_url: "Base URL",
  url: "URL",
  entry_ids: "Entries",
};

/** The vault's refusal starts with the path of a key, as in `broker.paths[0]: must start with /`. */
const REFUSED_KEY = /^(\w+(?:\.\w+|\[.+?\])*): (.+)$/s;

/** Throws if the input is bad. If it cannot be checked just now, the vault is left to decide after the tap. */
export async function requireValid(change: Change<unknown>): Promise<void> {
  if (!change.body) return;
  try {
    await api().check(change);
  } catch (error) {
    const isBad = error instanceof ApiError && (error.code === "bad_request" || error.code === "too_large");
    if (isBad) throw new Error(inFormsWords(error.message));
  }
}

/**
 * Says why the vault will refuse a login's password or key, if `fields` has its value. The check of an edit does not see
 * the stored broker, so this has the vault check a new entry with the two.
 */
export async function problemWithSecret(
  broker: Broker | null | undefined,
  fields: Fields,
): Promise<string | undefined> {
  if (!broker || !isLogin(broker)) return undefined;
  const { auth, field } = broker;
  const value = typedValue(fields[field]);
  if (value === undefined) return undefined;

  const subject = `The ${auth === "ssh" ? "key" : "password"} in ${quote(field)}`;
  if (value === "") return `${subject} is empty.`;
  try {
    await api().check(changes.createEntry({ name: "Login", scopes: "", fields: { [field]: value }, broker }));
    return undefined;
  } catch (error) {
    if (!(error instanceof ApiError) || error.reason !== "unfit_secret") return undefined;
    const advice = auth === "ssh" ? " “covault entry ssh --key-file” takes other formats, and a passphrase." : "";
    return `${subject} ${error.message.replace("broker.field: its value ", "")}${advice}`;
  }
}

function inFormsWords(message: string): string {
  const [, path, problem] = REFUSED_KEY.exec(message) ?? [];
  if (!path || !problem) return message;
  const keys = path.match(/"[^"]*"|\[\d+\]|\w+/g) ?? [];
  const label = keys.map(labelOf).join(", ");
  return `${label.charAt(0).toUpperCase()}${label.slice(1)}: ${problem.replace(/\.?$/, ".")}`;
}

function labelOf(key: string, i: number, keys: readonly string[]): string {
  if (key.startsWith("[")) return `number ${Number(key.slice(1, -1)) + 1}`;
  // The user chose a field's name, so it stays as they spelled it.
  if (keys[i - 1] === "fields") return key;
  return Object.hasOwn(LABELS, key) ? (LABELS[key] as string) : key.replaceAll("_", " ");
}
