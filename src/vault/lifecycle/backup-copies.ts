// How the daily backups are named, and which of them are kept. A name says all that is known of a copy:
// `covault-VAULT-20270115T080000Z-ID.backup`.

import { randomBytes, sha256Hex, toHex } from "../../protocol/bytes.ts";
import { MINUTE } from "../../protocol/limits.ts";

const DAYS_KEPT = 7;
const MONTHS_KEPT = 12;
/** How far the clock of another instance may be ahead of this one's. */
const CLOCK_SKEW = 5 * MINUTE;

export interface Copy {
  name: string;
  at: number;
  /** Tells apart two tries in the same second. */
  id: string;
}

/** Several vaults may share a folder or a bucket, so each has its own prefix. */
export async function prefixOf(vaultId: string): Promise<string> {
  return `covault-${(await sha256Hex(vaultId)).slice(0, 12)}-`;
}

function dateOf(at: number): string {
  return new Date(at * 1000).toISOString().replace(/[-:]|\.\d+/g, "");
}

export function newCopy(prefix: string, at: number): Copy {
  const id = toHex(randomBytes(4));
  return { name: `${prefix}${dateOf(at)}-${id}.backup`, at, id };
}

/** Returns undefined for a name that this vault did not give. Such a file is never read, counted or removed. */
export function parseCopy(prefix: string, name: string): Copy | undefined {
  const match = /^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)Z-([\da-f]{8})\.backup$/.exec(name.slice(prefix.length));
  if (!match || !name.startsWith(prefix)) return undefined;
  const [, year, month, day, hour, minute, second, id = ""] = match;
  const at = Date.parse(`${year}-${month}-${day}T${hour}:${minute}:${second}Z`) / 1000;
  return Number.isNaN(at) ? undefined : { name, at, id };
}

/**
 * The vault's own copies, oldest first. One that is dated in the future was made when the clock was wrong, or else the
 * clock is wrong now. It is left out, so it neither puts a backup off nor is removed.
 */
export function copiesAmong(names: readonly string[], prefix: string, now: number): Copy[] {
  const copies = names.flatMap((name) => parseCopy(prefix, name) ?? []);
  return copies.filter(({ at }) => at <= now + CLOCK_SKEW).sort((a, b) => a.at - b.at);
}

/**
 * All but the copies of the latest days, and the first of each of the latest months. Only days and months that
 * have a copy are counted, so neither a long pause nor a clock that leaps ahead makes the older ones expire.
 * A day has several after a restore, and the earlier one may be all that is left of what the restore undid.
 */
export function surplusOf(oldestFirst: readonly Copy[]): Copy[] {
  const dayOf = ({ at }: Copy): string => dateOf(at).slice(0, 8);
  const latestDays = [...new Set(oldestFirst.map(dayOf))].slice(-DAYS_KEPT);
  const firstOfMonth = new Map<string, Copy>();
  for (const copy of oldestFirst) {
    const month = dayOf(copy).slice(0, 6);
    if (!firstOfMonth.has(month)) firstOfMonth.set(month, copy);
  }
  const monthly = [...firstOfMonth.values()].slice(-MONTHS_KEPT);
  return oldestFirst.filter((copy) => !latestDays.includes(dayOf(copy)) && !monthly.includes(copy));
}
