// A pairing can name existing entries that it wants. Only the owner is told which exist, and chooses which to share.

import { VaultError } from "../../protocol/errors.ts";
import type { WantedEntry } from "../../protocol/wire/pairings.ts";
import type { Caller } from "../access/gate.ts";
import { mayAdminRead } from "../access/rule.ts";
import type { Vault } from "../core/context.ts";
import type { Draft } from "../core/draft.ts";
import { changeScopes } from "../entries/many.ts";
import { presentFieldNames } from "../entries/present.ts";
import type { StoredEntry } from "../entries/rows.ts";
import { lookUp } from "./look-up.ts";

export async function showWants(
  vault: Vault,
  admin: Caller,
  wants: readonly (number | string)[],
): Promise<WantedEntry[]> {
  const distinct = [...new Set(wants)];
  const found = await lookUp(vault, distinct);
  return distinct.map((asked, i) => {
    const reached = (found[i] ?? []).filter(({ row }) => mayAdminRead(admin, row));
    const matches = reached.map(({ row, summary }) => ({
      id: row.id,
      name: summary.name,
      scopes: row.scopes,
      ...presentFieldNames(summary),
      broker: summary.broker,
      canary: summary.canary,
      withheld: summary.withheld_from !== undefined || undefined,
    }));
    return { asked, matches };
  });
}

/** Adds `scope` to each entry. `updated` holds those that this change has already revised, whose stored rows are behind. */
export async function shareWanted(
  vault: Vault,
  draft: Draft,
  ids: readonly number[],
  scope: string,
  updated: readonly StoredEntry[],
): Promise<{ id: number; name: string }[]> {
  const distinct = [...new Set(ids)];
  const found = await lookUp(vault, distinct);
  const entries = distinct.map((id, i) => {
    const [entry] = found[i] ?? [];
    if (!entry) throw new VaultError("not_found", `There is no entry ${id}.`);
    return entry;
  });
  const rows = entries.map(({ row }) => updated.find((entry) => entry.row.id === row.id)?.row ?? row);
  await changeScopes(draft, rows, [scope]);
  return entries.map(({ row, summary }) => ({ id: row.id, name: summary.name }));
}
