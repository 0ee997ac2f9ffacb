// Creates, imports and edits entries, with a tap.

import type { EventName } from "../../protocol/events.ts";
import { splitScopes } from "../../protocol/scopes.ts";
import type { AnyEntry, EntryUpdate, NewEntry } from "../../protocol/wire/entries.ts";
import { selectContent, selectEntryRow } from "../../store/queries/entry-writes.ts";
import { selectScopeNames } from "../../store/queries/scopes.ts";
import type { Caller } from "../access/gate.ts";
import { mayAdminRead } from "../access/rule.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { commit } from "../changes/commit.ts";
import type { ChangeEvent, Draft } from "../core/draft.ts";
import { checkBroker } from "./broker-settings.ts";
import { type Content, changedFields, readFields } from "./content.ts";
import { presentEntry, presentMeta, viewerOf } from "./present.ts";
import { addEntries, liveRow, requireVersion, reviseEntry, type StoredEntry, verifyAndDecrypt } from "./rows.ts";

/** A new entry that has passed its checks, and has no id yet. */
interface CheckedEntry {
  scopes: string;
  content: Content;
}

function checkNewEntry(
  { vault }: VerifiedTap,
  { name, scopes = "", fields, l3_context, broker, canary }: NewEntry,
  where: string,
): CheckedEntry {
  const content = {
    name,
    fields: readFields(fields, `${where}fields`),
    l3_context,
    broker: broker ?? undefined,
    canary: canary || undefined,
  };
  checkBroker(vault.config, content, where, true);
  return { scopes, content };
}

export function addNewEntries(draft: Draft, entries: readonly CheckedEntry[]): Promise<StoredEntry[]> {
  const times = { created_at: draft.now, updated_at: draft.now };
  const numbered = entries.map((entry) => ({ ...entry, ...times, id: draft.state.next_entry_id++ }));
  return addEntries(draft, numbered);
}

export async function createEntry(tap: VerifiedTap, input: NewEntry): Promise<AnyEntry> {
  const entry = checkNewEntry(tap, input, "");
  return commit(tap, [selectScopeNames(splitScopes(entry.scopes))], async (draft, [names]) => {
    const [stored] = (await addNewEntries(draft, [entry])) as [StoredEntry];
    return logAndPresent(tap.caller, draft, { action: "entry.create", fields: "*" }, stored, names?.names);
  });
}

export async function importEntries(tap: VerifiedTap, inputs: readonly NewEntry[]): Promise<{ ids: number[] }> {
  const entries = inputs.map((input, i) => checkNewEntry(tap, input, `entries[${i}].`));
  return commit(tap, [], async (draft) => {
    const stored = await addNewEntries(draft, entries);
    const rows = stored.map(({ row }) => row);
    for (const { id, scopes } of rows) {
      draft.log({
        action: "entry.import",
        entry_id: id,
        entry_version: 1,
        how: "seen",
        fields: "*",
        facts: { scopes },
      });
    }
    return { ids: rows.map(({ id }) => id) };
  });
}

export function changeEntry(tap: VerifiedTap, id: number, input: EntryUpdate, action: EventName): Promise<AnyEntry> {
  const queries = [
    selectEntryRow(id),
    selectContent(id),
    selectScopeNames(splitScopes(input.scopes ?? ""), id),
  ] as const;
  return commit(tap, queries, async (draft, [row], [version], [names]) => {
    const before = await verifyAndDecrypt(draft, id, liveRow(id, row), version);
    requireVersion(before.row, input.version);
    const content = applyUpdate(before.content, input);
    if (input.broker || input.fields) checkBroker(tap.vault.config, content, "", input.broker !== undefined);

    const after = await reviseEntry(draft, before, content, input.scopes ?? before.row.scopes);
    const fields = positionsKnownToWriter(content, before.content).join(",");
    return logAndPresent(tap.caller, draft, { action, fields }, after, names?.names);
  });
}

/** A key that the update leaves out stays as it is. */
function applyUpdate(before: Content, input: EntryUpdate): Content {
  return {
    ...before,
    // This can be set only once, since the hardware-only fields of every version are bound to it.
    l3_context: before.l3_context ?? input.l3_context,
    name: input.name ?? before.name,
    fields: input.fields ? readFields(input.fields, "fields", before.fields) : before.fields,
    broker: input.broker === undefined ? before.broker : (input.broker ?? undefined),
    canary: (input.canary ?? before.canary) || undefined,
  };
}

/** The answer to an edit shows the readable fields, and whoever writes a value knows it, whatever its kind. */
function positionsKnownToWriter(content: Content, before: Content): number[] {
  const written = changedFields(content, before);
  return content.fields.flatMap(({ name, kind }, position) =>
    kind === "plain" || written.includes(name) ? [position] : [],
  );
}

/** Logs a write, and makes its answer. An admin may change an entry that it does not reach, but is then shown no value. */
export async function logAndPresent(
  caller: Caller,
  draft: Draft,
  event: ChangeEvent,
  { row, content }: StoredEntry,
  scopeNames: string | undefined,
): Promise<AnyEntry> {
  const shown = mayAdminRead(caller, row);
  // One that wrote every field knows the values, whether or not it is shown them.
  const how = shown || event.fields === "*" ? "seen" : undefined;
  draft.log({ ...event, entry_id: row.id, entry_version: row.content_version, how, facts: { scopes: row.scopes } });
  const viewer = await viewerOf(draft.keys, caller, scopeNames);
  return shown ? presentEntry(row, content, viewer) : presentMeta(row, content, viewer);
}
