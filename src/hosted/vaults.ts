// The life of a hosted vault. Its state goes from provisioning to open, then to closed for 30 days, and then to erased.
// Its row is kept after that, so that its slug is never given to anyone else.

import { KEY_BYTES } from "../crypto/keyring.ts";
import { newToken } from "../crypto/tokens.ts";
import { fromBase64, randomBytes, toBase64Url, toHex } from "../protocol/bytes.ts";
import { VaultError } from "../protocol/errors.ts";
import { DAY } from "../protocol/limits.ts";
import type { Account, VaultUsage } from "../protocol/wire/hosted.ts";
import { Database } from "../store/database.ts";
import { remoteConnector } from "../store/drivers/remote.ts";
import { selectHeadcount } from "../store/queries/agents.ts";
import type { VaultInstance } from "../vault/core/context.ts";
import { egressByFetch } from "../vault/core/egress.ts";
import { cutPage, mapPage, type Page } from "../vault/core/page.ts";
import { openVault, vaultStatus } from "../vault/lifecycle/open.ts";
import { capReached, getAccount } from "./accounts.ts";
import { prepareForFlags, raiseClosedFlag, refuseIfClosed } from "./closed-flag.ts";
import { vaultOriginOf } from "./config.ts";
import {
  type Control,
  currentVaultSecrets,
  encryptVaultSecrets,
  raiseRevision,
  sql,
  type VaultIdentity,
  type VaultRow,
  type VaultSecrets,
} from "./control-database.ts";
import { onceStarted } from "./providers.ts";

const KEPT_CLOSED_SECONDS = 30 * DAY;
/** A provisioning that is older than this has died. It is longer than all of the steps together can take. */
const PROVISIONING_TIMEOUT_SECONDS = 120;
/** How long to wait before deleting an orphaned database. A provider may finish creating it after our call timed out. */
const ORPHAN_GRACE_SECONDS = 600;

/** A closed vault still has a database, so an account may have only this many for each vault that its tier allows. */
const CLOSED_PER_VAULT = 10;

/** Counting a vault's agents and keys costs a subrequest, and a Worker may make only so many. */
const VAULTS_PER_PAGE = 40;

export function instanceOf(control: Control, slug: string, secrets: VaultSecrets): VaultInstance {
  const { origin, hostname: rpId } = vaultOriginOf(control.config, slug);
  const { setupCode } = secrets;
  return {
    config: {
      rootKey: fromBase64(secrets.rootKey),
      setupCode,
      origin,
      rpId,
      name: slug,
      sandbox: false,
      allowPrivate: false,
      auditSeconds: control.config.auditSeconds,
      databaseTimeBudgetMs: control.config.databaseTimeBudgetMs,
    },
    connect: refuseIfClosed(control, slug, secrets.database),
    egress: egressByFetch,
    clock: control.now,
  };
}

/**
 * How many vaults count against the cap of the account `?1`. It goes inside the statement that writes, so that
 * concurrent requests cannot pass the cap together.
 */
const LIVE_VAULT_COUNT = "(select count(*) from vaults where account_id = ?1 and state in ('open', 'provisioning'))";

async function findVault(control: Control, slug: string): Promise<VaultRow | undefined> {
  const [[row]] = await control.db.read(sql<VaultRow>`select * from vaults where slug = ${slug}`);
  return row;
}

function urlOf(control: Control, slug: string): string {
  return vaultOriginOf(control.config, slug).origin;
}

async function vaultCapReached(control: Control, account: Account): Promise<VaultError> {
  const [[row]] = await control.db.read({ sql: `select ${LIVE_VAULT_COUNT} as count`, args: [account.id] });
  const { count } = row as { count: number };
  return capReached(control, account, "vaults", count);
}

export async function createVault(
  control: Control,
  accountId: number,
  slug: string,
): Promise<{ slug: string; url: string; setup_code: string }> {
  const account = await getAccount(control, accountId);
  await requireFewClosedVaults(control, account);

  // Each attempt has its own database name, so that cleaning up after one can never delete another's database.
  const vault = { slug, account_id: account.id, database: `${slug}-${toHex(randomBytes(5))}` };
  await reserveSlug(control, account, vault);
  try {
    const setupCode = newToken("setup");
    await provision(control, vault, setupCode);
    return { slug, url: urlOf(control, slug), setup_code: setupCode };
  } catch (error) {
    // If this fails too, or the Worker dies first, the reservation times out and scheduled work deletes the database.
    await undoProvisioning(control, vault).catch(() => undefined);
    throw error;
  }
}

