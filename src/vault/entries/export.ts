// Exports every entry with its use-only values. A whole vault does not fit in one answer, and a tap approves only one
// request. So the tap gets a short-lived ticket, and the ticket gets the pages.

import { decrypt, encrypt } from "../../crypto/envelope.ts";
import type { Place } from "../../crypto/labels.ts";
import { PLACES } from "../../crypto/labels.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES, LIMITS } from "../../protocol/limits.ts";
import type { ExportPage, ExportTicket } from "../../protocol/wire/entries.ts";
import { selectEntries } from "../../store/queries/entry-reads.ts";
import type { Caller, Gate } from "../access/gate.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { recordDisclosures } from "../audit/disclosures.ts";
import { commit } from "../changes/commit.ts";
import { disclosureOf, findEntries } from "./find.ts";
import { presentEntry, viewerOf } from "./present.ts";

/** A ticket is an envelope that holds its expiry. Its place ties it to the token or session that asked for it. */
function ticketPlace({ session, row }: Caller): Place {
  return PLACES.exportTicket((session ?? row).token_hash);
}

export function beginExport(tap: VerifiedTap): Promise<ExportTicket> {
  return commit(tap, [], async (draft) => {
    const expires_at = draft.now + LIFETIMES.exportTicket;
    draft.log({ action: "vault.export" });
    return { ticket: await encrypt(draft.keys, ticketPlace(tap.caller), expires_at), expires_at };
  });
}

export async function exportPage(gate: Gate<"admin">, ticket: string, after: number): Promise<ExportPage> {
  const { vault } = gate;
  const expiresAt = await decrypt<number>(vault.keys, ticketPlace(await gate.caller()), ticket);
  if (expiresAt === undefined || vault.now() >= expiresAt) {
    const message = "The ticket is not yours, or has run out. Tap for a new one.";
    throw new VaultError("forbidden", message, { reason: "bad_ticket" });
  }

  const request = { select: selectEntries, kind: "content", after, offset: 0, limit: LIMITS.pageItems } as const;
  const { items, next, caller, auditTime, scopeNames } = await findEntries(gate, request);
  const disclosures = items.map(({ row }) => ({ ...disclosureOf(row, "entry.export", "seen"), fields: "*" }));
  await recordDisclosures(vault, caller, auditTime, disclosures);

  const viewer = await viewerOf(vault.keys, caller, scopeNames);
  return {
    entries: items.map(({ row, decrypted }) => presentEntry(row, decrypted, viewer, true)),
    next_after: next === undefined ? null : Number(next),
  };
}
