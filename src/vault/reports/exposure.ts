// Two reports for an admin. An agent's exposure lists what it has seen or used, and so what to rotate if its token leaks.
// Unused grants are scopes on entries that nobody has needed lately.

import { ifSealed } from "../../crypto/seal.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES } from "../../protocol/limits.ts";
import { splitScopes } from "../../protocol/scopes.ts";
import type { Exposure, UnusedGrants } from "../../protocol/wire/audit.ts";
import type { PageQuery } from "../../protocol/wire/common.ts";
import { selectEverExisted } from "../../store/queries/agents.ts";
import { type PageParams, selectUnusedEntries } from "../../store/queries/entry-reads.ts";
import { type ExposureRecord, type ExposureRow, selectExposure } from "../../store/queries/exposures.ts";
import type { Caller, Gate } from "../access/gate.ts";
import { mayAdminRead } from "../access/rule.ts";
import type { Vault } from "../core/context.ts";
import { cutPage, mapPage, type Page } from "../core/page.ts";
import { tampered } from "../core/state.ts";
import { decryptEntry, type EntrySummary } from "../entries/content.ts";
import { findEntries } from "../entries/find.ts";
import { presentMeta, viewerOf } from "../entries/present.ts";

export async function listExposure(gate: Gate<"admin">, id: number, page: PageQuery): Promise<Page<Exposure>> {
  const wanted = selectExposure(gate.bearer, id, { ...page, limit: page.limit + 1 });
  const [caller, [agent], rows] = await gate.read(selectEverExisted(id), wanted);
  if (!agent?.found) throw new VaultError("not_found", `There is no agent ${id}, and never was.`);
  const fitting = rows.filter(({ sightings }) => sightings !== null).length;
  return mapPage(
    cutPage(rows, Math.min(page.limit, fitting), (row) => row.entry_id),
    (row) => exposureOf(gate.vault, caller, row),
  );
}

function fieldsIn({ fields }: EntrySummary, positions: string): EntrySummary["fields"] {
  if (positions === "*") return fields;
  return fields.filter(({ kind }, i) =>
    positions === "" ? kind === "plain" : positions.split(",").includes(String(i)),
  );
}

/** Compares the digests of values, so renaming a field is no rotation, and rolling back to a seen value undoes one. */
async function exposureOf({ keys }: Vault, caller: Caller, found: ExposureRow): Promise<Exposure> {
  const sightings: ExposureRecord[] = JSON.parse(found.sightings ?? "[]");
  const seen = sightings.filter(([, how]) => how === "seen");
  const last_at = Math.max(...sightings.map(([, , , at]) => at));
  const head = { entry_id: found.entry_id, how: seen.length > 0 ? "seen" : "used", last_at } as const;
  if (found.id === null) {
    return { ...head, name: null, deleted: true, needs_rotation: false, current_fields: [], rotate_fields: [] };
  }

  const row = await ifSealed(keys, "entry", found);
  const current = row && (await decryptEntry(keys, "summary", row, row.content_version, found.outline ?? ""));
  if (!row || !current) throw tampered(`Entry ${found.entry_id}`);
  const digests = new Set<string>();
  for (const [version, , positions, , envelope] of seen) {
    const then = envelope === null ? undefined : await decryptEntry(keys, "summary", row, version, envelope);
    for (const { digest } of fieldsIn(then ?? current, positions)) digests.add(digest);
  }
  const unchanged = current.fields.filter(({ digest }) => digest !== "" && digests.has(digest));
  const named = mayAdminRead(caller, row);
  const nameOf = ({ name }: { name: string }): string => (named ? name : "(hidden)");
  return {
    ...head,
    name: named ? current.name : null,
    deleted: row.deleted_at !== null,
    needs_rotation: unchanged.length > 0,
    current_fields: unchanged.map(nameOf),
    rotate_fields: unchanged.filter(({ label }) => !label).map(nameOf),
  };
}

/** A canary is left out: it is meant to go unused. */
export async function listUnusedGrants(gate: Gate<"admin">, page: PageQuery): Promise<Page<UnusedGrants>> {
  const select = (params: PageParams) =>
    selectUnusedEntries({ ...params, idleSince: gate.vault.now() - LIFETIMES.unusedGrant });
  const { items, next, caller, scopeNames } = await findEntries(gate, { ...page, select, kind: "summary" });
  const viewer = await viewerOf(gate.vault.keys, caller, scopeNames);
  const listed = items.filter(({ decrypted }) => !decrypted.canary);
  return {
    items: listed.map(({ row, decrypted }) => ({
      ...presentMeta(row, decrypted, viewer),
      unused_scopes: splitScopes(row.extra ?? ""),
    })),
    next,
  };
}
