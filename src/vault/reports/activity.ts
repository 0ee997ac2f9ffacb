// Lists the two logs for an admin. The audit log has reads, refusals and changes, with names put to their ids. The change
// log has each change's record exactly as it was hashed, for checking offline.

import type { Keyring } from "../../crypto/keyring.ts";
import type { NamedKind } from "../../crypto/labels.ts";
import { isSealed } from "../../crypto/seal.ts";
import { DAY } from "../../protocol/limits.ts";
import type { AuditQuery, AuditRecord, AuditRetention, ChangeHead, ChangeRecord } from "../../protocol/wire/audit.ts";
import type { PageQuery } from "../../protocol/wire/common.ts";
import { type NamedAuditRow, selectAudit } from "../../store/queries/audit.ts";
import { selectChanges, selectLastChange } from "../../store/queries/vault-state.ts";
import type { EntryRow } from "../../store/schema.ts";
import type { Gate } from "../access/gate.ts";
import { mayAdminRead, mayAdminReadAll } from "../access/rule.ts";
import { callOf } from "../audit/calls.ts";
import { jobOf } from "../audit/jobs.ts";
import { askedNameOf } from "../audit/refusals.ts";
import type { Vault } from "../core/context.ts";
import { decryptName } from "../core/encrypted-names.ts";
import { cutPage, mapPage, type Page } from "../core/page.ts";
import { decryptEntry, type EntrySummary } from "../entries/content.ts";
import { fieldsSeen } from "./known-values.ts";
import { addSummaries, labelAddresses, type Version } from "./versions.ts";

export async function listAudit(gate: Gate<"admin">, filter: AuditQuery): Promise<Page<AuditRecord>> {
  const { keys } = gate.vault;
  const [caller, rows] = await gate.read(selectAudit(gate.bearer, { ...filter, limit: filter.limit + 1 }));
  const entries = await decryptEntries(keys, rows);
  const reached = [...entries.values()].filter(({ row }) => mayAdminRead(caller, row));
  const entryNames = new Map<number | null, string>(reached.map(({ row, summary }) => [row.id, summary.name]));
  const versions = await versionsSeen(gate.vault, entries, rows);
  const nameOf = cachedNameDecrypter(keys);

  const page = cutPage(rows, filter.limit, (row) => row.id);
  return mapPage(page, async ({ fields, entry: _, call: envelope, ...row }) => {
    const call = await callOf(keys, { ...row, call: envelope });
    const askedName = await askedNameOf(keys, { ...row, call: envelope });
    const maySeePath = mayAdminReadAll(caller) || entryNames.has(row.entry_id);
    return {
      ...row,
      ...(row.how === "seen" && whatWasSeen(versions.get(versionKey(row))?.summary, fields)),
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

type CurrentEntries = Map<number | null, Required<Version>>;

/** Returns the current version of each entry on the page, by its id. */
async function decryptEntries(keys: Keyring, rows: readonly NamedAuditRow[]): Promise<CurrentEntries> {
  const entries: CurrentEntries = new Map();
  for (const { entry_id, entry } of rows) {
    if (entry === null) continue;
    const row: EntryRow & { outline: string } = JSON.parse(entry);
    if (row.id !== entry_id || !(await isSealed(keys, "entry", row))) continue;
    const summary = await decryptEntry(keys, "summary", row, row.content_version, row.outline);
    if (summary) entries.set(entry_id, { row, version: row.content_version, summary });
  }
  return entries;
}

function versionKey({ entry_id, entry_version }: Pick<NamedAuditRow, "entry_id" | "entry_version">): string {
  return `${entry_id}:${entry_version}`;
}

/** Returns each version of which a record says that values were seen, by its `versionKey`. */
async function versionsSeen(
  vault: Vault,
  entries: CurrentEntries,
  rows: readonly NamedAuditRow[],
): Promise<Map<string, Version>> {
  const versions = new Map<string, Version>();
  for (const record of rows) {
    const current = entries.get(record.entry_id);
    const version = record.entry_version;
    if (record.how !== "seen" || !current || version === null) continue;
    versions.set(versionKey(record), version === current.version ? current : { row: current.row, version });
  }
  await addSummaries(vault, [...versions.values()]);
  await labelAddresses(vault, [...versions.values()]);
  return versions;
}

/** A read is recorded whatever it showed, which may be no value or no secret. Without its version, it counts in full. */
function whatWasSeen(
  summary: EntrySummary | undefined,
  fields: string | null,
): Pick<AuditRecord, "how" | "only_labels"> {
  if (!summary) return { how: "seen" };
  const seen = fieldsSeen(summary, fields || "readable");
  if (seen.length === 0) return { how: null };
  return { how: "seen", only_labels: seen.every(({ label }) => label) || undefined };
}

export async function describeHead(gate: Gate<"admin">): Promise<ChangeHead> {
  const [, [last]] = await gate.read(selectLastChange);
  return { seq: last?.seq ?? 0 };
}

export async function listChanges(gate: Gate<"admin">, page: PageQuery): Promise<Page<ChangeRecord>> {
  const [, rows] = await gate.read(selectChanges(gate.bearer, { ...page, limit: page.limit + 1 }));
  // The store leaves the record out of each row that would make the page too large.
  const fitting = rows.filter(({ record }) => record !== null).length;
  return cutPage(rows as ChangeRecord[], Math.min(page.limit, fitting), ({ seq }) => seq);
}
