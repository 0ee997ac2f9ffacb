// Opens the vault for a request. The first request in an instance also loads the keys, after migrating the database or
// creating the vault if that is needed.

import { version } from "../../../package.json";
import { type Keyring, openKeyring, rewrap, type WrappedVaultKey } from "../../crypto/keyring.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { Status } from "../../protocol/wire/common.ts";
import { Collision, Database, MissingTable } from "../../store/database.ts";
import { selectIsRestoreUnrecorded } from "../../store/load.ts";
import { migrate, refuseNewerSchema, SCHEMA_VERSION, selectSchemaVersion } from "../../store/migrations.ts";
import { forgetGoodBackup } from "../../store/queries/backups.ts";
import { selectIsUsed, selectState, selectVaultKey, swapWrappedKeys } from "../../store/queries/vault-state.ts";
import type { StateRow } from "../../store/schema.ts";
import { badSetting, type VaultConfig } from "../core/config.ts";
import type { Vault, VaultInstance } from "../core/context.ts";
import { verifyState } from "../core/state.ts";
import { currentSetupCode, dropSetupCodeIfUsed } from "../keys/setup-code.ts";
import { createVaultKey } from "./create.ts";
import { recordRestore } from "./record-restore.ts";

export function systemClock(): number {
  return Math.floor(Date.now() / 1000);
}

export async function openVault(
  instance: VaultInstance,
  ip: string | null,
  timeBudgetMs: number = instance.config.databaseTimeBudgetMs,
): Promise<Vault> {
  const db = new Database(instance.connect, timeBudgetMs);
  if (instance.keys && !mayBeReplaced(instance)) return vaultOf(instance, instance.keys, db, ip);

  const loaded = await loadKeys(db, instance);
  const vault = vaultOf(instance, loaded.keys, db, ip);
  // The keys are kept only after this, so that no request can use a grant that the restore has brought back.
  if (loaded.isRestoreUnrecorded) await recordRestore(vault);
  // Another request may have loaded newer keys in the meantime.
  if (instance.keys && !mayBeReplaced(instance))
    return { ...vaultOf(instance, instance.keys, db, ip), dueAt: vault.dueAt };

  instance.keys = loaded.keys;
  instance.searchIndex = { isComplete: loaded.isIndexComplete };
  const opened = { ...vault, searchIndex: instance.searchIndex };
  if (loaded.state) await dropSetupCodeIfUsed(opened, loaded.state);
  return opened;
}

function vaultOf(instance: VaultInstance, keys: Keyring, db: Database, ip: string | null): Vault {
  instance.refusals ??= { windowStart: 0, byAgent: new Map() };
  instance.changeQueue ??= [];
  instance.issuerKeys ??= new Map();
  instance.searchIndex ??= { isComplete: false };
  instance.setup ??= { code: instance.config.setupCode === null ? "dropped" : "unused" };

  const { config, egress, checkTierCap, readTier, wake, setupCodeStore, backups } = instance;
  const { refusals, changeQueue, setup, searchIndex, issuerKeys, clock } = instance;
  const hosting = { config, egress, checkTierCap, readTier, wake, setupCodeStore, backups };
  return { ...hosting, db, keys, refusals, changeQueue, setup, searchIndex, issuerKeys, now: clock, ip };
}

/** Until a vault is set up, a restore through any instance may replace it. So until then each request loads the keys. */
function mayBeReplaced({ config, keys, setup }: VaultInstance): boolean {
  return config.setupCode !== null && setup?.claimedVaultId !== keys?.vaultId;
}

/** There are three steps: migrate, create or rewrap the key, and load it. Each may be repeated if another instance gets there first. */
const MAX_OPENING_STEPS = 6;

interface Loaded {
  keys: Keyring;
  state?: StateRow;
  isIndexComplete: boolean;
  isRestoreUnrecorded?: boolean;
}

/** This takes one round trip when the database is up to date. */
async function loadKeys(db: Database, { config, clock }: VaultInstance): Promise<Loaded> {
  for (let step = 0; step < MAX_OPENING_STEPS; step++) {
    try {
      const [[schema], [wrapped], [state], unrecorded] = await db.read(
        selectSchemaVersion,
        selectVaultKey,
        selectState,
        selectIsRestoreUnrecorded,
      );
      refuseNewerSchema(schema?.version ?? 0);
      // The key is checked before any migration: whoever lacks it gets to change nothing.
      const keys = wrapped && (await openKeyring(config.rootKey, wrapped));
      if (wrapped && !keys) {
        if (await leavePreviousRootKey(db, config, wrapped)) continue;
        throw badSetting(
          "COVAULT_ROOT_KEY",
          "does not open this vault. Set it, or root.key in the data folder, to the key that this database was last used with.",
        );
      }
      if (schema?.version !== SCHEMA_VERSION) await migrate(db);
      if (!keys) return { keys: await createVaultKey(db, config.rootKey, clock()), isIndexComplete: true };
      // A migration may have begun a rebuild of the index, which the row that was read before it does not show.
      const isIndexComplete = schema?.version === SCHEMA_VERSION && wrapped.reindex_after === null;
      return { keys, state, isIndexComplete, isRestoreUnrecorded: unrecorded.length > 0 };
    } catch (error) {
      if (error instanceof MissingTable) await migrate(db);
      else if (!(error instanceof Collision)) throw error;
    }
  }
  const message = "The database lacks some of the vault's tables. Restore it from a backup.";
  throw new VaultError("service_unavailable", message, { reason: "tampered" });
}

/** Rotates the root key for a host that was given both keys. Returns false if the previous one is not this vault's. */
async function leavePreviousRootKey(db: Database, config: VaultConfig, stored: WrappedVaultKey): Promise<boolean> {
  const wrapped = config.previousRootKey && (await rewrap(stored, config.previousRootKey, config.rootKey));
  if (!wrapped) return false;
  await migrate(db);
  await db.write([swapWrappedKeys(stored.wrapped_key, wrapped, null), forgetGoodBackup]);
  return true;
}

export async function vaultStatus(vault: Vault): Promise<Status> {
  const [[schema], [row], [usage]] = await vault.db.read(selectSchemaVersion, selectState, selectIsUsed);
  refuseNewerSchema(schema?.version ?? 0);
  const state = await verifyState(vault.keys, row);
  await dropSetupCodeIfUsed(vault, state);
  const setup_required = usage?.used === 0 && (await currentSetupCode(vault)) !== null;
  const { sandbox, name, dailyRowQuota } = vault.config;
  return { ready: true, setup_required, sandbox, version, name, daily_row_quota: dailyRowQuota };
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

/** Whether the database says that its vault is set up. It checks no seal, so use it only to drop a setup code. */
export async function storedSetupDone(db: Database): Promise<boolean> {
  if (!(await storedVaultKey(db))) return false;
  const [[state]] = await db.read(selectState);
  return Boolean(state?.setup_done);
}
