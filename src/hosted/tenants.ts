// What an isolate remembers of the vaults that it serves: values and keys, never a connection or a pending promise.
import type { Keyring } from "../crypto/keyring.ts";
import type { VaultInstance } from "../vault/core/context.ts";
import { capReached, getAccount, suspension } from "./accounts.ts";
import { noSuchVault } from "./closed-flag.ts";
import type { HostedConfig } from "./config.ts";
import {
  type AccountRow,
  type Control,
  controlDatabase,
  decryptAccount,
  decryptVaultSecrets,
  loadControlKeys,
  sql,
  type VaultRow,
} from "./control-database.ts";
import { instanceOf } from "./vaults.ts";

const MAX_CACHED_VAULTS = 4096;

/** In seconds. One read for all vaults, this often, is what bounds how late a suspension is noticed. */
const REVISION_CHECK = 20;
/** A vault that is in use has its upkeep within this time. */
const UPKEEP_AFTER_USE = 86_400;

interface Tenant {
  instance: VaultInstance;
  suspended: boolean;
  revision: number;
  loadedAt: number;
}

const selectRevision = sql<{ revision: number }>`select revision from control`;

export class Tenants {
  readonly config: HostedConfig;
  readonly #clock: () => number;
  readonly #capacity: number;
  /** Least recently used first. */
  readonly #cache = new Map<string, Tenant>();
  #keys: Keyring | undefined;
  #revision = -1;
  #checkedAt = -Infinity;

  constructor(config: HostedConfig, clock: () => number, capacity: number = MAX_CACHED_VAULTS) {
    this.config = config;
    this.#clock = clock;
    this.#capacity = capacity;
  }

  async control(): Promise<Control> {
    this.#keys ??= await loadControlKeys(this.config);
    return { config: this.config, db: controlDatabase(this.config), keys: this.#keys, now: this.#clock };
  }

  /** After a change that this isolate made, so that here it holds at once. */
  expire(): void {
    this.#checkedAt = -Infinity;
  }

  async instanceFor(slug: string): Promise<VaultInstance> {
    const now = this.#clock();
    let tenant = this.#cache.get(slug);
    if (tenant && now - this.#checkedAt >= REVISION_CHECK) {
      const [[row]] = await (await this.control()).db.read(selectRevision);
      this.#noteRevision(row?.revision, now);
    }
    if (tenant?.revision !== this.#revision || now - tenant.loadedAt >= UPKEEP_AFTER_USE) {
      tenant = await this.#load(slug, tenant, now);
    }
    this.#cache.delete(slug);
    this.#cache.set(slug, tenant);
    if (this.#cache.size > this.#capacity) this.#cache.delete(this.#cache.keys().next().value as string);
    if (tenant.suspended) throw suspension();
    return tenant.instance;
  }

  #noteRevision(revision = 0, at: number): void {
    this.#revision = Math.max(this.#revision, revision);
    this.#checkedAt = at;
  }

  async #load(slug: string, known: Tenant | undefined, now: number): Promise<Tenant> {
    const control = await this.control();
    const [[current], [row], [account]] = await control.db.read(
      selectRevision,
      sql<VaultRow>`select * from vaults where slug = ${slug} and state = 'open'`,
      sql<AccountRow>`select * from accounts where id = (select account_id from vaults where slug = ${slug})`,
    );
    this.#noteRevision(current?.revision, now);
    if (row?.slug !== slug || account?.id !== row.account_id) {
      this.#cache.delete(slug);
      throw noSuchVault();
    }
    const instance = known?.instance ?? (await this.build(control, row));
    if ((row.due_at ?? Infinity) > now + UPKEEP_AFTER_USE)
      await instance.wake?.(now + UPKEEP_AFTER_USE).catch(() => undefined);
    const { suspended } = await decryptAccount(control, account);
    return { instance, suspended, revision: current?.revision ?? 0, loadedAt: now };
  }

  /** The vault, with the two hooks through which it is capped and scheduled. */
  async build(control: Control, row: VaultRow): Promise<VaultInstance> {
    const { slug, account_id } = row;
    return {
      ...instanceOf(control, slug, await decryptVaultSecrets(control, row)),
      // Read afresh, so that a change of tier holds from the next create.
      checkTierCap: async (resource, count) => {
        const fresh = await this.control();
        const account = await getAccount(fresh, account_id);
        if (count >= (account.caps[resource] ?? Infinity)) throw capReached(fresh, account, resource, count);
      },
      wake: async (at) => {
        const sooner = sql`update vaults set due_at = ${at} where slug = ${slug} and state = 'open' and (due_at is null or due_at > ${at})`;
        await (await this.control()).db.write([sooner]);
      },
    };
  }
}
