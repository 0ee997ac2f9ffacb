// The hardware keys that are enrolled in the vault, and which of them may sign right now.

import type { Keyring } from "../../crypto/keyring.ts";
import { onlySealed } from "../../crypto/seal.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { HardwareKey } from "../../protocol/wire/keys.ts";
import type { AgentRow, KeyRow } from "../../store/schema.ts";
import type { Vault } from "../core/context.ts";
import { decryptName } from "../core/encrypted-names.ts";
import { isActiveAdmin, isUnrestrictedAdmin } from "./agent-rights.ts";
import { keyFailure } from "./webauthn.ts";

/** A hardware key and the agent that owns it. The seals of both have been checked. */
export interface EnrolledKey {
  key: KeyRow;
  owner: AgentRow;
  /** A key may sign for any admin, but only while its own agent is one, unlocked and unexpired. */
  active: boolean;
}

/** Pairs up the rows of `selectKeysAndOwners`, leaving out any whose seal is not valid. */
export async function verifyEnrolledKeys(
  { keys, now }: Vault,
  keyRows: KeyRow[],
  ownerRows: AgentRow[],
): Promise<EnrolledKey[]> {
  const owners = await onlySealed(keys, "agent", ownerRows);
  const hardwareKeys = await onlySealed(keys, "key", keyRows);
  return hardwareKeys.flatMap((key) => {
    const owner = owners.find(({ id }) => id === key.agent_id);
    return owner ? [{ key, owner, active: isActiveAdmin(owner, now()) }] : [];
  });
}

export function activeKeys(enrolledKeys: readonly EnrolledKey[]): KeyRow[] {
  return enrolledKeys.filter(({ active }) => active).map(({ key }) => key);
}

export function requireActiveKey(enrolledKeys: readonly EnrolledKey[], id: string): EnrolledKey {
  const enrolled = enrolledKeys.find(({ key, active }) => active && key.id === id);
  if (!enrolled) throw keyFailure("unknown_key");
  return enrolled;
}

/** Refuses a change that could lock everyone out. Pass the keys as the change would leave them. */
export function requireLastAdmin(enrolledKeys: readonly EnrolledKey[]): void {
  if (enrolledKeys.some(({ owner }) => isUnrestrictedAdmin(owner))) return;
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
  wraps: string[],
): Promise<HardwareKey> {
  return {
    id: key.id,
    name: await decryptName(keys, "key", key.id, key.name),
    agent_id: owner.id,
    agent_name: await decryptName(keys, "agent", owner.id, owner.name),
    active,
    l3_wrap: wraps[0] ?? null,
    l3_wraps: wraps,
    created_at: key.created_at,
    last_used_at: key.last_used_at,
  };
}
