import { version } from "../../package.json";
import { type Keyring, openKeyring, type WrappedVaultKey } from "../crypto/keyring.ts";
import { VaultError } from "../protocol/errors.ts";
import type { Status } from "../protocol/wire/common.ts";
import { Collision, type Connector, Database, MissingTable } from "../store/database.ts";
import { migrate, refuseNewerSchema, SCHEMA_VERSION, selectSchemaVersion } from "../store/migrations.ts";
import { selectState, selectVaultKey } from "../store/vault-state.ts";
import type { RefusalTally } from "./audit.ts";
import { badSetting, type VaultConfig } from "./config.ts";
import type { Egress } from "./egress.ts";
import { initialise } from "./initialise.ts";
import { confirmState } from "./state.ts";
import type { Line } from "./turns.ts";

export type Counted = "agents" | "keys";

/** What a host gives a vault. */
interface Hosting {
  readonly config: VaultConfig;
  readonly egress: Egress;
  /** Asked before a change adds one more to `count`, once all else has passed. It refuses by throwing. */
  readonly admit?: (what: Counted, count: number) => Promise<void>;
  /** Tells a host that does not run upkeep at fixed times when it is next needed. */
  readonly wake?: (at: number) => Promise<void>;
}

/** What a host keeps of a vault between requests. It holds no connection, token or grant. */
export interface VaultInstance extends Hosting {
  readonly connect: Connector;
  /** Unix seconds. */
  readonly clock: () => number;
  /** Set by the first request that opens the vault. Workers may share a key, but not a pending promise. */
  keys?: Keyring;
  refusals?: RefusalTally;
  changing?: Line;
}

/** An open vault, for the length of one request. */
export interface Vault extends Hosting {
  readonly db: Database;
  readonly keys: Keyring;
  readonly now: () => number;
  /** The caller's address, as the host knows it. */
  readonly ip: string | null;
  readonly refusals: RefusalTally;
  readonly changing: Line;
  /** Set by a change that leaves work for later: when upkeep should next run. */
  dueAt?: number;
}

export function systemClock(): number {
  return Math.floor(Date.now() / 1000);
}

export async function openVault(instance: VaultInstance, ip: string | null, patienceMs?: number): Promise<Vault> {
  const db = new Database(instance.connect, patienceMs);
  instance.keys ??= await loadKeys(db, instance);
  instance.refusals ??= { windowStart: 0, byAgent: new Map() };
  instance.changing ??= [];
  const { config, egress, admit, wake, keys, refusals, changing, clock } = instance;
  return { config, egress, admit, wake, db, keys, refusals, changing, now: clock, ip };
}

/** Migrate, create the key, open: each step may also be lost once to another instance. */
const MAX_OPENING_STEPS = 6;

/** One round trip when the database is up to date. */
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
      return keys ?? (await initialise(db, config.rootKey, clock()));
    } catch (error) {
      if (error instanceof MissingTable) await migrate(db);
      else if (!(error instanceof Collision)) throw error;
    }
  }
  throw new VaultError(
    "service_unavailable",
    "The database lacks some of the vault's tables. Restore it from a backup.",
    {
      reason: "tampered",
    },
  );
}

export async function vaultStatus(vault: Vault): Promise<Status> {
  const [[schema], [row]] = await vault.db.read(selectSchemaVersion, selectState);
  refuseNewerSchema(schema?.version ?? 0);
  const state = await confirmState(vault.keys, row);
  return { ready: true, setup_required: !state.setup_done, sandbox: vault.config.sandbox, version };
}

/** The vault key as stored, if the database has one. Writes nothing. */
export async function storedVaultKey(db: Database): Promise<WrappedVaultKey | undefined> {
  try {
    const [[wrapped]] = await db.read(selectVaultKey);
    return wrapped;
  } catch (error) {
    if (error instanceof MissingTable) return undefined;
    throw error;
  }
}
