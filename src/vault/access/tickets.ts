// A tap approves only one request, and a copy of the whole vault may not be fetched in that one. So the tap gets a
// short-lived ticket, and the ticket gets the copy.

import { decrypt, encrypt } from "../../crypto/envelope.ts";
import type { Place } from "../../crypto/labels.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES } from "../../protocol/limits.ts";
import type { ExportTicket } from "../../protocol/wire/entries.ts";
import { selectKeysAndOwners } from "../../store/queries/keys.ts";
import type { Draft } from "../core/draft.ts";
import { versionOf } from "./agent-rights.ts";
import { activeKeys, verifyEnrolledKeys } from "./enrolled-keys.ts";
import type { Caller, Gate } from "./gate.ts";
import type { VerifiedTap } from "./tap.ts";

/** What a ticket's envelope holds. The ticket stops working if the agent changes, or the key that signed is removed. */
interface Ticket {
  expires_at: number;
  agent_version: number;
  key_id: string;
}

/** The envelope's place says what a ticket is for, and ties it to the token or session that asked for it. */
type Purpose = (tokenHash: string) => Place;

function placeOf(purpose: Purpose, { session, row }: Caller): Place {
  return purpose((session ?? row).token_hash);
}

export async function issueTicket(tap: VerifiedTap, draft: Draft, purpose: Purpose): Promise<ExportTicket> {
  const expires_at = draft.now + LIFETIMES.exportTicket;
  const ticket: Ticket = { expires_at, agent_version: versionOf(tap.caller.row), key_id: tap.evidence.credential_id };
  return { ticket: await encrypt(draft.keys, placeOf(purpose, tap.caller), ticket), expires_at };
}

export async function requireTicket(gate: Gate<"admin">, envelope: string, purpose: Purpose): Promise<void> {
  if (await isLiveTicket(gate, envelope, purpose)) return;
  const message = "The ticket is not yours, or has run out. Tap for a new one.";
  throw new VaultError("forbidden", message, { reason: "bad_ticket" });
}

async function isLiveTicket(gate: Gate<"admin">, envelope: string, purpose: Purpose): Promise<boolean> {
  const { vault } = gate;
  const [caller, keyRows, ownerRows] = await gate.read(...selectKeysAndOwners);
  const ticket = await decrypt<Ticket | number>(vault.keys, placeOf(purpose, caller), envelope);
  if (ticket === undefined) return false;
  // A ticket of storage format 1 holds only its expiry.
  if (typeof ticket === "number") return vault.now() < ticket;

  const enrolledKeys = await verifyEnrolledKeys(vault, keyRows, ownerRows);
  const keyIsActive = activeKeys(enrolledKeys).some(({ id }) => id === ticket.key_id);
  return vault.now() < ticket.expires_at && ticket.agent_version === versionOf(caller.row) && keyIsActive;
}
