import { isSealed } from "../crypto/seal.ts";
import { LIFETIMES } from "../protocol/limits.ts";
import { reaches } from "../protocol/scopes.ts";
import type { AuditQuery, AuditRecord } from "../protocol/wire/audit.ts";
import {
  type Disclosure,
  insertDisclosures,
  insertRefusal,
  isOnRecord,
  type RecordWindow,
  type Refusal,
  selectAudit,
} from "../store/audit.ts";
import type { Query } from "../store/query.ts";
import type { EntryRow } from "../store/schema.ts";
import { decryptPart } from "./entries/content.ts";
import type { Caller, Gate } from "./gate.ts";
import { decryptName, type Named } from "./names.ts";
import type { Vault } from "./open.ts";
import { cutPage, mapPage, type Page } from "./page.ts";

/** The time of a read, and the window that it falls in. */
export interface Moment extends RecordWindow {
  at: number;
}

export function currentMoment(vault: Vault): Moment {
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
  moment: Moment,
  pending: readonly PendingDisclosure[],
): Promise<void> {
  const fresh = pending.filter((one) => !isOnRecord(one.recorded, one)).map(({ recorded: _, ...one }) => one);
  if (fresh.length === 0) return;
  await vault.db.write([insertDisclosures({ ...moment, agentId: caller.id, disclosures: JSON.stringify(fresh) })]);
}

export function refusalQuery(vault: Vault, refusal: Refusal): Query {
  return insertRefusal({ ...currentMoment(vault), ...refusal });
}

/** The refusal stands whether or not it can be logged. */
export async function recordRefusal(vault: Vault, refusal: Refusal): Promise<void> {
  await vault.db.write([refusalQuery(vault, refusal)]).catch(() => undefined);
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
