import type { FieldKind, FieldValue } from "../../src/protocol/wire/entries.ts";

export const KIND_NAMES: Record<FieldKind, string> = { plain: "readable", use_only: "use-only", l3: "hardware-only" };

/** A field named `totp` is use-only even when it is written as a plain string. */
export function kindOf(name: string, value: FieldValue): FieldKind {
  if (typeof value === "string") return name === "totp" ? "use_only" : "plain";
  return "tier" in value ? "l3" : "use_only";
}

/** The text that a write gives a field. There is none if it keeps a use-only value, or the field is hardware-only. */
export function typedValue(field: FieldValue | undefined): string | undefined {
  if (typeof field === "string") return field;
  return typeof field === "object" && "use_only" in field ? field.value : undefined;
}
