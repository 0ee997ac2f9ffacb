// Sorts secrets into entries, and those into as few pairings as the vault's limits allow.
import { toUtf8 } from "../../protocol/bytes.ts";
import { LIMITS } from "../../protocol/limits.ts";
import type { PairedEntry, PairedFields } from "../../protocol/wire/pairings.ts";
import { URL_FIELD } from "./logins.ts";
import type { Secret } from "./plan.ts";

/** What is left of a pairing's size, with room for the agent's name and the entries that it asks for. */
const ROOM_BYTES = LIMITS.pairingBytes - 16 * 1024;

/** The secrets that go into one entry. */
export interface Group {
  secrets: Secret[];
  /** The id or name of the entry, if it exists. */
  existing?: string | number;
}

export function fieldsOf({ secrets }: Group): PairedFields {
  const fields = secrets.flatMap((secret) =>
    secret.loginUrl ? [secret, { ...secret, field: URL_FIELD, value: secret.loginUrl }] : secret,
  );
  return Object.fromEntries(
    fields.map(({ field, value, useOnly }) => [field, useOnly ? { use_only: true, value } : value]),
  );
}

export function entryOf(group: Group): PairedEntry {
  const [first] = group.secrets;
  const broker = group.secrets.find((secret) => secret.broker)?.broker;
  return { name: first?.entry ?? "", fields: fieldsOf(group), broker, withhold: first?.withhold || undefined };
}

function bytesOf(group: Group): number {
  return toUtf8(JSON.stringify(entryOf(group))).length;
}

/**
 * Two MCP configs may ask for one entry and field. They share it if their values agree, and otherwise get an entry each.
 * Two env files never share an entry, so that a new value for one cannot reach the other.
 */
export function groupIntoEntries(
  secrets: readonly Secret[],
  existingOf: (secret: Secret) => Group["existing"],
): Group[] {
  const groups: Group[] = [];
  for (const secret of secrets) {
    const agrees = (other: Secret): boolean =>
      other.field !== secret.field || (other.value === secret.value && other.loginUrl === secret.loginUrl);
    const hasRoom = (group: Group): boolean =>
      group.secrets.length < LIMITS.fieldsPerEntry && bytesOf({ secrets: [...group.secrets, secret] }) <= ROOM_BYTES;

    let existing = existingOf(secret);
    let group = groups.find((other) => existing !== undefined && other.existing === existing);
    if (group && !(group.secrets.every(agrees) && hasRoom(group))) existing = undefined;
    if (existing === undefined) {
      const isAlike = (other: Secret): boolean =>
        other.entry === secret.entry && other.file === secret.file && agrees(other);
      group = groups.find((other) => other.existing === undefined && other.secrets.every(isAlike) && hasRoom(other));
    }
    if (group) group.secrets.push(secret);
    else groups.push({ secrets: [secret], existing });
  }
  return groups;
}

export function splitIntoPairings(groups: readonly Group[]): Group[][] {
  const pairings: { groups: Group[]; bytes: number }[] = [];
  for (const group of groups) {
    const bytes = bytesOf(group);
    const last = pairings.at(-1);
    if (last && last.groups.length < LIMITS.entriesPerPairing && last.bytes + bytes <= ROOM_BYTES) {
      last.groups.push(group);
      last.bytes += bytes;
    } else {
      pairings.push({ groups: [group], bytes });
    }
  }
  return pairings.map((pairing) => pairing.groups);
}