async function requireFewClosedVaults({ db }: Control, account: Account): Promise<void> {
  const [[closed]] = await db.read(sql<{ count: number }>`
    select count(*) as count
    from vaults
    where account_id = ${account.id}
      and state = 'closed'`);
  const limit = CLOSED_PER_VAULT * (account.caps.vaults ?? Infinity);
  if ((closed?.count ?? 0) >= limit) {
    const message = "This account has too many closed vaults. Restore one, or wait until they are erased.";
    throw new VaultError("conflict", message, { reason: "too_many_closed" });
  }
}

/**
 * Inserts the vault's row as `provisioning`, or throws if the slug is taken or the account is at its cap. The database
 * is listed as orphaned before it exists, so that it will be deleted unless provisioning finishes.
 */
async function reserveSlug(control: Control, account: Account, { slug, database }: VaultIdentity): Promise<void> {
  const now = control.now();
  const deleteTimedOut = sql`
    delete from vaults
    where state = 'provisioning'
      and changed_at <= ${now - PROVISIONING_TIMEOUT_SECONDS}
      and (slug = ${slug} or account_id = ${account.id})`;
  const insertIfUnderCap = {
    sql: `
      insert or ignore into vaults (account_id, slug, database, changed_at, state)
      select ?1, ?2, ?3, ?4, 'provisioning'
      where ?5 is null or ${LIVE_VAULT_COUNT} < ?5`,
    args: [account.id, slug, database, now, account.caps.vaults],
  };
  const listAsOrphaned = sql`
    insert into strays
    select database, ${now + ORPHAN_GRACE_SECONDS}
    from vaults
    where slug = ${slug}
      and database = ${database}`;

  const [, reserved] = await control.db.write([deleteTimedOut, insertIfUnderCap, listAsOrphaned]);
  if (reserved) return;
  if (await findVault(control, slug)) {
    throw new VaultError("conflict", "slug: is taken, or once was. Choose another.", { reason: "slug_taken" });
  }
  throw await vaultCapReached(control, account);
}

/** Creates the database and an empty vault in it, and then marks the reserved row as open. */
async function provision(control: Control, vault: VaultIdentity, setupCode: string): Promise<void> {
  const { slug, database } = vault;
  const secrets = {
    rootKey: toBase64Url(randomBytes(KEY_BYTES)),
    setupCode,
    database: await control.config.provider.create(database),
  };
  await onceStarted(async () => {
    await prepareForFlags(control, secrets.database);
    // Opening a new database migrates it and creates the vault key.
    await openVault(instanceOf(control, slug, secrets), null);
  });

  const encrypted = await encryptVaultSecrets(control, vault, secrets);
  const [opened] = await control.db.write([
    sql`update vaults set state = 'open', secrets = ${encrypted} where slug = ${slug} and database = ${database}`,
    sql`delete from strays where database = (select database from vaults where slug = ${slug} and state = 'open')`,
  ]);
  if (!opened) throw new VaultError("upstream_error", "Provisioning took too long. It is safe to try again.");
}

/** The last write of `provision` may have committed though its reply was lost. In that case the vault is left alone. */
async function undoProvisioning(control: Control, { slug, database }: VaultIdentity): Promise<void> {
  const [deleted] = await control.db.write([
    sql`delete from vaults where slug = ${slug} and database = ${database} and state = 'provisioning'`,
  ]);
  if (deleted) await control.config.provider.destroy(database);
}

/** The last write is what closes the vault, so a failure before it changes nothing. Closing again is harmless. */
export async function closeVault(control: Control, accountId: number, slug: string): Promise<void> {
  const row = await findVault(control, slug);
  if (row?.account_id !== accountId || row.state !== "open") return;
  const { database } = await currentVaultSecrets(control, row);
  await raiseClosedFlag(control, database);

  const now = control.now();
  const close = sql`
    update vaults
    set state = 'closed', changed_at = ${now}, due_at = ${now + KEPT_CLOSED_SECONDS}
    where slug = ${slug}
      and account_id = ${accountId}
      and state = 'open'`;
  await control.db.write([close, raiseRevision]);
}

