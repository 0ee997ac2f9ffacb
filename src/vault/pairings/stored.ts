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
import { randomBytes } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { ApprovedPairing, PairedEntry } from "../../protocol/wire/pairings.ts";
import type { PairingRow } from "../../store/schema.ts";
import type { Vault } from "../core/context.ts";

/** The letters without I and O, which pass for digits. Eight of them make about 37 bits. */
const CODE_LETTERS = "ABCDEFGHJKLMNPQRSTUVWXYZ";
const CODE_CHARS = 8;

interface Common {
  key_hash: string;
  expires_at: number;
}

export interface WaitingPairing extends Common {
  status: "pending";
  /** A new agent's name, or the agent that asked for more entries and its version at that time. */
  agent: { name: string } | { id: number; version: number };
  entries: PairedEntry[];
  ip: string | null;
  created_at: number;
}

interface AnsweredPairing extends Common, ApprovedPairing {
  status: "approved";
  token?: string;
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

export function noSuchPairing(code: "not_found" | "unauthorized"): VaultError {
  const message = "There is no such pairing. It was mistyped, denied or already used, or its ten minutes are over.";
  return new VaultError(code, message, { reason: "no_such_pairing" });
}
