// Replaces the root key. The root key only wraps the vault key, so this rewrites one row.
//
// It takes two steps. The first adds a wrap under the new key, and the second drops the old wrap. In between, either key
// opens the vault, so there is no downtime and an interruption loses nothing.

import { openKeyring, rewrap } from "../../crypto/keyring.ts";
import type { Bytes } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { Database } from "../../store/database.ts";
import { migrate } from "../../store/migrations.ts";
import { forgetGoodBackup } from "../../store/queries/backups.ts";
import { swapWrappedKeys } from "../../store/queries/vault-state.ts";
import { badSetting } from "../core/config.ts";
import { storedVaultKey } from "./open.ts";

/** Leaves the vault key wrapped under `current`, and under `next` if that is given. */
export async function setRootKeys(db: Database, current: Bytes, next?: Bytes): Promise<void> {
  const stored = await storedVaultKey(db);
  if (!stored) throw new VaultError("not_found", "The database holds no vault. Check --data or LIBSQL_URL.");
  const wrapped = await rewrap(stored, current, current);
  if (!wrapped) throw badSetting("COVAULT_ROOT_KEY", "does not open this vault.");
  if (next && stored.second_wrapped_key && !(await openKeyring(next, stored))) {
    // A host may already be running on the key of that rotation.
    throw new VaultError("conflict", "Another rotation is under way. End it with --finish, or with --abort.");
  }
  await migrate(db);
  const wrappedUnderNext = next && (await rewrap(stored, current, next));
  const swap = swapWrappedKeys(stored.wrapped_key, wrapped, wrappedUnderNext ?? null);
  const [swapped] = await db.write([swap, forgetGoodBackup]);
  if (!swapped) throw new VaultError("conflict", "Someone else is rotating the root key. Nothing was changed.");
}

/** Finishing keeps the new key, and aborting keeps the old one. `key` must be the one to keep, so a slip drops neither. */
export async function endRotation(db: Database, key: Bytes, how: "finish" | "abort"): Promise<void> {
  const stored = await storedVaultKey(db);
  if (stored?.second_wrapped_key) {
    const kept = how === "finish" ? stored.second_wrapped_key : stored.wrapped_key;
    if (!(await openKeyring(key, { vault_id: stored.vault_id, wrapped_key: kept }))) {
      throw new VaultError(
        "conflict",
        `For --${how}, COVAULT_ROOT_KEY must be the ${how === "finish" ? "new" : "old"} key. Nothing was changed.`,
      );
    }
  }
  await setRootKeys(db, key);
}