/** Returns the setup code again, in case the answer to a create was lost. It refuses once the vault is set up. */
export async function setupCodeOf(
  control: Control,
  accountId: number,
  slug: string,
): Promise<{ url: string; setup_code: string }> {
  const row = await findVault(control, slug);
  if (row?.account_id !== accountId || row.state !== "open") {
    throw new VaultError("not_found", "This account has no such vault.");
  }
  const secrets = await currentVaultSecrets(control, row);
  const vault = await openVault(instanceOf(control, slug, secrets), null);
  const { setup_required } = await vaultStatus(vault);
  if (!setup_required || secrets.setupCode === null) {
    throw new VaultError("conflict", "This vault has been set up.", { reason: "set_up" });
  }
  return { url: urlOf(control, slug), setup_code: secrets.setupCode };
}

/** An open vault counts too, so that a restore whose answer was lost can be repeated. */
function isRestorable({ state, changed_at }: VaultRow, now: number): boolean {
  return state === "open" || (state === "closed" && now < changed_at + KEPT_CLOSED_SECONDS);
}

export async function restoreVault(
  control: Control,
  accountId: number,
  slug: string,
): Promise<{ slug: string; url: string }> {
  const account = await getAccount(control, accountId);
  const row = await findVault(control, slug);
  const now = control.now();
  if (row?.account_id !== accountId || !isRestorable(row, now)) {
    throw new VaultError("not_found", "This account has no such vault to restore.");
  }

  const reopenIfUnderCap = {
    sql: `
      update vaults
      set state = 'open', changed_at = ?3, due_at = ?3
      where slug = ?2
        and (state = 'open' or state = 'closed' and (?4 is null or ${LIVE_VAULT_COUNT} < ?4))`,
    args: [accountId, slug, now, account.caps.vaults],
  };
  const [reopened] = await control.db.write([reopenIfUnderCap, raiseRevision]);
  if (!reopened) throw await vaultCapReached(control, account);
  return { slug, url: urlOf(control, slug) };
}

/**
 * Erases a vault that has been closed for 30 days. This discards its root key, so no copy of the database that the
 * provider has kept can be opened. The database itself is listed as orphaned, for scheduled work to delete.
 */
export async function eraseVault(control: Control, { slug }: VaultRow): Promise<void> {
  const now = control.now();
  const closedBy = now - KEPT_CLOSED_SECONDS;
  const listAsOrphaned = sql`
    insert or ignore into strays
    select database, ${now}
    from vaults
    where slug = ${slug}
      and state = 'closed'
      and changed_at <= ${closedBy}`;
  const discardSecrets = sql`
    update vaults
    set state = 'erased', secrets = null, due_at = null
    where slug = ${slug}
      and state = 'closed'
      and changed_at <= ${closedBy}`;
  await control.db.write([listAsOrphaned, discardSecrets]);
}

/** A page of the account's open and closed vaults, in order of slug. */
export async function usageOfVaults(control: Control, accountId: number, after: string): Promise<Page<VaultUsage>> {
  const [rows] = await control.db.read(sql<VaultRow>`
    select *
    from vaults
    where account_id = ${accountId}
      and slug > ${after}
      and state in ('open', 'closed')
    order by slug
    limit ${VAULTS_PER_PAGE + 1}`);
  const page = cutPage(rows, VAULTS_PER_PAGE, ({ slug }) => slug);
  return mapPage(page, async (row) => ({
    slug: row.slug,
    url: urlOf(control, row.slug),
    state: row.state as VaultUsage["state"],
    erased_at: row.state === "closed" ? row.changed_at + KEPT_CLOSED_SECONDS : null,
    // A vault whose database is down must not fail the whole page.
    usage: row.state === "open" ? await countAgentsAndKeys(control, row).catch(() => null) : null,
  }));
}

async function countAgentsAndKeys(control: Control, row: VaultRow): Promise<VaultUsage["usage"]> {
  const { database } = await currentVaultSecrets(control, row);
  const db = new Database(remoteConnector(database), control.config.databaseTimeBudgetMs);
  const [[counts]] = await db.read(selectHeadcount(control.now()));
  return counts ? { agents: counts.agents, keys: counts.keys } : null;
}
