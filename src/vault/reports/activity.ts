// Lists the two logs for an admin. The audit log has reads, refusals and changes, with names put to their ids. The change
// log has each change's record exactly as it was hashed, for checking offline.

import type { Keyring } from "../../crypto/keyring.ts";
import type { NamedKind } from "../../crypto/labels.ts";
import { isSealed } from "../../crypto/seal.ts";
import { DAY } from "../../protocol/limits.ts";
import type { AuditQuery, AuditRecord, AuditRetention, ChangeRecord } from "../../protocol/wire/audit.ts";
import type { PageQuery } from "../../protocol/wire/common.ts";
import { type NamedAuditRow, selectAudit } from "../../store/queries/audit.ts";
import { selectChanges } from "../../store/queries/vault-state.ts";
import type { EntryRow } from "../../store/schema.ts";
import type { Caller, Gate } from "../access/gate.ts";
import { mayAdminRead, mayAdminReadAll } from "../access/rule.ts";
import { callOf } from "../audit/calls.ts";
import { jobOf } from "../audit/jobs.ts";
import { askedNameOf } from "../audit/refusals.ts";
import { decryptName } from "../core/encrypted-names.ts";
import { cutPage, mapPage, type Page } from "../core/page.ts";
import { decryptEntry } from "../entries/content.ts";

export async function listAudit(gate: Gate<"admin">, filter: AuditQuery): Promise<Page<AuditRecord>> {
  const { keys } = gate.vault;
  const [caller, rows] = await gate.read(selectAudit(gate.bearer, { ...filter, limit: filter.limit + 1 }));
  const entryNames = await decryptEntryNames(keys, caller, rows);
  const nameOf = cachedNameDecrypter(keys);

  const page = cutPage(rows, filter.limit, (row) => row.id);
  return mapPage(page, async ({ fields: _, entry: __, call: envelope, ...row }) => {
    const call = await callOf(keys, { ...row, call: envelope });
    const askedName = await askedNameOf(keys, { ...row, call: envelope });
    const maySeePath = mayAdminReadAll(caller) || entryNames.has(row.entry_id);
    return {
      ...row,
      entry_name: entryNames.get(row.entry_id) ?? null,
      agent_name: await nameOf(`agent:${row.agent_id}`, row.agent_name),
      target_name: askedName ?? (await nameOf(row.target, row.target_name)),
      job: await jobOf(keys, { ...row, call: envelope }),
      ...(maySeePath ? call : { method: call?.method, other_methods: call?.other_methods }),
    };
  });
}

export async function describeRetention(gate: Gate<"admin">): Promise<AuditRetention> {
  await gate.caller();
  const { config, now } = gate.vault;
  return { days: config.auditSeconds / DAY, complete_since: Math.max(0, now() - config.auditSeconds) };
}

/** A page names the same few agents many times, so each name is decrypted once. A subject is written as in `agent:3`. */
function cachedNameDecrypter(
  keys: Keyring,
): (subject: string | null, envelope: string | null) => Promise<string> | null {
  const names = new Map<string, Promise<string>>();
  return (subject, envelope) => {
    if (subject === null || envelope === null) return null;
    const [kind, id = ""] = subject.split(":");
    const name = names.get(subject) ?? decryptName(keys, kind as NamedKind, id, envelope);
    names.set(subject, name);
    return name;
  };
}

/** Returns the names of those entries on the page that the caller may read. */
async function decryptEntryNames(
  keys: Keyring,
  caller: Caller,
  rows: readonly NamedAuditRow[],
): Promise<Map<number | null, string>> {
  const names = new Map<number | null, string>();
  for (const { entry_id, entry } of rows) {
    if (entry === null) continue;
    const row: EntryRow & { outline: string } = JSON.parse(entry);
    if (!(await isSealed(keys, "entry", row)) || !mayAdminRead(caller, row)) continue;
    const summary = await decryptEntry(keys, "summary", row, row.content_version, row.outline);
    if (summary) names.set(entry_id, summary.name);
  }
  return names;
}

export async function listChanges(gate: Gate<"admin">, page: PageQuery): Promise<Page<ChangeRecord>> {
  const [, rows] = await gate.read(selectChanges(gate.bearer, { ...page, limit: page.limit + 1 }));
  // The store leaves the record out of each row that would make the page too large.
  const fitting = rows.filter(({ record }) => record !== null).length;
  return cutPage(rows as ChangeRecord[], Math.min(page.limit, fitting), ({ seq }) => seq);
}
