// The vault's one state row holds the id counters, the head of the change log, and whether setup is done.

import type { Keyring } from "../../crypto/keyring.ts";
import { ifSealed } from "../../crypto/seal.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { StateRow } from "../../store/schema.ts";

/** The error for something in the database that was not written by the vault. */
export function tampered(what: string): VaultError {
  const message = `${what} fails its integrity check: the database was changed behind the vault's back. Restore it from a backup.`;
  return new VaultError("internal_error", message, { reason: "tampered" });
}

/** Returns the state row, and throws if it is missing or its seal is not valid. */
export async function verifyState(keys: Keyring, row: StateRow | undefined): Promise<StateRow> {
  const state = await ifSealed(keys, "state", row);
  if (!state) throw tampered("The vault's state");
  return state;
}
