// Shares, trashes or restores many entries with one tap. It is all or nothing, and no entry is decrypted.

import { VaultError } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { joinScopes, splitScopes } from "../../protocol/scopes.ts";
import type { ChangedEntries, Sharing } from "../../protocol/wire/entries.ts";
import { selectEntryRows, updateEntries } from "../../store/queries/entry-writes.ts";
import type { EntryRow } from "../../store/schema.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { commit } from "../changes/commit.ts";
import type { Draft } from "../core/draft.ts";
import { liveRow, reviseRow, verifySeal } from "./rows.ts";
import { moveToTrash, takeFromTrash } from "./trash.ts";

/** Each entry keeps its other scopes, so this undoes no change that was made in the meantime. */
export function shareEntries(tap: VerifiedTap, { entry_ids, add = "", remove = "" }: Sharing): Promise<ChangedEntries> {
  const added = splitScopes(add);
  const removed = splitScopes(remove);
  if (added.some((scope) => removed.includes(scope))) {
    throw new VaultError("bad_request", "remove: names a scope that is also in add.");
  }

  return commit(tap, [selectEntryRows(entry_ids)], async (draft, found) => {
    const rows = await verifiedRows(draft, entry_ids, found);
    return { changed: await changeScopes(draft, rows, added, removed) };
  });
}

/** Returns the ids of the entries whose scopes changed. The caller must have checked the rows' seals. */
export async function changeScopes(
  draft: Draft,
  rows: readonly EntryRow[],
  added: readonly string[],
  removed: readonly string[] = [],
): Promise<number[]> {
  const revised: EntryRow[] = [];
  for (const row of rows) {
    const kept = splitScopes(liveRow(row.id, row).scopes).filter((scope) => !removed.includes(scope));
    const scopes = joinScopes([...kept, ...added]);
    if (scopes === row.scopes) continue;
    if (splitScopes(scopes).length > LIMITS.scopesPerList) {
      throw new VaultError("too_large", `Entry ${row.id} would have over ${LIMITS.scopesPerList} scopes. Use a group.`);
    }
    revised.push(await reviseRow(draft, row, { scopes }));
    draft.log({ action: "entry.scopes", entry_id: row.id, facts: { scopes } });
  }
  draft.write(...updateEntries(revised));
  return revised.map(({ id }) => id);
}

export function trashEntries(tap: VerifiedTap, ids: readonly number[]): Promise<ChangedEntries> {
  return commit(tap, [selectEntryRows(ids)], async (draft, found) => {
    const rows = await verifiedRows(draft, ids, found);
    return { changed: await moveToTrash(draft, rows) };
  });
}

export function restoreEntries(tap: VerifiedTap, ids: readonly number[]): Promise<ChangedEntries> {
  return commit(tap, [selectEntryRows(ids)], async (draft, found) => {
    const rows = await verifiedRows(draft, ids, found);
    const trashed = rows.filter(({ deleted_at }) => deleted_at !== null);
    const restored = await takeFromTrash(draft, trashed);
    return { changed: restored.map(({ id }) => id) };
  });
}

/** Returns one row for each id, and throws if any is missing or was not written by the vault. */
function verifiedRows(draft: Draft, ids: readonly number[], found: readonly EntryRow[]): Promise<EntryRow[]> {
  const byId = new Map(found.map((row) => [row.id, row]));
  return Promise.all(
    [...new Set(ids)].map(async (id) => verifySeal(draft, id, byId.get(id) ?? liveRow(id, undefined))),
  );
}
