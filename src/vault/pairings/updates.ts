// An agent's pairing can propose new values for entries that exist.
//
// Each proposal is pinned to the entry's id and version when the pairing begins. The tap signs the pairing's code, so it
// approves that change to that version, and a pairing whose entry has changed since can never be approved.

import { isSealed } from "../../crypto/seal.ts";
import { VaultError } from "../../protocol/errors.ts";
import { GUESSABLE, isGuessable } from "../../protocol/logins/password.ts";
import type { Fields } from "../../protocol/wire/entries.ts";
import type { PairedFields, PairedUpdate, ShownUpdate } from "../../protocol/wire/pairings.ts";
import { selectEntryRows } from "../../store/queries/entry-writes.ts";
import type { Caller } from "../access/gate.ts";
import { mayAdminRead, mayProposeUpdate } from "../access/rule.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { discloseInChange } from "../audit/disclosures.ts";
import type { Vault } from "../core/context.ts";
import type { Draft } from "../core/draft.ts";
import { lockIfCanary, lockIfOutOfScopeCanary } from "../entries/canary.ts";
import type { Field, FieldSummary } from "../entries/content.ts";
import { readFields, requireRoomFor, typedPositions } from "../entries/field-input.ts";
import { ambiguousName, noSuchEntry } from "../entries/find.ts";
import { passwordIn, requireFitSecret } from "../entries/login-secret.ts";
import { reviseEntry, type StoredEntry, valuesOf } from "../entries/rows.ts";
import { lookUp, readEntries, type Summarized } from "./look-up.ts";
import type { PinnedUpdate } from "./stored.ts";

/** An entry that the caller may not update is refused in the same words as one that does not exist. */
export async function pinUpdates(
  vault: Vault,
  caller: Caller,
  updates: readonly PairedUpdate[],
): Promise<PinnedUpdate[]> {
  const named = await lookUp(
    vault,
    updates.map(({ entry }) => entry),
  );
  const pinned: PinnedUpdate[] = [];
  for (const [i, update] of updates.entries()) {
    const { entry, fields } = update;
    readFields(fields, `updates[${i}].fields`);
    const { row, summary } = await onlyEntryOf(vault, caller, entry, named[i] ?? []);
    if (pinned.some(({ id }) => id === row.id)) {
      throw new VaultError("bad_request", `updates[${i}].entry: is named twice. Send its fields together.`);
    }
    const hardwareOnly = summary.fields.find(({ name, kind }) => kind === "l3" && Object.hasOwn(fields, name));
    if (hardwareOnly) {
      const message = `updates[${i}].fields.${hardwareOnly.name}: is hardware-only, so only the console can change it.`;
      throw new VaultError("bad_request", message);
    }
    requireFitLogin(update, summary, `updates[${i}]`);
    pinned.push({ id: row.id, version: row.version, fields: keepUseOnly(fields, summary.fields) });
  }
  return pinned;
}

/** Nobody should tap for a password that is another server's, or that the vault will then refuse. */
function requireFitLogin(
  { entry, fields, base_url }: PairedUpdate,
  { broker }: Summarized["summary"],
  where: string,
): void {
  const given = broker?.auth === "postgres" && Object.hasOwn(fields, broker.field) ? fields[broker.field] : undefined;
  if (base_url !== undefined && (given === undefined || base_url !== broker?.base_url)) {
    throw new VaultError("conflict", `The URL for entry ${entry} differs from its own in more than the password.`);
  }
  if (given !== undefined && isGuessable(passwordIn(typeof given === "string" ? given : given.value))) {
    throw new VaultError("bad_request", `${where}.fields: the password ${GUESSABLE}.`, { reason: "unfit_secret" });
  }
}

async function onlyEntryOf(
  vault: Vault,
  caller: Caller,
  idOrName: number | string,
  candidates: readonly Summarized[],
): Promise<Summarized> {
  const [entry, another] = candidates.filter(({ row, summary }) => mayProposeUpdate(caller, row, summary));
  if (!entry) {
    await lockIfOutOfScopeCanary(vault, caller, [idOrName]);
    throw noSuchEntry(caller, idOrName);
  }
  if (another) throw ambiguousName();
  await lockIfCanary(vault, caller, entry.row.id, entry.summary);
  return entry;
}

