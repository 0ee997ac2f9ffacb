// One isolate's cache of the vaults that it serves, so that a read need not ask the control database.
//
// The control database has a revision number, which rises whenever an account changes or a vault is closed or restored.
// The isolate checks that number now and then, and reloads any vault that it cached at an older revision.
// The cache holds only values and keys: a Worker's requests may not share a connection or a pending promise.

import type { Keyring } from "../crypto/keyring.ts";
import type { Usage } from "../protocol/wire/usage.ts";
import type { CappedResource, VaultInstance } from "../vault/core/context.ts";
import { accountSuspended, capReached, getAccount } from "./accounts.ts";
import { noSuchVault } from "./closed-flag.ts";
import type { HostedConfig } from "./config.ts";
import {
  type AccountRow,
  type Control,
  controlDatabase,
  currentVaultSecrets,
  decryptAccount,
  loadControlKeys,
  sql,
  type VaultRow,
} from "./control-database.ts";
import { hostedSetupCode } from "./setup-codes.ts";
import { instanceOf } from "./vaults.ts";

const MAX_CACHED_VAULTS = 4096;

/** How often the revision is checked. A suspension takes at most this long to reach every isolate. */
const REVISION_CHECK_SECONDS = 20;
/** A vault that is in use has upkeep scheduled within this time, and is reloaded this often to schedule the next. */
const UPKEEP_AFTER_USE_SECONDS = 86_400;

interface Tenant {
  instance: VaultInstance;
  suspended: boolean;
  /** The control database's revision when this was loaded. */
  revision: number;
  loadedAt: number;
}

const selectRevision = sql<{ revision: number }>`select revision from control`;

export class Tenants {
  readonly config: HostedConfig;
  readonly #clock: () => number;
  readonly #capacity: number;
  /** By slug, with the least recently used first. */
  readonly #cache = new Map<string, Tenant>();
  #keys: Keyring | undefined;
  /** The highest revision that this isolate has seen. */
  #revision = -1;
  #checkedAt = -Infinity;

  constructor(config: HostedConfig, clock: () => number, capacity: number = MAX_CACHED_VAULTS) {
    this.config = config;
    this.#clock = clock;
    this.#capacity = capacity;
  }

  /** Returns a new handle on the control database, with a time budget of its own. */
  async control(): Promise<Control> {
    this.#keys ??= await loadControlKeys(this.config);
    return { config: this.config, db: controlDatabase(this.config), keys: this.#keys, now: this.#clock };
  }

  /** Call it after this isolate has made a change, so that here the change takes effect at once. */
  recheckOnNextRequest(): void {
    this.#checkedAt = -Infinity;
  }

  /** Throws a 404 if no open vault has this slug, and a 403 if its account is suspended. */
  async instanceFor(slug: string): Promise<VaultInstance> {
    const now = this.#clock();
    let tenant = this.#cache.get(slug);
    if (tenant && now - this.#checkedAt >= REVISION_CHECK_SECONDS) await this.#checkRevision(now);
    if (!tenant || this.#isStale(tenant, now)) tenant = await this.#load(slug, tenant, now);
    this.#remember(slug, tenant);
    if (tenant.suspended) throw accountSuspended();
    return tenant.instance;
  }

  #isStale(tenant: Tenant, now: number): boolean {
    return tenant.revision !== this.#revision || now - tenant.loadedAt >= UPKEEP_AFTER_USE_SECONDS;
  }

  /** A Map keeps the order of insertion, so deleting and setting a key moves it to the end. */
  #remember(slug: string, tenant: Tenant): void {
    this.#cache.delete(slug);
    this.#cache.set(slug, tenant);
    if (this.#cache.size > this.#capacity) {
      const [leastRecent] = this.#cache.keys();
      this.#cache.delete(leastRecent as string);
    }
  }

  async #checkRevision(now: number): Promise<void> {
    const { db } = await this.control();
    const [[row]] = await db.read(selectRevision);
    this.#noteRevision(row?.revision, now);
  }

  #noteRevision(revision = 0, at: number): void {
    this.#revision = Math.max(this.#revision, revision);
    this.#checkedAt = at;
  }

  async #load(slug: string, cached: Tenant | undefined, now: number): Promise<Tenant> {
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
    const instance = cached?.instance ?? (await this.build(control, row));

    const upkeepBy = now + UPKEEP_AFTER_USE_SECONDS;
    if (row.due_at === null || row.due_at > upkeepBy) {
      // A failure to schedule upkeep must not fail the request.
      await instance.wake?.(upkeepBy).catch(() => undefined);
    }

    const { suspended } = await decryptAccount(control, account);
    return { instance, suspended, revision: current?.revision ?? 0, loadedAt: now };
  }

  /** Makes the vault's instance, with the hooks for its tier's caps, its upkeep and its setup code. */
  async build(control: Control, row: VaultRow): Promise<VaultInstance> {
    const { slug, account_id } = row;
    const secrets = await currentVaultSecrets(control, row);
    return {
      ...instanceOf(control, slug, secrets),
      checkTierCap: (resource, count) => this.#checkTierCap(account_id, resource, count),
      readTier: () => this.#readTier(account_id),
      wake: (at) => this.#scheduleUpkeep(slug, at),
      setupCodeStore: hostedSetupCode(() => this.control(), slug),
    };
  }

  /** Reads the account afresh, so that a change of tier applies to the very next create. */
  async #checkTierCap(accountId: number, resource: CappedResource, count: number): Promise<void> {
    const control = await this.control();
    const account = await getAccount(control, accountId);
    const cap = account.caps[resource] ?? Infinity;
    if (count >= cap) throw capReached(control, account, resource, count);
  }

  /** A vault learns its own caps, and nothing else about the account. */
  async #readTier(accountId: number): Promise<Omit<Usage, "usage">> {
    const { tier, caps } = await getAccount(await this.control(), accountId);
    return { tier, caps: { agents: caps.agents, keys: caps.keys }, upgrade_url: this.config.upgradeUrl };
  }

  /** Brings the vault's upkeep forward to `at`. It never postpones it. */
  async #scheduleUpkeep(slug: string, at: number): Promise<void> {
    const { db } = await this.control();
    await db.write([
      sql`
        update vaults
        set due_at = ${at}
        where slug = ${slug}
          and state = 'open'
          and (due_at is null or due_at > ${at})`,
    ]);
  }
}
