// Creates a vault in a database that has been migrated but has no vault key yet.

import { createKeyring, type Keyring } from "../../crypto/keyring.ts";
import type { Bytes } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { Collision, type Database } from "../../store/database.ts";
import { insertVaultKey, selectHasContent, selectVaultKey } from "../../store/queries/vault-state.ts";
import { Draft } from "../core/draft.ts";
import { adoptUnscoped } from "./adopt-unscoped.ts";

/** Throws `Collision` or `MissingTable` if another instance gets there first. */
export async function createVaultKey(db: Database, rootKey: Bytes, now: number): Promise<Keyring> {
  const [[existing], [content]] = await db.read(selectVaultKey, selectHasContent);
  if (existing) throw new Collision("another instance created the key");
  if (content?.found) {
    const message = "The database holds a vault whose key row is gone. Restore it from a backup.";
    throw new VaultError("service_unavailable", message, { reason: "tampered" });
  }

  const { keys, wrapped } = await createKeyring(rootKey);
  const state = { id: 1, setup_done: 0, next_agent_id: 1, next_entry_id: 1, head: 0, head_hash: "", seal: "" };
  const draft = new Draft({ keys, ip: null }, state, now);
  draft.write(insertVaultKey(wrapped));
  const { agentIds, entryCount } = await adoptUnscoped(db, draft);

  draft.log({
    action: "vault.create",
    facts: { vault_id: keys.vaultId, adopted_agents: agentIds, adopted_entries: entryCount },
    // A new vault's audit log starts with its setup, so this step shows there only if it adopted something.
    unaudited: agentIds.length + entryCount === 0,
  });
  // There is no state row to read yet, so this one change does not go through `commit`.
  await db.write(await draft.toBatch({ basis: "first_start" }));
  return keys;
}
