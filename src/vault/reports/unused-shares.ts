// Lists the scopes on entries that nobody has needed lately, so that the owner can take them away.

import { LIFETIMES } from "../../protocol/limits.ts";
import { splitScopes } from "../../protocol/scopes.ts";
import type { UnusedShares } from "../../protocol/wire/audit.ts";
import type { PageQuery } from "../../protocol/wire/common.ts";
import { type PageParams, selectUnusedEntries } from "../../store/queries/entry-reads.ts";
import type { Gate } from "../access/gate.ts";
import type { Page } from "../core/page.ts";
import { findEntries } from "../entries/find.ts";
import { presentMeta, viewerOf } from "../entries/present.ts";

/** A canary is left out: it is meant to go unused. */
export async function listUnusedShares(gate: Gate<"admin">, page: PageQuery): Promise<Page<UnusedShares>> {
  const select = (params: PageParams) =>
    selectUnusedEntries({ ...params, idleSince: gate.vault.now() - LIFETIMES.unusedShare });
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
