import { ifSealed } from "../../crypto/seal.ts";
import { reaches } from "../../protocol/scopes.ts";
import type { PageQuery } from "../../protocol/wire/common.ts";
import type { AnyEntry, Entry, EntryVersion, Rollback } from "../../protocol/wire/entries.ts";
import { selectHistory } from "../../store/queries/entry-reads.ts";
import { selectContent, selectEntryRow } from "../../store/queries/entry-writes.ts";
import { selectScopeNames } from "../../store/queries/scopes.ts";
import type { Gate } from "../access/gate.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { requireUnderHourlyCap } from "../audit/disclosures.ts";
import { commit } from "../changes/commit.ts";
import { cutPage, mapPage, type Page } from "../core/page.ts";
import { decryptPart, presentEntry, presentFieldNames, viewerOf } from "./content.ts";
import { noSuchEntry } from "./find.ts";
import { reviseEntry } from "./rows.ts";
import { liveRow, logAndPresent, requireVersion, verifyAndDecrypt } from "./write.ts";

/** Holds no values. An old value is read by revealing its version, with a tap. */
export async function listHistory(gate: Gate<"admin">, id: number, page: PageQuery): Promise<Page<EntryVersion>> {
  const { keys } = gate.vault;
  const history = selectHistory({ ...gate.bearer, ...page, limit: page.limit + 1, id, at: gate.vault.now() });
  const [caller, [found], versions] = await gate.read(selectEntryRow(id), history);
  const row = await ifSealed(keys, "entry", found);
  if (row?.id !== id || row.deleted_at !== null || !reaches(caller, row)) throw noSuchEntry(caller, id);

  const fitting = versions.filter(({ outline }) => outline !== null).length;
  return mapPage(
    cutPage(versions, Math.min(page.limit, fitting), ({ version }) => version),
    async ({ outline: envelope, ...facts }) => {
      const outline = await decryptPart(keys, "outline", row, facts.version, envelope ?? "");
      const current = facts.version === row.content_version;
      return (
        outline && { ...facts, current, name: outline.name, ...presentFieldNames(outline), changed: outline.changed }
      );
    },
  );
}

/** The one read that shows use-only values. It takes a tap, so it goes in the change log. */
export function revealEntry(signed: VerifiedTap, id: number, version?: number): Promise<Entry> {
  const queries = [selectEntryRow(id), selectContent(id, version), selectScopeNames([], id)] as const;
  return commit(signed, queries, async (draft, [found], [stored], [names]) => {
    if (!found || found.deleted_at !== null || !reaches(signed.caller, found)) throw noSuchEntry(signed.caller, id);
    const { row, content } = await verifyAndDecrypt(draft, id, found, stored, version);
    await requireUnderHourlyCap(signed.vault, signed.caller, id);
    draft.log({
      action: "entry.reveal",
      entry_id: id,
      entry_version: version ?? row.content_version,
      how: "seen",
      fields: "*",
    });
    const viewer = await viewerOf(draft.keys, signed.caller, names?.names);
    return presentEntry({ ...row, version: version ?? row.version }, content, viewer, true);
  });
}

/** Writes an old name and fields as a new version. Scopes stay: going back must not bring back access. */
export function rollBack(signed: VerifiedTap, id: number, { to_version, version }: Rollback): Promise<AnyEntry> {
  const queries = [
    selectEntryRow(id),
    selectContent(id),
    selectContent(id, to_version),
    selectScopeNames([], id),
  ] as const;
  return commit(signed, queries, async (draft, [found], [current], [old], [names]) => {
    const before = await verifyAndDecrypt(draft, id, liveRow(id, found), current);
    requireVersion(before.row, version);
    const { name, fields } = (await verifyAndDecrypt(draft, id, before.row, old, to_version)).content;
    const after = await reviseEntry(draft, before, { ...before.content, name, fields }, before.row.scopes);
    return logAndPresent(signed.caller, draft, { action: "entry.rollback" }, after, names?.names);
  });
}
