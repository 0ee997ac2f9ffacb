// An agent's exposure lists the entries that it has seen or used, and so what to rotate if its token leaks.

import type { Keyring } from "../../crypto/keyring.ts";
import { ifSealed } from "../../crypto/seal.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { Exposure } from "../../protocol/wire/audit.ts";
import type { PageQuery } from "../../protocol/wire/common.ts";
import { selectEverExisted } from "../../store/queries/agents.ts";
import {
  ANYONE,
  type ExposedEntryRow,
  type ExposedVersionRow,
  selectExposedEntries,
  selectExposedVersions,
  type VersionKey,
} from "../../store/queries/exposures.ts";
import type { EntryRow } from "../../store/schema.ts";
import type { Gate } from "../access/gate.ts";
import { mayAdminRead } from "../access/rule.ts";
import type { Recipient } from "../audit/disclosures.ts";
import type { Vault } from "../core/context.ts";
import { cutPage, type Page } from "../core/page.ts";
import { tampered } from "../core/state.ts";
import { decryptEntry, type EntrySummary } from "../entries/content.ts";
import { type ExposedField, KnownValues } from "./known-values.ts";

/** An entry that still exists, and what has been worked out about it so far. */
interface TrackedEntry {
  row: EntryRow;
  current: EntrySummary;
  known: KnownValues;
}

export async function listExposure(gate: Gate<"admin">, id: number, page: PageQuery): Promise<Page<Exposure>> {
  const wanted = selectExposedEntries(gate.bearer, id, { ...page, limit: page.limit + 1 });
  const [caller, [agent], rows] = await gate.read(selectEverExisted(id), wanted);
  if (!agent?.found || id === ANYONE) throw new VaultError("not_found", `There is no agent ${id}, and never was.`);
  return exposurePage({ vault: gate.vault, caller }, id, rows, page.limit);
}

/** The entries of which a scan, by any agent, has found a value in a file. */
export async function listLeaks(gate: Gate<"admin">, page: PageQuery): Promise<Page<Exposure>> {
  const [caller, rows] = await gate.read(selectExposedEntries(gate.bearer, ANYONE, { ...page, limit: page.limit + 1 }));
  return exposurePage({ vault: gate.vault, caller }, ANYONE, rows, page.limit);
}

async function exposurePage(
  { vault, caller }: Recipient,
  agentId: number,
  rows: ExposedEntryRow[],
  limit: number,
): Promise<Page<Exposure>> {
  const fitting = rows.filter(({ fits }) => fits).length;
  const { items, next } = cutPage(rows, Math.min(limit, fitting), (row) => row.entry_id);

  const known = await trackEntries(vault, agentId, items);
  const leaked = await trackEntries(
    vault,
    ANYONE,
    items.filter(({ has_leaked }) => has_leaked),
  );
  const exposures = items.map((found) =>
    exposureOf({ vault, caller }, found, known.get(found.entry_id), leaked.get(found.entry_id)),
  );
  return { items: exposures, next };
}

/** Works out which values of these entries the agent knows. An entry that has been erased is left out. */
async function trackEntries(
  vault: Vault,
  agentId: number,
  rows: readonly ExposedEntryRow[],
): Promise<Map<number, TrackedEntry>> {
  const entries = new Map<number, TrackedEntry>();
  for (const found of rows) {
    if (found.id !== null) entries.set(found.entry_id, await trackEntry(vault.keys, found));
  }
  if (entries.size > 0) await findKnownValues(vault, agentId, [...entries.values()]);
  return entries;
}

async function trackEntry(keys: Keyring, found: ExposedEntryRow & EntryRow): Promise<TrackedEntry> {
  const row = await ifSealed(keys, "entry", found);
  const current = row && (await decryptEntry(keys, "summary", row, row.content_version, found.outline ?? ""));
  if (!row || !current) throw tampered(`Entry ${found.entry_id}`);
  return { row, current, known: new KnownValues() };
}

/**
 * For most entries, the versions that the agent saw are enough. But a value can be followed into or out of a hardware-only
 * field only through the whole history.
 */
async function findKnownValues(vault: Vault, agentId: number, entries: readonly TrackedEntry[]): Promise<void> {
  const withHardwareOnly = entries.filter(({ current }) => current.fields.some(({ kind }) => kind === "l3"));
  await addVersions(vault, agentId, entries, withHardwareOnly);

  const movedOut = entries.filter((entry) => entry.known.includesHardwareOnly && !withHardwareOnly.includes(entry));
  if (movedOut.length === 0) return;
  for (const entry of movedOut) entry.known = new KnownValues();
  await addVersions(vault, agentId, movedOut, movedOut);
}

/** Goes through the versions, oldest first. There may be any number of them, so they come a page at a time. */
async function addVersions(
  vault: Vault,
  agentId: number,
  tracked: readonly TrackedEntry[],
  withWholeHistory: readonly TrackedEntry[],
): Promise<void> {
  const entries = new Map(tracked.map((entry) => [entry.row.id, entry]));
  const entryIds = [...entries.keys()];
  const wholeHistoryIds = withWholeHistory.map(({ row }) => row.id);

  let after: VersionKey = { entry_id: 0, version: 0 };
  while (true) {
    const db = vault.db.withNewTimeBudget();
    const [versions] = await db.read(selectExposedVersions(agentId, entryIds, wholeHistoryIds, after));
    if (versions.length === 0) return;
    for (const version of versions) {
      const entry = entries.get(version.entry_id);
      if (entry) await addVersion(vault.keys, entry, version);
      after = version;
    }
  }
}

async function addVersion(
  keys: Keyring,
  { row, current, known }: TrackedEntry,
  { version, fields, outline }: ExposedVersionRow,
): Promise<void> {
  const summary =
    version === row.content_version ? current : await decryptEntry(keys, "summary", row, version, outline ?? "");
  if (summary) known.addVersion(summary, fields);
  // If a version that the agent saw is lost, nobody can say which values it had. So none counts as rotated.
  else if (fields !== null) known.addSeen(current, "*");
}

function exposureOf(
  { vault, caller }: Recipient,
  found: ExposedEntryRow,
  entry: TrackedEntry | undefined,
  leak: TrackedEntry | undefined,
): Exposure {
  const exposed = entry?.known.exposedIn(entry.current) ?? [];
  const toRotate = exposed.filter(({ isLabel }) => !isLabel);
  const mayBeNamed = entry !== undefined && mayAdminRead(caller, entry.row);
  const mintedUntil = found.minted_until ?? 0;
  const nameOf = ({ name }: ExposedField): string => (mayBeNamed ? name : "(hidden)");
  return {
    entry_id: found.entry_id,
    name: mayBeNamed ? entry.current.name : null,
    how: found.seen ? "seen" : "used",
    last_at: found.last_at,
    deleted: entry === undefined || entry.row.deleted_at !== null,
    needs_rotation: exposed.length > 0,
    current_fields: exposed.map(nameOf),
    rotate_fields: toRotate.map(nameOf),
    unconfirmed_fields: toRotate.filter(({ isUnconfirmed }) => isUnconfirmed).map(nameOf),
    credentials_expire_at: mintedUntil > vault.now() ? mintedUntil : undefined,
    leaked_fields: leak?.known.exposedIn(leak.current).map(nameOf) ?? [],
  };
}
