// A disclosure is a value leaving the vault, or being used for an agent. Each is written to the audit log first, and if
// it cannot be written, the read fails.
//
// The same disclosure to the same agent and address is recorded once in each minute. A read's own query finds out what
// is already on record, so a repeated read writes nothing and takes no write lock.

import { LIFETIMES } from "../../protocol/limits.ts";
import {
  type Disclosure,
  insertDisclosures,
  insertDisclosuresIf,
  isOnRecord,
  type RecordWindow,
} from "../../store/queries/audit.ts";
import { isUnderHourlyCap, selectAllowed } from "../../store/queries/exposures.ts";
import type { Caller } from "../access/gate.ts";
import type { Vault } from "../core/context.ts";
import { hourlyCapOf, overCap } from "./hourly-cap.ts";

/** When and from where something happened, and the minute that it falls in. */
export interface AuditTime extends RecordWindow {
  at: number;
}

export function currentAuditTime(vault: Vault): AuditTime {
  const at = vault.now();
  return { at, windowStart: at - (at % LIFETIMES.auditWindow), ip: vault.ip };
}

export interface PendingDisclosure extends Disclosure {
  /** What the read found on record for this entry in this minute. */
  recorded: string | null;
}

/** Call this before any value leaves. It throws if the caller's hourly cap forbids the read, or the record cannot be written. */
export async function recordDisclosures(
  vault: Vault,
  caller: Caller,
  auditTime: AuditTime,
  pending: readonly PendingDisclosure[],
): Promise<void> {
  const unrecorded = pending.filter((disclosure) => !isOnRecord(disclosure.recorded, disclosure));
  if (unrecorded.length === 0) return;
  const disclosures = unrecorded.map(({ recorded: _, ...disclosure }) => disclosure);
  const params = { ...auditTime, agentId: caller.id, disclosures: JSON.stringify(disclosures) };

  const entryIds = disclosures.map(({ entry_id }) => entry_id);
  const cap = hourlyCapOf(caller, auditTime.at, entryIds);
  if (!cap) {
    await vault.db.write([insertDisclosures(params)]);
    return;
  }

  // One statement both counts and records, so the cap is exact however many reads race.
  const insertIfUnderCap = insertDisclosuresIf(isUnderHourlyCap(cap), params);
  const [inserted] = await vault.db.write([insertIfUnderCap]);
  if (inserted) return;

  // Either the cap refused them, or a concurrent read has just recorded them. Asking again under the write lock tells which.
  const [[verdict]] = await vault.db.transact(selectAllowed(cap), insertIfUnderCap);
  if (!verdict?.allowed) throw await overCap(vault, cap);
}
