// A tap approves only one request, and a copy of the whole vault may not be fetched in that one. So the tap gets a
// short-lived ticket, and the ticket gets one copy.

import { blindCode } from "../../crypto/blind-index.ts";
import { decrypt, encrypt } from "../../crypto/envelope.ts";
import type { Place } from "../../crypto/labels.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES } from "../../protocol/limits.ts";
import type { ExportTicket } from "../../protocol/wire/entries.ts";
import type { Rows } from "../../store/database.ts";
import { selectKeysAndOwners, spendTicket } from "../../store/queries/keys.ts";
import { selectTicketRecord } from "../../store/queries/vault-state.ts";
import type { Vault } from "../core/context.ts";
import type { Draft } from "../core/draft.ts";
import { versionOf } from "./agent-rights.ts";
import { activeKeys, verifyEnrolledKeys } from "./enrolled-keys.ts";
import type { Caller, Gate } from "./gate.ts";
import type { VerifiedTap } from "./tap.ts";

/** What a ticket's envelope holds. The ticket stops working if the agent changes, or the key that signed is removed. */
interface Ticket {
  /** The change that issued it, which tells it from another of the same second. Those of storage format 2 lack it. */
  seq?: number;
  expires_at: number;
  agent_version: number;
  key_id: string;
  /** For a backup under a key of its owner's: the SHA-256 of that key. */
  own_key?: string;
}

/** The envelope's place says what a ticket is for, and ties it to the token or session that asked for it. */
type Purpose = (tokenHash: string) => Place;

function placeOf(purpose: Purpose, { session, row }: Caller): Place {
  return purpose((session ?? row).token_hash);
}

export async function issueTicket(
  tap: VerifiedTap,
  draft: Draft,
  purpose: Purpose,
  own_key?: string,
): Promise<ExportTicket> {
  const expires_at = draft.now + LIFETIMES.exportTicket;
  const ticket: Ticket = {
    seq: draft.seq,
    expires_at,
    agent_version: versionOf(tap.caller.row),
    key_id: tap.evidence.credential_id,
    own_key,
  };
  return { ticket: await encrypt(draft.keys, placeOf(purpose, tap.caller), ticket), expires_at };
}

export interface ValidTicket {
  ownKeyDigest: string | undefined;
  /**
   * Uses up the ticket for the ids above `after`, as far as `last` or else to the end. It throws if the ticket has been used
   * past `after`, so its pages add up to one copy. Call it before anything is sent.
   */
  spend(after?: number, last?: number): Promise<void>;
  /** Throws if the caller or the key that signed has since been revoked. A copy that has begun may outlast the ticket. */
  recheck(): Promise<void>;
}

export async function requireTicket(gate: Gate<"admin">, envelope: string, purpose: Purpose): Promise<ValidTicket> {
  const { vault } = gate;
  const holder = await gate.read(...selectKeysAndOwners);
  const [caller] = holder;
  const place = placeOf(purpose, caller);
  const ticket = await decrypt<Ticket | number>(vault.keys, place, envelope);
  // A ticket of storage format 1 holds only its expiry.
  const facts = typeof ticket === "number" ? undefined : ticket;
  const expires_at = typeof ticket === "number" ? ticket : (ticket?.expires_at ?? 0);
  if (vault.now() >= expires_at) throw badTicket();
  await requireStanding(vault, facts, holder);

  // A backup leaves out which tickets are spent, so a restore would otherwise let one give a second copy.
  const issue = { seq: facts?.seq, at: expires_at - LIFETIMES.exportTicket, agentId: caller.id };
  const [[record]] = await vault.db.read(selectTicketRecord(`vault.${place[0]}`, issue));
  if (!record) throw badTicket();

  // A ticket is known by what it holds, since its envelope could be spelled in more than one way.
  const challenge = await blindCode(vault.keys, JSON.stringify(["ticket", place, ticket]));
  return {
    ownKeyDigest: facts?.own_key,
    async spend(after = 0, last = Number.MAX_SAFE_INTEGER) {
      const issued = { challenge, created_at: vault.now(), expires_at };
      const [spent] = await vault.db.write([spendTicket(issued, after, last)]);
      if (spent !== 1) throw badTicket("The ticket has been used, and gives only one copy.");
    },
    recheck: async () => requireStanding(vault, facts, await gate.afresh().read(...selectKeysAndOwners)),
  };
}

async function requireStanding(
  vault: Vault,
  ticket: Ticket | undefined,
  [caller, keyRows, ownerRows]: [Caller, ...Rows<typeof selectKeysAndOwners>],
): Promise<void> {
  if (!ticket) return;
  const enrolledKeys = await verifyEnrolledKeys(vault, keyRows, ownerRows);
  const keyIsActive = activeKeys(enrolledKeys).some(({ id }) => id === ticket.key_id);
  if (!keyIsActive || ticket.agent_version !== versionOf(caller.row)) throw badTicket();
}

function badTicket(problem = "The ticket is not yours, or has run out."): VaultError {
  return new VaultError("forbidden", `${problem} Tap for a new one.`, { reason: "bad_ticket" });
}
