import type { Broker, FieldKind, FieldValue } from "../../src/protocol/wire/entries.ts";
import { quote, replaceControlChars } from "./format.ts";

export const KIND_NAMES: Record<FieldKind, string> = { plain: "readable", use_only: "use-only", l3: "hardware-only" };

/** A field named `totp` is use-only even when it is written as a plain string. */
export function kindOf(name: string, value: FieldValue): FieldKind {
  if (typeof value === "string") return name === "totp" ? "use_only" : "plain";
  return "tier" in value ? "l3" : "use_only";
}

export function brokerInWords({ field, base_url, methods = ["GET", "HEAD"], paths }: Broker): string {
  // A parsed URL shows where the secret will really go, whatever tricks its spelling plays.
  const url = URL.canParse(base_url) ? new URL(base_url).href : replaceControlChars(base_url);
  const where = paths ? `under ${replaceControlChars(paths.join(", "))}` : "on any path";
  return `Sends ${quote(field)} to ${url} with ${methods.join(", ")}, ${where}.`;
}
