import { isSealed } from "../../crypto/seal.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES, LIMITS } from "../../protocol/limits.ts";
import { reaches } from "../../protocol/scopes.ts";
import type { AuditQuery, AuditRecord, ChangeRecord } from "../../protocol/wire/audit.ts";
import type { PageQuery } from "../../protocol/wire/common.ts";
import {
  type Disclosure,
  insertDisclosures,
  insertDisclosuresIf,
  insertRefusal,
  isOnRecord,
  type RecordWindow,
  type Refusal,
  selectAudit,
} from "../../store/queries/audit.ts";
import { type HourlyCap, isUnderHourlyCap, selectAllowed, selectOldest } from "../../store/queries/exposures.ts";
import { selectChanges } from "../../store/queries/vault-state.ts";
import type { Query } from "../../store/query.ts";
import type { EntryRow } from "../../store/schema.ts";
import type { Caller, Gate } from "../access/gate.ts";
import type { Vault } from "../core/context.ts";
import { decryptName, type Named } from "../core/encrypted-names.ts";
import { cutPage, mapPage, type Page } from "../core/page.ts";
import { decryptPart } from "../entries/content.ts";

/** The time of a read, and the window that it falls in. */
export interface AuditTime extends RecordWindow {
  at: number;
}

export function currentAuditTime(vault: Vault): AuditTime {
  const at = vault.now();
  return { at, windowStart: at - (at % LIFETIMES.auditWindow), ip: vault.ip };
}

export interface PendingDisclosure extends Disclosure {
  /** What the read found on record for this entry. */
  recorded: string | null;
}

/** Call it before any value leaves. It writes nothing if all are on record, and fails the read if it cannot write. */
export async function recordDisclosures(
  vault: Vault,
  caller: Caller,
  auditTime: AuditTime,
  pending: readonly PendingDisclosure[],
): Promise<void> {
  const fresh = pending.filter((one) => !isOnRecord(one.recorded, one)).map(({ recorded: _, ...one }) => one);
  if (fresh.length === 0) return;
  const params = { ...auditTime, agentId: caller.id, disclosures: JSON.stringify(fresh) };
  const hourlyCap = hourlyCapOf(
    caller,
    auditTime.at,
    fresh.map(({ entry_id }) => entry_id),
  );
  if (!hourlyCap) return void (await vault.db.write([insertDisclosures(params)]));
  // Counted and recorded under one write lock, so the cap is exact however many reads race.
  const [inserted] = await vault.db.write([insertDisclosuresIf(isUnderHourlyCap(hourlyCap), params)]);
  if (inserted) return;
  // Either the cap refused them, or a read that raced this one has recorded them. The next try tells which, under the lock.
  const [[verdict]] = await vault.db.transact(
    selectAllowed(hourlyCap),
    insertDisclosuresIf(isUnderHourlyCap(hourlyCap), params),
  );
  if (!verdict?.allowed) throw await overCap(vault, hourlyCap);
}

/** For a disclosure that a change records. */
export async function requireUnderHourlyCap(vault: Vault, caller: Caller, entryId: number): Promise<void> {
  const hourlyCap = hourlyCapOf(caller, vault.now(), [entryId]);
  if (hourlyCap && !(await vault.db.read(selectAllowed(hourlyCap)))[0][0]?.allowed)
    throw await overCap(vault, hourlyCap);
}

function hourlyCapOf({ id, max_entries_per_hour: cap }: Caller, at: number, entryIds: number[]): HourlyCap | undefined {
  return cap === null ? undefined : { agentId: id, cap, at, entryIds };
}

async function overCap({ db }: Vault, hourlyCap: HourlyCap): Promise<VaultError> {
  const { cap, at } = hourlyCap;
  const [[oldest]] = await db.read(selectOldest(hourlyCap));
  const message = `This would take the agent past its cap of ${cap} entries an hour. Ask for fewer, or list with view=meta.`;
  return new VaultError("rate_limited", message, {
    reason: "hourly_cap",
    retryAfter: (oldest?.at ?? at) + LIFETIMES.hourlyCapWindow - at,
  });
}

export function refusalQuery(vault: Vault, refusal: Refusal): Query {
  return insertRefusal({ ...currentAuditTime(vault), ...refusal });
}

/** The refusal stands whether or not it can be logged. A flood is dropped here, before it can take the write lock. */
export async function recordRefusal(vault: Vault, refusal: Refusal): Promise<void> {
  const { windowStart, ip } = currentAuditTime(vault);
  if (vault.refusals.windowStart !== windowStart) Object.assign(vault.refusals, { windowStart, byAgent: new Map() });
  const logged = vault.refusals.byAgent.get(refusal.agentId) ?? new Set();
  const key = JSON.stringify([ip, refusal]);
  if (logged.has(key) || logged.size >= LIMITS.refusalsLoggedPerMinute) return;
  vault.refusals.byAgent.set(refusal.agentId, logged.add(key));
  await vault.db.write([refusalQuery(vault, refusal)]).catch(() => logged.delete(key));
}

export async function listAudit(gate: Gate<"admin">, filter: AuditQuery): Promise<Page<AuditRecord>> {
  const [caller, rows] = await gate.read(selectAudit(gate.bearer, { ...filter, limit: filter.limit + 1 }));

  const opened = new Map<string, Promise<string>>();
  const nameOf = (subject: string | null, envelope: string | null): Promise<string> | null => {
    if (subject === null || envelope === null) return null;
    const [kind, id = ""] = subject.split(":");
    const name = opened.get(subject) ?? decryptName(gate.vault.keys, kind as Named, id, envelope);
    opened.set(subject, name);
    return name;
  };

  const entryNames = new Map<number | null, string | undefined>();
  for (const { entry_id, entry } of rows) {
    if (entry !== null) entryNames.set(entry_id, await entryName(gate.vault, caller, JSON.parse(entry)));
  }

  return mapPage(
    cutPage(rows, filter.limit, (row) => row.id),
    async ({ fields: _, entry: __, ...row }) => ({
      ...row,
      entry_name: entryNames.get(row.entry_id) ?? null,
      agent_name: await nameOf(`agent:${row.agent_id}`, row.agent_name),
      target_name: await nameOf(row.target, row.target_name),
    }),
  );
}

async function entryName(
  { keys }: Vault,
  caller: Caller,
  row: EntryRow & { outline: string },
): Promise<string | undefined> {
  if (!(await isSealed(keys, "entry", row)) || !reaches(caller, row)) return undefined;
  return (await decryptPart(keys, "outline", row, row.content_version, row.outline))?.name;
}

export async function listChanges(gate: Gate<"admin">, page: PageQuery): Promise<Page<ChangeRecord>> {
  const [, rows] = await gate.read(selectChanges(gate.bearer, { ...page, limit: page.limit + 1 }));
  const fitting = rows.filter(({ record }) => record !== null).length;
  return cutPage(rows as ChangeRecord[], Math.min(page.limit, fitting), ({ seq }) => seq);
}
