// Checks the fields that a write sends, and converts them from the wire.

import { toUtf8 } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { parseTotpSeed, UnreadableSeed } from "../../protocol/totp.ts";
import type { Fields, FieldValue } from "../../protocol/wire/entries.ts";
import { Secret } from "../audit/secret.ts";
import type { Field } from "./content.ts";
import { TOTP_FIELD } from "./content.ts";

/**
 * `where` names the fields in an error. A use-only field that is sent without a value keeps the one in `stored`, as the
 * same `Secret` object.
 */
export function readFields(input: Fields, where: string, stored: readonly Field[] = []): Field[] {
  const given = Object.entries(input);
  requireFewEnough(given.length, where);
  const fields = given.map(([name, value]) => readField(name, value, `${where}.${name}`, stored));
  requireRoomFor(fields, where);
  return fields;
}

/** Throws unless one entry can hold these fields. */
export function requireRoomFor(fields: readonly Field[], where: string): void {
  requireFewEnough(fields.length, where);
  let entryBytes = 0;
  for (const { name, value } of fields) {
    entryBytes += value.byteLength + toUtf8(name).length;
    if (value.byteLength > LIMITS.valueBytes) {
      throw new VaultError("too_large", `${where}.${name}: a value takes at most ${LIMITS.valueBytes / 1024} KiB.`);
    }
    if (entryBytes > LIMITS.entryBytes) {
      throw new VaultError("too_large", `${where}: an entry takes at most ${LIMITS.entryBytes / 1024} KiB. Split it.`);
    }
  }
}

function requireFewEnough(count: number, where: string): void {
  if (count <= LIMITS.fieldsPerEntry) return;
  throw new VaultError("too_large", `${where}: an entry takes at most ${LIMITS.fieldsPerEntry} fields.`);
}

function readField(name: string, input: FieldValue, where: string, stored: readonly Field[]): Field {
  if (typeof input !== "string" && "tier" in input) {
    if (name === TOTP_FIELD)
      throw new VaultError("bad_request", `${where}: is always use-only, so it cannot be hardware-only.`);
    // A ciphertext that is sent back as it was read is the stored field, and not a value that the caller typed.
    const value = new Secret(input.ciphertext);
    const unchanged = stored.find((field) => field.name === name && field.kind === "l3" && field.value.equals(value));
    return unchanged ?? { name, kind: "l3", value };
  }
  const kind = typeof input === "string" && name !== TOTP_FIELD ? "plain" : "use_only";
  const value = typeof input === "string" ? input : input.value;
  if (value === undefined) {
    const kept = stored.find((field) => field.name === name && field.kind !== "l3");
    if (!kept) throw new VaultError("bad_request", `${where}: needs a value, since none is stored under this name.`);
    return { name, kind, value: kept.value };
  }
  if (name === TOTP_FIELD) requireTotpSeed(value, where);
  return { name, kind, value: new Secret(value) };
}

function requireTotpSeed(value: string, where: string): void {
  try {
    parseTotpSeed(value);
  } catch (error) {
    if (error instanceof UnreadableSeed) throw new VaultError("bad_request", `${where}: ${error.message}.`);
    throw error;
  }
}

/** Returns the positions of the values that a write supplied, as opposed to those that it kept from `stored`. */
export function typedPositions(fields: readonly Field[], stored: readonly Field[] = []): number[] {
  const kept = new Set(stored.map(({ value }) => value));
  return fields.flatMap(({ value }, position) => (kept.has(value) ? [] : [position]));
}

/** Notes an admin's word that these hardware-only fields hold new values. */
export function markRotated(fields: readonly Field[], names: readonly string[] = []): Field[] {
  const unknown = names.findIndex((name) => !fields.some((field) => field.name === name && field.kind === "l3"));
  if (unknown >= 0)
    throw new VaultError("bad_request", `rotated[${unknown}]: must name a hardware-only field of the entry.`);
  return fields.map((field) => (names.includes(field.name) ? { ...field, rotated: true } : field));
}
