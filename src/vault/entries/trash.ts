// A deleted entry goes to the trash, where no read finds it. It can be restored for 30 days, and is then erased.

import { onlySealed } from "../../crypto/seal.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES, LIMITS } from "../../protocol/limits.ts";
import type { PageQuery } from "../../protocol/wire/common.ts";
import type { EntryMeta, TrashedEntry } from "../../protocol/wire/entries.ts";
import { type PageParams, selectTrash } from "../../store/queries/entry-reads.ts";
import {
  deleteEntries,
  selectContent,
  selectEntryRow,
  selectTrashedBefore,
  updateEntries,
} from "../../store/queries/entry-writes.ts";
import { selectScopeNames } from "../../store/queries/scopes.ts";
import type { EntryRow } from "../../store/schema.ts";
import type { Gate } from "../access/gate.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { commit, commitWithoutCaller } from "../changes/commit.ts";
import type { Vault } from "../core/context.ts";
import type { Draft } from "../core/draft.ts";
import type { Page } from "../core/page.ts";
import type { DecryptedEntry } from "./find.ts";
import { findEntries } from "./find.ts";
import { presentMeta, viewerOf } from "./present.ts";
import { reviseRow, verifyAndDecrypt, verifySeal } from "./rows.ts";

export function trashEntry(tap: VerifiedTap, id: number): Promise<void> {
  return commit(tap, [selectEntryRow(id)], async (draft, [row]) => {
    if (row) await moveToTrash(draft, [await verifySeal(draft, id, row)]);
  });
}

/** Returns the ids of those that were not in the trash already. The caller must have checked the rows' seals. */
export async function moveToTrash(draft: Draft, rows: readonly EntryRow[], reason?: string): Promise<number[]> {
  const live = rows.filter(({ deleted_at }) => deleted_at === null);
  const trashed = await Promise.all(live.map((row) => reviseRow(draft, row, { deleted_at: draft.now })));
  draft.write(...updateEntries(trashed));
  draft.dueAt = draft.now + LIFETIMES.trash;
  for (const { id } of live) draft.log({ action: "entry.delete", entry_id: id, reason });
  return live.map(({ id }) => id);
}

/** Erases an entry and its history at once. It does not check the seal, so it is also the way to remove a forged row. */
export function purgeEntry(tap: VerifiedTap, id: number): Promise<void> {
  return commit(tap, [selectEntryRow(id)], (draft, [row]) => {
    if (!row) return;
    draft.write(deleteEntries([id]));
    draft.ends.entries.add(id);
    draft.log({ action: "entry.purge", entry_id: id });
  });
}

export async function listTrash(gate: Gate<"admin">, page: PageQuery): Promise<Page<TrashedEntry>> {
  const deletedAfter = gate.vault.now() - LIFETIMES.trash;
  const select = (params: PageParams) => selectTrash({ ...params, deletedAfter });
  const { items, next, scopeNames, caller } = await findEntries(gate, {
    ...page,
    select,
    kind: "summary",
    trashed: true,
  });
  const viewer = await viewerOf(gate.vault.keys, caller, scopeNames);
  const present = ({ row, decrypted }: DecryptedEntry<"summary">): TrashedEntry => {
    const deleted_at = row.deleted_at ?? 0;
    return { ...presentMeta(row, decrypted, viewer), deleted_at, erased_at: deleted_at + LIFETIMES.trash };
  };
  return { items: items.map(present), next };
}

export function restoreEntry(tap: VerifiedTap, id: number): Promise<EntryMeta> {
  const queries = [selectEntryRow(id), selectContent(id), selectScopeNames([], id)] as const;
  return commit(tap, queries, async (draft, [found], [stored], [names]) => {
    requireInTrash(draft, id, found);
    const before = await verifyAndDecrypt(draft, id, found, stored);
    const [row] = (await takeFromTrash(draft, [before.row])) as [EntryRow];
    return presentMeta(row, before.content, await viewerOf(draft.keys, tap.caller, names?.names));
  });
}

/** Returns the rows as they are afterwards. The caller must have checked their seals. */
export async function takeFromTrash(draft: Draft, rows: readonly EntryRow[]): Promise<EntryRow[]> {
  for (const row of rows) requireInTrash(draft, row.id, row);
  const restored = await Promise.all(rows.map((row) => reviseRow(draft, row, { deleted_at: null })));
  draft.write(...updateEntries(restored));
  for (const { id, scopes } of restored) draft.log({ action: "entry.restore", entry_id: id, facts: { scopes } });
  return restored;
}

function requireInTrash(draft: Draft, id: number, row: EntryRow | undefined): asserts row is EntryRow {
  if (!row || row.deleted_at === null || row.deleted_at <= draft.now - LIFETIMES.trash) {
    throw new VaultError("not_found", `The trash has no entry ${id}.`);
  }
}

/** Erases one batch of entries, and returns how many. */
export function eraseExpiredTrash(vault: Vault): Promise<number> {
  const expired = selectTrashedBefore(vault.now() - LIFETIMES.trash, LIMITS.pageItems);
  return commitWithoutCaller(vault, "upkeep", [expired], async (draft, rows) => {
    const sealed = await onlySealed(draft.keys, "entry", rows);
    const ids = sealed.map(({ id }) => id);
    draft.write(deleteEntries(ids));
    for (const id of ids) draft.log({ action: "entry.expire", entry_id: id });
    return ids.length;
  });
}
