// A pairing connects a machine to the vault with one tap:
//   1. The machine sends an agent's name and its entries, with no token. It gets a short code, and a secret key (begin.ts).
//   2. The owner enters the code, sees what was asked for, and taps. One change creates it all (approve.ts).
//   3. The machine collects the agent's token with its key, once (begin.ts).
//
// Until the tap a pairing grants nothing, so it is no change to the vault. This file has how one is stored.

import { blindCode } from "../../crypto/blind-index.ts";
import { decrypt, encrypt } from "../../crypto/envelope.ts";
import type { Keyring } from "../../crypto/keyring.ts";
import { PLACES } from "../../crypto/labels.ts";
import { ifSealed } from "../../crypto/seal.ts";
import { randomBytes } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { ApprovedPairing, PairedEntry, PairedFields } from "../../protocol/wire/pairings.ts";
import { selectAgent } from "../../store/queries/agents.ts";
import { selectAnyKeyGone, selectKeyGone } from "../../store/queries/revocation.ts";
import type { AgentRow, PairingRow } from "../../store/schema.ts";
import { hasExpired, versionOf } from "../access/agent-rights.ts";
import type { Vault } from "../core/context.ts";

/** The letters without I and O, which pass for digits. Eight of them make about 37 bits. */
const CODE_LETTERS = "ABCDEFGHJKLMNPQRSTUVWXYZ";
const CODE_CHARS = 8;

interface Common {
  key_hash: string;
  expires_at: number;
}

export interface Asker {
  id: number;
  /** The agent's version when it asked. */
  version: number;
  /** The `key_id` of the session or job that asked, or null for the agent's own token. Format 2 did not store it. */
  session_key?: string | null;
}

/** New values for an entry, and the version of it that they were proposed for. */
export interface PinnedUpdate {
  id: number;
  version: number;
  fields: PairedFields;
}

/** What an approval wrote to an entry, so that it can be read back. */
export interface Written {
  id: number;
  content_version: number;
  field_names: string[];
}

export interface WaitingPairing extends Common {
  status: "pending";
  /** A new agent's name, or the agent that asked for more entries. */
  agent: { name: string } | Asker;
  entries: PairedEntry[];
  wants?: (number | string)[];
  updates?: PinnedUpdate[];
  ip: string | null;
  created_at: number;
}

export interface AnsweredPairing extends Common, ApprovedPairing {
  status: "approved";
  token?: string;
  updated?: { id: number; name: string }[];
  shared?: { id: number; name: string }[];
  /** The withheld and updated entries. */
  written?: Written[];
}

/** What a pairing's envelope holds. The entries' values are gone from it once it is approved. */
export type StoredPairing = WaitingPairing | AnsweredPairing;

export function newCode(): string {
  // A byte past the last whole multiple would favour the first letters.
  const byteLimit = 256 - (256 % CODE_LETTERS.length);
  let letters = "";
  while (letters.length < CODE_CHARS) {
    const [byte = byteLimit] = randomBytes(1);
    if (byte < byteLimit) letters += CODE_LETTERS.charAt(byte % CODE_LETTERS.length);
  }
  return `${letters.slice(0, CODE_CHARS / 2)}-${letters.slice(CODE_CHARS / 2)}`;
}

/** A person may type the code in either case, with or without its dash. */
export function hashOfCode(keys: Keyring, code: string): Promise<string> {
  return blindCode(keys, `pairing\n${code.toUpperCase().replace(/[\s-]/g, "")}`);
}

export function encryptPairing(keys: Keyring, codeHash: string, pairing: StoredPairing): Promise<string> {
  return encrypt(keys, PLACES.pairing(codeHash), pairing);
}

/** Returns undefined unless the vault wrote this pairing under this code, and it has not run out. */
export async function livePairing(
  vault: Vault,
  codeHash: string,
  row: PairingRow | undefined,
): Promise<StoredPairing | undefined> {
  const pairing = row && (await decrypt<StoredPairing>(vault.keys, PLACES.pairing(codeHash), row.envelope));
  return pairing && vault.now() < pairing.expires_at ? pairing : undefined;
}

/**
 * Returns the agent that began a pairing, and throws if the grounds on which it asked have ended. Beginning one is no
 * change, so a revocation could miss it, and it is checked each time that it is used instead. Nothing can bring it back:
 * any change to an agent raises its version, and the id of a rule or a key is never used again.
 */
export async function agentThatAsked(vault: Vault, { id, version, session_key }: Asker): Promise<AgentRow> {
  // If it is not known how the agent asked, it may have been with any rule or key of its own.
  const keyGone = session_key === undefined ? selectAnyKeyGone(id) : selectKeyGone(session_key ?? "");
  const [[found], [gone]] = await vault.db.read(selectAgent(id), keyGone);
  const row = await ifSealed(vault.keys, "agent", found);
  const isSameAgent = row?.id === id && versionOf(row) === version && !hasExpired(row, vault.now());
  const hasSessionEnded = session_key !== null && gone !== undefined;
  if (isSameAgent && !hasSessionEnded) return row;

  const message = "This pairing has ended: the agent that began it has since been changed, or its token revoked.";
  throw new VaultError("conflict", message, { reason: "maker_gone" });
}

export function noSuchPairing(code: "not_found" | "unauthorized"): VaultError {
  const message = "There is no such pairing. It was mistyped, denied or already used, or its ten minutes are over.";
  return new VaultError(code, message, { reason: "no_such_pairing" });
}
