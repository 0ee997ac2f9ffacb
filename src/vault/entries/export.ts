// Exports every entry with its use-only values. A tap gets a ticket, and the ticket gets each page once.

import { PLACES } from "../../crypto/labels.ts";
import { LIMITS } from "../../protocol/limits.ts";
import type { ExportPage, ExportTicket } from "../../protocol/wire/entries.ts";
import { selectEntries } from "../../store/queries/entry-reads.ts";
import type { Gate } from "../access/gate.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { issueTicket, requireTicket } from "../access/tickets.ts";
import { disclose } from "../audit/disclosures.ts";
import { commit } from "../changes/commit.ts";
import { disclosureOf, findEntries } from "./find.ts";
import { presentEntry, viewerOf } from "./present.ts";

export function beginExport(tap: VerifiedTap): Promise<ExportTicket> {
  return commit(tap, [], (draft) => {
    draft.log({ action: "vault.export" });
    return issueTicket(tap, draft, PLACES.exportTicket);
  });
}

export async function exportPage(gate: Gate<"admin">, ticket: string, after: number): Promise<ExportPage> {
  const { spend } = await requireTicket(gate, ticket, PLACES.exportTicket);
  const request = { select: selectEntries, kind: "content", after, offset: 0, limit: LIMITS.pageItems } as const;
  const found = await findEntries(gate, request);
  const last = found.next === undefined ? undefined : Number(found.next);
  await spend(after, last);

  const disclosures = found.items.map((entry) => disclosureOf(entry, "entry.export", "seen", "all"));
  const disclosed = await disclose(found, disclosures);

  const viewer = await viewerOf(gate.vault.keys, found.caller, found.scopeNames);
  return {
    entries: found.items.map(({ row, decrypted }) => presentEntry(row, decrypted, viewer, disclosed)),
    next_after: last ?? null,
  };
}
