import type { Keyring } from "../../crypto/keyring.ts";
import { onlySealed } from "../../crypto/seal.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { HardwareKey } from "../../protocol/wire/keys.ts";
import type { AgentRow, KeyRow } from "../../store/schema.ts";
import type { Vault } from "../core/context.ts";
import { decryptName } from "../core/encrypted-names.ts";
import { isActiveAdmin, isUnrestrictedAdmin } from "./agent-rights.ts";

/** A hardware key and the agent that owns it, both confirmed by their seals. */
export interface EnrolledKey {
  key: KeyRow;
  owner: AgentRow;
  /** A key may sign for any admin, but only while its own agent is one, unlocked and unexpired. */
  active: boolean;
}

/** Confirms what `selectKeysAndOwners` found. */
export async function verifyEnrolledKeys(
  { keys, now }: Vault,
  keyRows: KeyRow[],
  ownerRows: AgentRow[],
): Promise<EnrolledKey[]> {
  const owners = new Map((await onlySealed(keys, "agent", ownerRows)).map((row) => [row.id, row]));
  return (await onlySealed(keys, "key", keyRows)).flatMap((key) => {
    const owner = owners.get(key.agent_id);
    return owner ? [{ key, owner, active: isActiveAdmin(owner, now()) }] : [];
  });
}

export function activeKeys(holders: readonly EnrolledKey[]): KeyRow[] {
  return holders.filter(({ active }) => active).map(({ key }) => key);
}

/** The last admin rule. Pass the holders as the change would leave them. */
export function requireLastAdmin(holders: readonly EnrolledKey[]): void {
  if (holders.some(({ owner }) => isUnrestrictedAdmin(owner))) return;
  const message =
    "This would leave the vault without an admin that has a hardware key, is unlocked, and has no expiry or address list. Set up another first.";
  throw new VaultError("conflict", message, { reason: "last_admin" });
}

export function describeForBrowser(key: KeyRow): { id: string; type: "public-key"; transports: string[] } {
  return { id: key.id, type: "public-key", transports: key.transports.split(",").filter(Boolean) };
}

export async function presentKey(
  keys: Keyring,
  { key, owner, active }: EnrolledKey,
  wrap?: string,
): Promise<HardwareKey> {
  return {
    id: key.id,
    name: await decryptName(keys, "key", key.id, key.name),
    agent_id: owner.id,
    agent_name: await decryptName(keys, "agent", owner.id, owner.name),
    active,
    l3_wrap: wrap ?? null,
    created_at: key.created_at,
    last_used_at: key.last_used_at,
  };
}
