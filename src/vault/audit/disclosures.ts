// The one way for a value to leave the vault, or to be used for an agent. That is called a disclosure.
//
// Each function here applies the caller's hourly cap, writes the audit record, and only then returns a `Disclosed`, which
// turns exactly the recorded values into strings (see secret.ts). If the record cannot be written, the read fails. Whether
// the caller may read the entry at all has been decided before, by the gate and the access rule.
//
// The same disclosure to the same agent and address is recorded once in each minute. A read's own query finds out what
// is already on record, so a repeated read writes nothing and takes no write lock.

import type { FieldKind } from "../../protocol/wire/entries.ts";
import { type Disclosure, insertDisclosures, insertDisclosuresIf, isOnRecord } from "../../store/queries/audit.ts";
import { exposeToAnyone, isUnderHourlyCap, recordMinted, selectAllowed } from "../../store/queries/exposures.ts";
import { recordViewer } from "../../store/queries/requests.ts";
import type { Caller } from "../access/gate.ts";
import type { Vault } from "../core/context.ts";
import type { ChangeEvent, Draft } from "../core/draft.ts";
import { hourlyCapOf, overCap, requireUnderHourlyCap } from "./hourly-cap.ts";
import { Secret, undisclosed } from "./secret.ts";
import { type AuditTime, currentAuditTime } from "./time.ts";

/** Who a disclosure is made to. */
export interface Recipient {
  vault: Vault;
  caller: Caller;
}

/** One version of an entry, decrypted. */
export interface EntryValues {
  id: number;
  version: number;
  fields: readonly { kind: FieldKind; value: Secret }[];
}

/** Which fields to disclose: by position, all of them, or those that an ordinary read shows. */
export type FieldSelection = readonly number[] | "all" | "readable";

export interface PendingDisclosure {
  entry: EntryValues;
  selection: FieldSelection;
  action: string;
  how: "seen" | "used";
  /** What the read found on record for this entry in this minute. */
  recorded: string | null;
}

/** The values that have been recorded as disclosed. Only this file can make one. */
class Disclosed {
  readonly #secrets: ReadonlySet<Secret>;

  constructor(secrets: readonly Secret[]) {
    this.#secrets = new Set(secrets);
  }

  has(secret: Secret): boolean {
    return this.#secrets.has(secret);
  }

  text(secret: Secret): string {
    if (!this.has(secret)) throw undisclosed();
    return Secret.plaintextOf(secret);
  }
}

export type { Disclosed };

/** Discloses values in the answer to a read. `auditTime` must be the one that the read's query was given. */
export async function disclose(
  recipient: Recipient & { auditTime: AuditTime },
  pending: readonly PendingDisclosure[],
): Promise<Disclosed> {
  const unrecorded: Disclosure[] = [];
  for (const { entry, selection, action, how, recorded } of pending) {
    const disclosure = {
      entry_id: entry.id,
      entry_version: entry.version,
      action,
      how,
      fields: encodeSelection(selection),
    };
    if (!isOnRecord(recorded, disclosure)) unrecorded.push(disclosure);
  }
  if (unrecorded.length > 0) await record(recipient, recipient.auditTime, unrecorded);
  return new Disclosed(pending.flatMap(({ entry, selection }) => secretsAt(entry, positionsOf(entry, selection))));
}

/**
 * Logs an event of a change, and discloses values in the change's answer. The record is written in the change's own batch,
 * so the answer cannot leave without it. `typed` is the positions of the values that the caller itself sent. It knows those
 * whether or not it is shown them.
 */
export async function discloseInChange(
  { vault, caller }: Recipient,
  draft: Draft,
  event: ChangeEvent,
  { entry, selection, typed = [] }: { entry: EntryValues; selection: FieldSelection; typed?: readonly number[] },
): Promise<Disclosed> {
  const shown = positionsOf(entry, selection);
  if (shown.some((position) => !typed.includes(position))) await requireUnderHourlyCap(vault, caller, entry.id);

  // An ordinary answer includes the ciphertext of hardware-only fields, which tells the caller nothing.
  const learned =
    selection === "readable" ? shown.filter((position) => entry.fields[position]?.kind === "plain") : shown;
  const known = new Set([...learned, ...typed]);
  const isExposed = known.size > 0 || selection === "all";
  draft.log({
    ...event,
    entry_id: entry.id,
    entry_version: entry.version,
    how: isExposed ? "seen" : undefined,
    fields: isExposed ? encodeSelection(known.size === entry.fields.length ? "all" : [...known]) : undefined,
    typed: typed.length > 0 ? encodeSelection(typed) : undefined,
  });
  return new Disclosed(secretsAt(entry, shown));
}

/**
 * Discloses the body of a parked change. `stored` is the values in it that an entry already has. The others become part of
 * the caller's exposure if the change is approved. Returns undefined if the request is no longer pending.
 */
export async function discloseParkedBody(
  recipient: Recipient,
  requestId: number,
  body: Secret,
  stored: readonly PendingDisclosure[],
): Promise<Disclosed | undefined> {
  const { vault, caller } = recipient;
  const auditTime = currentAuditTime(vault);
  await disclose({ ...recipient, auditTime }, stored);
  const [, stillPending] = await vault.db.write(recordViewer(requestId, caller.id, auditTime));
  return stillPending ? new Disclosed([body]) : undefined;
}

/**
 * Discloses a credential that was minted from an entry. It is in the caller's exposure until it expires. The hourly cap has
 * been applied, when the use of the entry's key was recorded.
 */
export async function discloseMinted(
  { vault, caller }: Recipient,
  entry: { id: number; version: number },
  credential: Secret,
  expiresAt: number,
): Promise<Disclosed> {
  const { at, ip } = currentAuditTime(vault);
  await vault.db.write(recordMinted({ agentId: caller.id, entry, expiresAt, at, ip }));
  return new Disclosed([credential]);
}

/** A value that a scan has found in a file. */
export interface Leak {
  entryId: number;
  version: number;
  position: number;
}

/**
 * Records that the caller has these values, and that they have leaked. The hourly cap does not stop this: a refusal would
 * confirm the match just as well, and leave no record of it.
 */
export async function recordLeaks({ vault, caller }: Recipient, leaks: readonly Leak[]): Promise<void> {
  if (leaks.length === 0) return;
  const auditTime = currentAuditTime(vault);
  const disclosures = JSON.stringify(
    leaks.map(
      ({ entryId, version, position }): Disclosure => ({
        entry_id: entryId,
        entry_version: version,
        action: "entry.leak",
        how: "seen",
        fields: encodeSelection([position]),
      }),
    ),
  );
  await vault.db.write([
    insertDisclosures({ ...auditTime, agentId: caller.id, disclosures }),
    exposeToAnyone(disclosures, auditTime.at),
  ]);
}

async function record(
  { vault, caller }: Recipient,
  auditTime: AuditTime,
  disclosures: readonly Disclosure[],
): Promise<void> {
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

function positionsOf({ fields }: EntryValues, selection: FieldSelection): readonly number[] {
  if (typeof selection !== "string") return selection;
  return fields.flatMap(({ kind }, position) => (selection === "all" || kind !== "use_only" ? [position] : []));
}

function secretsAt({ fields }: EntryValues, positions: readonly number[]): Secret[] {
  return positions.flatMap((position) => fields[position]?.value ?? []);
}

/** Returns the selection as the audit log's column `fields` stores it. */
function encodeSelection(selection: FieldSelection): string {
  if (selection === "all") return "*";
  if (selection === "readable") return "";
  return [...new Set(selection)].sort((a, b) => a - b).join(",");
}
