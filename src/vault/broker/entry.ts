// Finds an entry's broker for an agent, and reads the key that it uses: the stored one, or one that is minted from it.

import { VaultError } from "../../protocol/errors.ts";
import type { Broker } from "../../protocol/wire/entries.ts";
import type { EntryRow } from "../../store/schema.ts";
import type { Gate } from "../access/gate.ts";
import { mayBroker } from "../access/rule.ts";
import { disclose } from "../audit/disclosures.ts";
import { decryptName } from "../core/encrypted-names.ts";
import {
  type DecryptedEntry,
  disclosureOf,
  findEntries,
  findNamedEntry,
  noSuchEntry,
  type ReadContext,
  selectById,
} from "../entries/find.ts";
import { currentCredential } from "../mint/mint.ts";
import type { Minted, Minter } from "../mint/minter.ts";

export type BrokeredEntry = ReadContext & DecryptedEntry<"content"> & { broker: Broker; gate: Gate };

export interface StoredKey {
  secret: string;
  /** The value of the broker's `username_field` or `key_id_field`. */
  name?: { text: string; isUseOnly: boolean };
}

/** Throws unless this agent may use this entry's broker. */
export async function findBroker(gate: Gate, idOrName: number | string): Promise<BrokeredEntry> {
  const found = await findNamedEntry(gate, idOrName);
  const entryId = found.row.id;
  if (!mayBroker(found.caller, found.row, found.hasLease)) {
    const message =
      "A brokered call or login acts in the owner's name, so it needs a shared scope or a lease. All-access is not enough.";
    throw new VaultError("forbidden", message, { reason: "scope_required", entryId });
  }
  const { broker } = found.decrypted;
  if (!broker) {
    const message = `Entry ${entryId} has no broker. Ask the vault's owner to set one up.`;
    throw new VaultError("not_found", message, { reason: "no_broker" });
  }
  return { ...found, broker, gate };
}

/** Puts the token through the gate and the access rule again, as a new call would. It discloses nothing. */
export async function requireStillAllowed({ gate, row: { id } }: BrokeredEntry): Promise<EntryRow> {
  const page = { select: selectById(id), kind: "summary", after: 0, offset: 0, limit: 1 } as const;
  const { items, caller } = await findEntries(gate.afresh(), page);
  const entry = items.find(({ row }) => row.id === id);
  if (!entry?.decrypted.broker || !mayBroker(caller, entry.row, entry.hasLease)) throw noSuchEntry(caller, id);
  return entry.row;
}

/** For a key that is about to be used after a wait. The call was checked against the settings that the entry had then. */
export async function requireUnchanged(found: BrokeredEntry): Promise<void> {
  const { content_version } = await requireStillAllowed(found);
  if (content_version === found.row.content_version) return;
  const message = `Entry ${found.row.id} was changed during the call. Make the call again.`;
  throw new VaultError("conflict", message, { reason: "entry_changed", entryId: found.row.id });
}

/** Records the use of the broker's fields, and returns their values. */
export async function useStoredKey(found: BrokeredEntry): Promise<StoredKey> {
  const { fields } = found.decrypted;
  const { field, username_field, key_id_field } = found.broker;
  const names = [field, username_field ?? key_id_field].filter((name) => name !== undefined);
  const positions = names.map((wanted) => fields.findIndex(({ name, kind }) => name === wanted && kind !== "l3"));
  const [secretField, nameField] = positions.map((position) => fields[position]);
  if (!secretField || positions.includes(-1)) throw unusableKey(found);

  const disclosed = await disclose(found, [disclosureOf(found, "entry.broker", "used", positions)]);
  const name = nameField && { text: disclosed.text(nameField.value).trim(), isUseOnly: nameField.kind === "use_only" };
  return { secret: disclosed.text(secretField.value), name };
}

export async function mintFrom(
  found: BrokeredEntry,
  minter: Minter,
  key: StoredKey,
  rejected?: string,
): Promise<Minted> {
  const { vault, caller, broker, row } = found;
  const agent = { id: caller.id, name: await decryptName(vault.keys, "agent", caller.id, caller.row.name) };
  const minting = { vault, broker, secret: key.secret, keyId: key.name?.text, agent };
  const { credential, isStored } = await currentCredential(minter, minting, row, rejected);
  // The provider may have taken seconds to answer, and the service minutes to reject the last credential.
  if (!isStored || rejected) await requireUnchanged(found);
  return credential;
}

export function unusableKey({ row }: BrokeredEntry): VaultError {
  const message = `The broker's field of entry ${row.id} is missing, or cannot be sent as its settings say. Ask the vault's owner.`;
  return new VaultError("conflict", message);
}
