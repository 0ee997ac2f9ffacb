// A whole vault does not fit one answer, so the tap buys a short-lived ticket, and the ticket the pages.
import { decrypt, encrypt, type Place } from "../../crypto/envelope.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES, LIMITS } from "../../protocol/limits.ts";
import type { ExportPage, ExportTicket } from "../../protocol/wire/entries.ts";
import { selectEntries } from "../../store/queries/entry-reads.ts";
import type { Caller, Gate } from "../access/gate.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { recordDisclosures } from "../audit/disclosures.ts";
import { commit } from "../changes/commit.ts";
import { presentEntry, viewerOf } from "./content.ts";
import { disclosureOf, findEntries } from "./find.ts";

/** It works only with the token or session that asked for it. */
function placeOf({ session, row }: Caller): Place {
  return ["export", (session ?? row).token_hash];
}

export function beginExport(signed: VerifiedTap): Promise<ExportTicket> {
  return commit(signed, [], async (draft) => {
    const expires_at = draft.now + LIFETIMES.exportTicket;
    draft.log({ action: "vault.export" });
    return { ticket: await encrypt(draft.keys, placeOf(signed.caller), expires_at), expires_at };
  });
}

export async function exportPage(gate: Gate<"admin">, ticket: string, after: number): Promise<ExportPage> {
  const { keys, now } = gate.vault;
  const expiresAt = await decrypt<number>(keys, placeOf(await gate.caller()), ticket);
  if (now() >= (expiresAt ?? 0))
    throw new VaultError("forbidden", "The ticket is not yours, or has run out. Tap for a new one.", {
      reason: "bad_ticket",
    });
  const request = { select: selectEntries, part: "content", after, offset: 0, limit: LIMITS.pageItems } as const;
  const { items, next, caller, auditTime, scopeNames } = await findEntries(gate, request);
  await recordDisclosures(
    gate.vault,
    caller,
    auditTime,
    items.map(({ row }) => ({ ...disclosureOf(row, "entry.export", "seen"), fields: "*" })),
  );
  const viewer = await viewerOf(keys, caller, scopeNames);
  return {
    entries: items.map(({ row, part }) => presentEntry(row, part, viewer, true)),
    next_after: next === undefined ? null : Number(next),
  };
}
