// An entry's versions: listing them, revealing one's values, and rolling back to one.

import { ifSealed } from "../../crypto/seal.ts";
import { fieldsNamedBy, SETTING_ROWS } from "../../protocol/broker/settings.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { PageQuery } from "../../protocol/wire/common.ts";
import type { AnyEntry, Entry, EntryVersion, Rollback } from "../../protocol/wire/entries.ts";
import { selectHistory } from "../../store/queries/entry-reads.ts";
import { selectContent, selectEntryRow } from "../../store/queries/entry-writes.ts";
import { selectScopeNames } from "../../store/queries/scopes.ts";
import type { Gate } from "../access/gate.ts";
import { mayAdminRead } from "../access/rule.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { discloseInChange } from "../audit/disclosures.ts";
import { commit, requireVersion } from "../changes/commit.ts";
import { cutPage, mapPage, type Page } from "../core/page.ts";
import { type Content, decryptEntry } from "./content.ts";
import { noSuchEntry } from "./find.ts";
import { presentEntry, presentFieldNames, viewerOf } from "./present.ts";
import { liveRow, reviseEntry, verifyAndDecrypt } from "./rows.ts";
import { logAndPresent } from "./write.ts";

/** The list holds no values. An old value is read by revealing its version, with a tap. */
export async function listHistory(gate: Gate<"admin">, id: number, page: PageQuery): Promise<Page<EntryVersion>> {
  const { keys } = gate.vault;
  const history = selectHistory({ ...gate.bearer, ...page, limit: page.limit + 1, id, at: gate.vault.now() });
  const [caller, [found], versions] = await gate.read(selectEntryRow(id), history);
  const row = await ifSealed(keys, "entry", found);
  if (row?.id !== id || row.deleted_at !== null || !mayAdminRead(caller, row)) throw noSuchEntry(caller, id);

  const fitting = versions.filter(({ outline }) => outline !== null).length;
  const versionsPage = cutPage(versions, Math.min(page.limit, fitting), ({ version }) => version);
  return mapPage(versionsPage, async ({ outline: envelope, ...version }) => {
    const summary = await decryptEntry(keys, "summary", row, version.version, envelope ?? "");
    if (!summary) return undefined;
    const current = version.version === row.content_version;
    return { ...version, current, name: summary.name, ...presentFieldNames(summary), changed: summary.changed };
  });
}

/** Shows an entry with its use-only values. It changes nothing, but it takes a tap, so it goes in the change log. */
export function revealEntry(tap: VerifiedTap, id: number, version?: number): Promise<Entry> {
  const queries = [selectEntryRow(id), selectContent(id, version), selectScopeNames([], id)] as const;
  return commit(tap, queries, async (draft, [found], [stored], [names]) => {
    if (!found || found.deleted_at !== null || !mayAdminRead(tap.caller, found)) throw noSuchEntry(tap.caller, id);
    const { row, content } = await verifyAndDecrypt(draft, id, found, stored, version);
    const entry = { id, version: version ?? row.content_version, fields: content.fields };
    const disclosed = await discloseInChange(tap, draft, { action: "entry.reveal" }, { entry, selection: "all" });
    const viewer = await viewerOf(draft.keys, tap.caller, names?.names);
    return presentEntry({ ...row, version: version ?? row.version }, content, viewer, disclosed);
  });
}

/** Writes an old name and fields as a new version. Scopes and the broker stay: going back must not bring back access. */
export function rollBack(tap: VerifiedTap, id: number, { to_version, version }: Rollback): Promise<AnyEntry> {
  const queries = [
    selectEntryRow(id),
    selectContent(id),
    selectContent(id, to_version),
    selectScopeNames([], id),
  ] as const;
  return commit(tap, queries, async (draft, [found], [current], [old], [names]) => {
    const before = await verifyAndDecrypt(draft, id, liveRow(id, found), current);
    requireVersion(`Entry ${id}`, before.row.version, version);
    const earlier = await verifyAndDecrypt(draft, id, before.row, old, to_version);
    requireSameRecipient(before.content, earlier.content, to_version);
    const { name, fields } = earlier.content;
    const after = await reviseEntry(draft, before, { ...before.content, name, fields }, before.row.scopes);
    return logAndPresent(tap, draft, { action: "entry.rollback" }, { ...after, typed: [] }, names?.names);
  });
}

/**
 * The broker stays as it is, and would send the old values. That is safe only if they are the ones that it sends already,
 * or if their own version sent them to the same place in the same way. Rules that only limit calls may differ.
 */
function requireSameRecipient(current: Content, earlier: Content, version: number): void {
  const { broker } = current;
  if (!broker) return;
  const sendsSameValues = fieldsNamedBy(broker).every(([, name]) => {
    const [now, then] = [current, earlier].map(({ fields }) => fields.find((field) => field.name === name));
    return now && then?.value.equals(now.value);
  });
  const sendsInSameWay = SETTING_ROWS.every(
    ([key, { limitsCalls }]) => limitsCalls || JSON.stringify(broker[key]) === JSON.stringify(earlier.broker?.[key]),
  );
  const hasNewHost = broker.hosts?.some((host) => !earlier.broker?.hosts?.includes(host));
  if (sendsSameValues || (sendsInSameWay && !hasNewHost)) return;

  const message = `Version ${version} did not have the broker's present settings, so its values may belong to another service. Remove the broker, roll back, and then set it up again.`;
  throw new VaultError("conflict", message, { reason: "other_broker" });
}
