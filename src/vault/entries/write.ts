import { isSealed } from "../../crypto/seal.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { EventName } from "../../protocol/events.ts";
import { reaches, splitScopes } from "../../protocol/scopes.ts";
import type { AnyEntry, EntryUpdate, NewEntry } from "../../protocol/wire/entries.ts";
import { selectContent, selectEntryRow } from "../../store/queries/entry-writes.ts";
import { selectScopeNames } from "../../store/queries/scopes.ts";
import type { EntryRow, VersionRow } from "../../store/schema.ts";
import type { Caller } from "../access/gate.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { checkBroker } from "../broker/target.ts";
import { type ChangeEvent, commit, type Draft } from "../changes/commit.ts";
import { tampered } from "../core/state.ts";
import {
  type Content,
  changedFields,
  decryptPart,
  presentEntry,
  presentMeta,
  readFields,
  viewerOf,
} from "./content.ts";
import { addEntries, reviseEntry, type StoredEntry } from "./rows.ts";

type Checked = { scopes: string; content: Content };

function checkNew(
  { vault }: VerifiedTap,
  { name, scopes = "", fields, l3_context, broker, canary }: NewEntry,
  where: string,
): Checked {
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

export function addNew(draft: Draft, entries: readonly Checked[]): Promise<StoredEntry[]> {
  const times = { created_at: draft.now, updated_at: draft.now };
  return addEntries(
    draft,
    entries.map((entry) => ({ ...entry, ...times, id: draft.state.next_entry_id++ })),
  );
}

export async function createEntry(signed: VerifiedTap, input: NewEntry): Promise<AnyEntry> {
  const entry = checkNew(signed, input, "");
  return commit(signed, [selectScopeNames(splitScopes(entry.scopes))], async (draft, [names]) => {
    const [stored] = (await addNew(draft, [entry])) as [StoredEntry];
    return logAndPresent(signed.caller, draft, { action: "entry.create", fields: "*" }, stored, names?.names);
  });
}

export async function importEntries(signed: VerifiedTap, inputs: readonly NewEntry[]): Promise<{ ids: number[] }> {
  const entries = inputs.map((input, i) => checkNew(signed, input, `entries[${i}].`));
  return commit(signed, [], async (draft) => {
    const rows = (await addNew(draft, entries)).map(({ row }) => row);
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

export function changeEntry(signed: VerifiedTap, id: number, input: EntryUpdate, action: EventName): Promise<AnyEntry> {
  const queries = [
    selectEntryRow(id),
    selectContent(id),
    selectScopeNames(splitScopes(input.scopes ?? ""), id),
  ] as const;
  return commit(signed, queries, async (draft, [row], [version], [names]) => {
    const before = await verifyAndDecrypt(draft, id, liveRow(id, row), version);
    requireVersion(before.row, input.version);
    const content = {
      ...before.content,
      l3_context: before.content.l3_context ?? input.l3_context,
      name: input.name ?? before.content.name,
      fields: input.fields ? readFields(input.fields, "fields", before.content.fields) : before.content.fields,
      broker: input.broker === undefined ? before.content.broker : (input.broker ?? undefined),
      canary: (input.canary ?? before.content.canary) || undefined,
    };
    if (input.broker || input.fields) checkBroker(signed.vault.config, content, "", input.broker !== undefined);
    // Whoever writes a value knows it, whatever its kind.
    const written = changedFields(content, before.content);
    const known = content.fields.flatMap(({ name, kind }, i) =>
      kind === "plain" || written.includes(name) ? [i] : [],
    );
    const after = await reviseEntry(draft, before, content, input.scopes ?? before.row.scopes);
    return logAndPresent(signed.caller, draft, { action, fields: known.join(",") }, after, names?.names);
  });
}

export function liveRow(id: number, row: EntryRow | undefined): EntryRow {
  if (!row || row.deleted_at !== null) throw new VaultError("not_found", `There is no entry ${id}.`);
  return row;
}

export async function verifySeal(draft: Draft, id: number, row: EntryRow): Promise<EntryRow> {
  if (row.id !== id || !(await isSealed(draft.keys, "entry", row))) throw tampered(`Entry ${id}`);
  return row;
}

/** Confirms a row and opens its content: the current one, unless `version` asks for another. */
export async function verifyAndDecrypt(
  draft: Draft,
  id: number,
  found: EntryRow,
  stored: Pick<VersionRow, "content"> | undefined,
  version?: number,
): Promise<StoredEntry> {
  const row = await verifySeal(draft, id, found);
  if (!stored && version !== undefined) {
    throw new VaultError("not_found", `The history of entry ${id} has no version ${version}.`);
  }
  const content =
    stored && (await decryptPart(draft.keys, "content", row, version ?? row.content_version, stored.content));
  if (!content) throw tampered(`Entry ${id}`);
  return { row, content };
}

export function requireVersion(row: EntryRow, expected: number | undefined): void {
  if (expected === undefined || expected === row.version) return;
  const message = `Entry ${row.id} is now at version ${row.version}, not ${expected}. Read it again, and redo the change.`;
  throw new VaultError("conflict", message, { reason: "stale_version" });
}

/** An admin may change an entry that it does not reach, but is then shown no value. */
export async function logAndPresent(
  caller: Caller,
  draft: Draft,
  event: ChangeEvent,
  { row, content }: StoredEntry,
  scopeNames: string | undefined,
): Promise<AnyEntry> {
  const shown = reaches(caller, row);
  const how = shown || event.fields === "*" ? "seen" : undefined;
  draft.log({ ...event, entry_id: row.id, entry_version: row.content_version, how, facts: { scopes: row.scopes } });
  const viewer = await viewerOf(draft.keys, caller, scopeNames);
  return shown ? presentEntry(row, content, viewer) : presentMeta(row, content, viewer);
}
