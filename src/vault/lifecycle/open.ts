// Opens the vault for a request. The first request in an instance also loads the keys, after migrating the database or
// creating the vault if that is needed.

import { version } from "../../../package.json";
import { type Keyring, openKeyring, type WrappedVaultKey } from "../../crypto/keyring.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { Status } from "../../protocol/wire/common.ts";
import { Collision, Database, MissingTable } from "../../store/database.ts";
import { migrate, refuseNewerSchema, SCHEMA_VERSION, selectSchemaVersion } from "../../store/migrations.ts";
import { selectState, selectVaultKey } from "../../store/queries/vault-state.ts";
import { badSetting } from "../core/config.ts";
import type { Vault, VaultInstance } from "../core/context.ts";
import { verifyState } from "../core/state.ts";
import { createVaultKey } from "./create.ts";

export function systemClock(): number {
  return Math.floor(Date.now() / 1000);
}

export async function openVault(
  instance: VaultInstance,
  ip: string | null,
  timeBudgetMs: number = instance.config.databaseTimeBudgetMs,
): Promise<Vault> {
  const db = new Database(instance.connect, timeBudgetMs);
  instance.keys ??= await loadKeys(db, instance);
  instance.refusals ??= { windowStart: 0, byAgent: new Map() };
  instance.changeQueue ??= [];
  const { config, egress, checkTierCap, wake, keys, refusals, changeQueue, clock } = instance;
  return { config, egress, checkTierCap, wake, db, keys, refusals, changeQueue, now: clock, ip };
}

/** There are three steps: migrate, create the key, and load it. Each may be repeated if another instance gets there first. */
const MAX_OPENING_STEPS = 6;

/** This takes one round trip when the database is up to date. */
async function loadKeys(db: Database, { config, clock }: VaultInstance): Promise<Keyring> {
  for (let step = 0; step < MAX_OPENING_STEPS; step++) {
    try {
      const [[schema], [wrapped]] = await db.read(selectSchemaVersion, selectVaultKey);
      refuseNewerSchema(schema?.version ?? 0);
      // The key is checked before any migration: whoever lacks it gets to change nothing.
      const keys = wrapped && (await openKeyring(config.rootKey, wrapped));
      if (wrapped && !keys) {
        throw badSetting(
          "COVAULT_ROOT_KEY",
          "does not open this vault. Set it, or root.key in the data folder, to the key that this database was last used with.",
        );
      }
      if (schema?.version !== SCHEMA_VERSION) await migrate(db);
      return keys ?? (await createVaultKey(db, config.rootKey, clock()));
    } catch (error) {
      if (error instanceof MissingTable) await migrate(db);
      else if (!(error instanceof Collision)) throw error;
    }
  }
  const message = "The database lacks some of the vault's tables. Restore it from a backup.";
  throw new VaultError("service_unavailable", message, { reason: "tampered" });
}

export async function vaultStatus(vault: Vault): Promise<Status> {
  const [[schema], [row]] = await vault.db.read(selectSchemaVersion, selectState);
  refuseNewerSchema(schema?.version ?? 0);
  const state = await verifyState(vault.keys, row);
  return { ready: true, setup_required: !state.setup_done, sandbox: vault.config.sandbox, version };
}

/** Returns the wrapped vault key, if the database has one. It writes nothing. */
export async function storedVaultKey(db: Database): Promise<WrappedVaultKey | undefined> {
  try {
    const [[wrapped]] = await db.read(selectVaultKey);
    return wrapped;
  } catch (error) {
    if (error instanceof MissingTable) return undefined;
    throw error;
  }
}
