// Exports every entry with its use-only values. A whole vault does not fit in one answer, and a tap approves only one
// request. So the tap gets a short-lived ticket, and the ticket gets the pages.

import { decrypt, encrypt } from "../../crypto/envelope.ts";
import type { Place } from "../../crypto/labels.ts";
import { PLACES } from "../../crypto/labels.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES, LIMITS } from "../../protocol/limits.ts";
import type { ExportPage, ExportTicket } from "../../protocol/wire/entries.ts";
import { selectEntries } from "../../store/queries/entry-reads.ts";
import { selectKeysAndOwners } from "../../store/queries/keys.ts";
import { versionOf } from "../access/agent-rights.ts";
import { activeKeys, verifyEnrolledKeys } from "../access/enrolled-keys.ts";
import type { Caller, Gate } from "../access/gate.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { disclose } from "../audit/disclosures.ts";
import { commit } from "../changes/commit.ts";
import { disclosureOf, findEntries } from "./find.ts";
import { presentEntry, viewerOf } from "./present.ts";

/** What a ticket's envelope holds. The ticket stops working if the agent changes, or the key that signed is removed. */
interface Ticket {
  expires_at: number;
  agent_version: number;
  key_id: string;
}

/** The place ties a ticket to the token or session that asked for it. */
function ticketPlace({ session, row }: Caller): Place {
  return PLACES.exportTicket((session ?? row).token_hash);
}

export function beginExport(tap: VerifiedTap): Promise<ExportTicket> {
  return commit(tap, [], async (draft) => {
    const expires_at = draft.now + LIFETIMES.exportTicket;
    const ticket: Ticket = { expires_at, agent_version: versionOf(tap.caller.row), key_id: tap.evidence.credential_id };
    draft.log({ action: "vault.export" });
    return { ticket: await encrypt(draft.keys, ticketPlace(tap.caller), ticket), expires_at };
  });
}

export async function exportPage(gate: Gate<"admin">, ticket: string, after: number): Promise<ExportPage> {
  if (!(await isLiveTicket(gate, ticket))) {
    const message = "The ticket is not yours, or has run out. Tap for a new one.";
    throw new VaultError("forbidden", message, { reason: "bad_ticket" });
  }
  const request = { select: selectEntries, kind: "content", after, offset: 0, limit: LIMITS.pageItems } as const;
  const found = await findEntries(gate, request);
  const disclosures = found.items.map((entry) => disclosureOf(entry, "entry.export", "seen", "all"));
  const disclosed = await disclose(found, disclosures);

  const viewer = await viewerOf(gate.vault.keys, found.caller, found.scopeNames);
  return {
    entries: found.items.map(({ row, decrypted }) => presentEntry(row, decrypted, viewer, disclosed)),
    next_after: found.next === undefined ? null : Number(found.next),
  };
}

async function isLiveTicket(gate: Gate<"admin">, envelope: string): Promise<boolean> {
  const { vault } = gate;
  const [caller, keyRows, ownerRows] = await gate.read(...selectKeysAndOwners);
  const ticket = await decrypt<Ticket | number>(vault.keys, ticketPlace(caller), envelope);
  if (ticket === undefined) return false;
  // A ticket of storage format 1 holds only its expiry.
  if (typeof ticket === "number") return vault.now() < ticket;

  const enrolledKeys = await verifyEnrolledKeys(vault, keyRows, ownerRows);
  const keyIsActive = activeKeys(enrolledKeys).some(({ id }) => id === ticket.key_id);
  return vault.now() < ticket.expires_at && ticket.agent_version === versionOf(caller.row) && keyIsActive;
}