/** A pairing never makes a use-only field readable. */
function keepUseOnly(fields: PairedFields, stored: readonly FieldSummary[]): PairedFields {
  const useOnly = stored.filter(({ kind }) => kind === "use_only").map(({ name }) => name);
  return Object.fromEntries(
    Object.entries(fields).map(([name, value]) => {
      const mustHide = typeof value === "string" && useOnly.includes(name);
      return [name, mustHide ? { use_only: true as const, value } : value];
    }),
  );
}

/** Throws if any of the entries has changed in any way since the pairing began. */
export async function requireUnchanged(vault: Vault, updates: readonly PinnedUpdate[]): Promise<void> {
  if (updates.length === 0) return;
  const [rows] = await vault.db.read(selectEntryRows(updates.map(({ id }) => id)));
  for (const { id, version } of updates) {
    const row = rows.find((row) => row.id === id);
    if (row?.version !== version || !(await isSealed(vault.keys, "entry", row))) throw changedSince(id);
  }
}

function changedSince(id: number): VaultError {
  const message = `This pairing has ended: entry ${id} has changed since it began. Begin it again.`;
  return new VaultError("conflict", message, { reason: "stale_version" });
}

export async function showUpdates(
  vault: Vault,
  admin: Caller,
  updates: readonly PinnedUpdate[],
): Promise<ShownUpdate[]> {
  const found = await lookUp(
    vault,
    updates.map(({ id }) => id),
  );
  return updates.map(({ id, version, fields }, i) => {
    const [entry] = found[i] ?? [];
    if (entry?.row.version !== version) throw changedSince(id);
    const { row, summary } = entry;
    if (!mayAdminRead(admin, row)) {
      throw new VaultError("forbidden", `This pairing changes entry ${id}. Leave it to an admin who reaches that.`);
    }
    const shown = readFields(fields, "fields").map(({ name, kind }) => {
      const replaces = summary.fields.find((field) => field.name === name)?.kind ?? null;
      return { name, kind, replaces };
    });
    const { scopes, updated_at } = row;
    return { id, name: summary.name, scopes, updated_at, fields: shown, broker: summary.broker };
  });
}

export async function applyUpdates(
  tap: VerifiedTap,
  draft: Draft,
  agentId: number,
  updates: readonly PinnedUpdate[],
): Promise<StoredEntry[]> {
  const stored = await readEntries(
    tap.vault,
    updates.map(({ id }) => id),
  );
  const updated: StoredEntry[] = [];
  for (const { id, version, fields } of updates) {
    const before = stored.get(id);
    if (before?.row.version !== version) throw changedSince(id);
    updated.push(await applyUpdate(tap, draft, agentId, before, fields));
  }
  return updated;
}

/** Everything but the named fields stays as it is: the other fields, the scopes and the broker's settings. */
async function applyUpdate(
  tap: VerifiedTap,
  draft: Draft,
  agentId: number,
  before: StoredEntry,
  fields: PairedFields,
): Promise<StoredEntry> {
  const { row } = before;
  const content = { ...before.content, fields: merge(before.content.fields, fields) };
  requireRoomFor(content.fields, `Entry ${row.id}`);
  requireFitSecret(content, `Entry ${row.id}, `);
  const after = await reviseEntry(draft, before, content, row.scopes);

  // The agent knows the values that it sent, and is shown no others.
  const event = { action: "entry.update", by: agentId, facts: { scopes: row.scopes } } as const;
  const typed = typedPositions(content.fields, before.content.fields);
  await discloseInChange(tap, draft, event, { entry: valuesOf(after), selection: [], typed });
  return after;
}

function merge(stored: readonly Field[], input: Fields): Field[] {
  const fields = [...stored, ...readFields(input, "fields")];
  // A later field takes the place of an earlier one of its name.
  return [...new Map(fields.map((field) => [field.name, field])).values()];
}
