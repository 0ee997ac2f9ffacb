// Creates, imports and edits entries, with a tap.

import type { EventName } from "../../protocol/events.ts";
import { splitScopes } from "../../protocol/scopes.ts";
import type { AnyEntry, Broker, EntryCreation, EntryUpdate, NewEntry } from "../../protocol/wire/entries.ts";
import { selectContent, selectEntryRow } from "../../store/queries/entry-writes.ts";
import { selectScopeNames } from "../../store/queries/scopes.ts";
import { mayAdminRead } from "../access/rule.ts";
import type { VerifiedTap } from "../access/tap.ts";
import type { Disclosed, FieldSelection, Recipient } from "../audit/disclosures.ts";
import { discloseInChange } from "../audit/disclosures.ts";
import { unlessOverCap } from "../audit/hourly-cap.ts";
import { commit, requireVersion } from "../changes/commit.ts";
import type { VaultConfig } from "../core/config.ts";
import type { ChangeEvent, Draft } from "../core/draft.ts";
import { checkBroker, checkSettings } from "./broker-settings.ts";
import type { Content } from "./content.ts";
import { markRotated, readFields, typedPositions } from "./field-input.ts";
import { withNewKey } from "./login-secret.ts";
import { presentEntry, presentMeta, viewerOf } from "./present.ts";
import { addEntries, liveRow, reviseEntry, type StoredEntry, valuesOf, verifyAndDecrypt } from "./rows.ts";

/** A new entry that has passed its checks, and has no id yet. */
export interface CheckedEntry {
  scopes: string;
  content: Content;
}

/** `earlier` is the broker that the entry had where it came from, if it is imported. */
export function checkNewEntry(config: VaultConfig, input: NewEntry, where: string, earlier?: Broker): CheckedEntry {
  const content = contentOf(input, where);
  checkBroker(config, content, where, true, earlier);
  return { scopes: input.scopes ?? "", content };
}

/** Like `checkNewEntry`, for an entry whose key the vault may be asked to make. */
export async function checkCreation(
  config: VaultConfig,
  input: EntryCreation,
): Promise<CheckedEntry & { typed: number[] }> {
  const given = contentOf(input, "");
  const content = input.make_key ? await withNewKey(given) : given;
  checkBroker(config, content, "", true);
  return { scopes: input.scopes ?? "", content, typed: typedPositions(given.fields) };
}

function contentOf({ name, fields, l3_context, broker, canary }: NewEntry, where: string): Content {
  return {
    name,
    fields: readFields(fields, `${where}fields`),
    l3_context,
    broker: broker ?? undefined,
    canary: canary || undefined,
  };
}

export function addNewEntries(draft: Draft, entries: readonly CheckedEntry[]): Promise<StoredEntry[]> {
  const times = { created_at: draft.now, updated_at: draft.now };
  const numbered = entries.map((entry) => ({ ...entry, ...times, id: draft.state.next_entry_id++ }));
  return addEntries(draft, numbered);
}

export async function createEntry(tap: VerifiedTap, input: EntryCreation): Promise<AnyEntry> {
  const { typed, ...entry } = await checkCreation(tap.vault.config, input);
  return commit(tap, [selectScopeNames(splitScopes(entry.scopes))], async (draft, [names]) => {
    const [stored] = (await addNewEntries(draft, [entry])) as [StoredEntry];
    return logAndPresent(tap, draft, { action: "entry.create" }, { ...stored, typed }, names?.names);
  });
}

/** An export holds whatever ask rules its vault had stored, so they are not judged as new ones. */
export function checkImport(config: VaultConfig, inputs: readonly NewEntry[]): CheckedEntry[] {
  return inputs.map((input, i) => checkNewEntry(config, input, `entries[${i}].`, input.broker ?? undefined));
}

export async function importEntries(tap: VerifiedTap, inputs: readonly NewEntry[]): Promise<{ ids: number[] }> {
  const entries = checkImport(tap.vault.config, inputs);
  return commit(tap, [], async (draft) => {
    const stored = await addNewEntries(draft, entries);
    for (const entry of stored) {
      const event: ChangeEvent = { action: "entry.import", facts: { scopes: entry.row.scopes } };
      const typed = typedPositions(entry.content.fields);
      await discloseInChange(tap, draft, event, { entry: valuesOf(entry), selection: [], typed });
    }
    return { ids: stored.map(({ row }) => row.id) };
  });
}

/** Checks as much of an update as can be without the stored entry. */
export function checkUpdate(config: VaultConfig, { fields = {}, broker }: EntryUpdate): void {
  const sent = Object.entries(fields).filter(
    ([, field]) => typeof field === "string" || "tier" in field || field.value !== undefined,
  );
  readFields(Object.fromEntries(sent), "fields");
  if (broker) checkSettings(config, broker, "");
}

export function changeEntry(tap: VerifiedTap, id: number, input: EntryUpdate, action: EventName): Promise<AnyEntry> {
  const queries = [
    selectEntryRow(id),
    selectContent(id),
    selectScopeNames(splitScopes(input.scopes ?? ""), id),
  ] as const;
  return commit(tap, queries, async (draft, [row], [version], [names]) => {
    const before = await verifyAndDecrypt(draft, id, liveRow(id, row), version);
    requireVersion(`Entry ${id}`, before.row.version, input.version);
    const given = applyUpdate(before.content, input);
    const content = input.make_key ? await withNewKey(given) : given;
    if (input.broker || input.fields) {
      checkBroker(tap.vault.config, content, "", input.broker !== undefined, before.content.broker);
    }

    const after = await reviseEntry(draft, before, content, input.scopes ?? before.row.scopes);
    const typed = typedPositions(given.fields, before.content.fields);
    return logAndPresent(tap, draft, { action }, { ...after, typed }, names?.names);
  });
}

/** A key that the update leaves out stays as it is. */
function applyUpdate(before: Content, input: EntryUpdate): Content {
  const fields = input.fields ? readFields(input.fields, "fields", before.fields) : before.fields;
  return {
    ...before,
    // This can be set only once, since the hardware-only fields of every version are bound to it.
    l3_context: before.l3_context ?? input.l3_context,
    name: input.name ?? before.name,
    fields: markRotated(fields, input.rotated),
    broker: input.broker === undefined ? before.broker : (input.broker ?? undefined),
    canary: (input.canary ?? before.canary) || undefined,
  };
}

/**
 * Logs a write, and makes its answer. The write stands even if the caller may not be shown the entry, because it does not
 * reach it or is at its hourly cap. The answer then has no values. `typed` is the positions of the values that it sent.
 */
export async function logAndPresent(
  recipient: Recipient,
  draft: Draft,
  event: ChangeEvent,
  written: StoredEntry & { typed: number[] },
  scopeNames: string | undefined,
): Promise<AnyEntry> {
  const { row, content, typed } = written;
  const viewer = await viewerOf(draft.keys, recipient.caller, scopeNames);
  const log = (selection: FieldSelection): Promise<Disclosed> =>
    discloseInChange(
      recipient,
      draft,
      { ...event, facts: { scopes: row.scopes } },
      { entry: valuesOf(written), selection, typed },
    );

  const disclosed = mayAdminRead(recipient.caller, row) ? await unlessOverCap(log("readable")) : undefined;
  if (disclosed) return presentEntry(row, content, viewer, disclosed);
  await log([]);
  return presentMeta(row, content, viewer);
}
