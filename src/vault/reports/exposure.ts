// An agent's exposure lists the entries that it has seen or used, and so what to rotate if its token leaks.

import type { Keyring } from "../../crypto/keyring.ts";
import { ifSealed } from "../../crypto/seal.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { Exposure, ExposureDone } from "../../protocol/wire/audit.ts";
import type { PageQuery } from "../../protocol/wire/common.ts";
import { selectEverExisted } from "../../store/queries/agents.ts";
import { selectEntryRow } from "../../store/queries/entry-writes.ts";
import {
  ANYONE,
  type ExposedEntryRow,
  type ExposedVersionRow,
  markDone,
  selectExposedEntries,
  selectExposedVersions,
  selectLastSeen,
  type VersionKey,
} from "../../store/queries/exposures.ts";
import type { EntryRow } from "../../store/schema.ts";
import type { Gate } from "../access/gate.ts";
import { mayAdminRead } from "../access/rule.ts";
import type { VerifiedTap } from "../access/tap.ts";
import type { Recipient } from "../audit/disclosures.ts";
import { commit } from "../changes/commit.ts";
import type { Vault } from "../core/context.ts";
import { cutPage, type Page } from "../core/page.ts";
import { tampered } from "../core/state.ts";
import { decryptEntry, type EntrySummary } from "../entries/content.ts";
import { verifySeal } from "../entries/rows.ts";
import { type ExposedField, KnownValues } from "./known-values.ts";
import { labelAddresses, type Version } from "./versions.ts";

/** An entry that still exists, and what has been worked out about it so far. */
interface TrackedEntry {
  row: EntryRow;
  current: EntrySummary;
  known: KnownValues;
}

interface ExposedVersion extends Version, TrackedEntry {
  found: ExposedVersionRow;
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

/** Takes an admin's word that one row needs no more rotating. It covers the entry's values as they are. */
export function markExposureDone(tap: VerifiedTap, id: number, { agent_id, last_at }: ExposureDone): Promise<void> {
  const agentId = agent_id ?? ANYONE;
  return commit(tap, [selectEntryRow(id), selectLastSeen(agentId, id)], async (draft, [found], [lastSeen]) => {
    const seenAt = lastSeen?.at ?? null;
    if (seenAt === null) throw new VaultError("not_found", `That report has nothing to rotate in entry ${id}.`);
    if (last_at !== undefined && seenAt > last_at) {
      const message = `Entry ${id} has been seen again since that report. Look at the report again.`;
      throw new VaultError("conflict", message);
    }
    // An entry that has been erased has no version.
    const version = found ? (await verifySeal(draft, id, found)).content_version : 0;
    draft.write(...markDone(agentId, id, version, seenAt));
    draft.log({ action: "exposure.done", entry_id: id, target: agent_id ? `agent:${agent_id}` : undefined });
  });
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
  return { items: exposures.filter((exposure) => exposure !== undefined), next };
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
  const tracked = [...entries.values()];
  await labelAddresses(
    vault,
    tracked.map(({ row, current }) => ({ row, version: row.content_version, summary: current })),
  );
  if (tracked.length > 0) await findKnownValues(vault, agentId, tracked);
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

    const decrypted: ExposedVersion[] = [];
    for (const found of versions) {
      const entry = entries.get(found.entry_id);
      if (entry) decrypted.push(await decryptVersion(vault.keys, entry, found));
      after = found;
    }
    const earlier = decrypted.filter(({ row, version }) => version !== row.content_version);
    await labelAddresses(vault, earlier);
    for (const version of decrypted) addVersion(version);
  }
}

async function decryptVersion(keys: Keyring, entry: TrackedEntry, found: ExposedVersionRow): Promise<ExposedVersion> {
  const { row, current } = entry;
  const { version, outline } = found;
  const summary =
    version === row.content_version ? current : await decryptEntry(keys, "summary", row, version, outline ?? "");
  return { ...entry, found, version, summary };
}

function addVersion({ current, known, summary, found }: ExposedVersion): void {
  if (summary) known.addVersion(summary, found);
  // If a version that the agent saw is lost, nobody can say which values it had. So none counts as rotated.
  else if (found.fields !== null) known.addSeen(current, "*", found.seen_at ?? 0);
}

/** Returns undefined if the agent's reads showed it no value, as when every field is use-only, and it used none. */
function exposureOf(
  { vault, caller }: Recipient,
  found: ExposedEntryRow,
  entry: TrackedEntry | undefined,
  leak: TrackedEntry | undefined,
): Exposure | undefined {
  const hasSeen = found.seen === 1 && !entry?.known.isEmpty;
  if (!hasSeen && !found.used) return undefined;

  const known = entry?.known.exposedIn(entry.current) ?? [];
  const exposed = known.filter(({ isDone }) => !isDone);
  const toRotate = exposed.filter(({ isLabel }) => !isLabel);
  const leaked = leak?.known.exposedIn(leak.current).filter(({ isDone, isLabel }) => !isDone && !isLabel) ?? [];
  const holdsSeenSecret = known.some(({ isLabel }) => !isLabel);
  const isDone = entry ? holdsSeenSecret && toRotate.length === 0 : found.done === 1;
  const mayBeNamed = entry !== undefined && mayAdminRead(caller, entry.row);
  const mintedUntil = found.minted_until ?? 0;
  const nameOf = ({ name }: ExposedField): string => (mayBeNamed ? name : "(hidden)");
  return {
    entry_id: found.entry_id,
    name: mayBeNamed ? entry.current.name : null,
    how: hasSeen ? "seen" : "used",
    only_labels: (hasSeen && !holdsSeenSecret && entry?.known.isOnlyLabels) || undefined,
    moved: found.moved === 1 || undefined,
    done: isDone || undefined,
    last_at: found.last_at,
    deleted: entry === undefined || entry.row.deleted_at !== null,
    needs_rotation: exposed.length > 0,
    current_fields: exposed.map(nameOf),
    rotate_fields: toRotate.map(nameOf),
    unconfirmed_fields: toRotate.filter(({ isUnconfirmed }) => isUnconfirmed).map(nameOf),
    credentials_expire_at: mintedUntil > vault.now() ? mintedUntil : undefined,
    leaked_fields: leaked.map(nameOf),
  };
}
