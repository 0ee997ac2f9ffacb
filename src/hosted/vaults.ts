// A vault's life: provisioning, open, closed for 30 days, erased. Its row outlives it, so its slug is never reused.
import { KEY_BYTES } from "../crypto/keyring.ts";
import { newToken } from "../crypto/tokens.ts";
import { fromBase64, randomBytes, toBase64Url, toHex } from "../protocol/bytes.ts";
import { VaultError } from "../protocol/errors.ts";
import type { Account, VaultUsage } from "../protocol/wire/hosted.ts";
import { Database } from "../store/database.ts";
import { remoteConnector } from "../store/drivers/remote.ts";
import { selectHeadcount } from "../store/queries/agents.ts";
import type { VaultInstance } from "../vault/core/context.ts";
import { egressByFetch } from "../vault/core/egress.ts";
import { cutPage, mapPage, type Page } from "../vault/core/page.ts";
import { openVault, vaultStatus } from "../vault/lifecycle/open.ts";
import { capReached, getAccount } from "./accounts.ts";
import { refuseIfClosed, setClosed } from "./closed-flag.ts";
import { vaultOriginOf } from "./config.ts";
import {
  type Control,
  decryptVaultSecrets,
  encryptVaultSecrets,
  raiseRevision,
  sql,
  type VaultRow,
  type VaultSecrets,
} from "./control-database.ts";

/** In seconds. */
const KEPT_CLOSED = 30 * 86_400;
/** Longer than all of a provisioning's steps together can take. */
const PROVISIONING = 120;
/** A provider may finish creating a database after the call that asked for it has timed out. */
const STRAY_GRACE = 600;

/** For each vault that its tier allows. Closed vaults keep a database and a slug, so there must be a bound. */
const CLOSED_PER_VAULT = 10;

/** Each costs a subrequest. */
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
      sandbox: false,
      allowPrivate: false,
      auditSeconds: control.config.auditSeconds,
      databaseTimeBudgetMs: control.config.databaseTimeBudgetMs,
    },
    connect: refuseIfClosed(remoteConnector(secrets.database)),
    egress: egressByFetch,
    clock: control.now,
  };
}

/** The account's vaults that count against its cap. The checks that use it are inside the statement that writes. */
const LIVE = "(select count(*) from vaults where account_id = ?1 and state in ('open', 'provisioning'))";

async function rowOf(control: Control, slug: string): Promise<VaultRow | undefined> {
  return (await control.db.read(sql<VaultRow>`select * from vaults where slug = ${slug}`))[0][0];
}

async function atCap(control: Control, account: Account): Promise<VaultError> {
  const [rows] = await control.db.read({ sql: `select ${LIVE} as count`, args: [account.id] });
  return capReached(control, account, "vaults", (rows[0] as { count: number }).count);
}

export async function createVault(
  control: Control,
  accountId: number,
  slug: string,
): Promise<{ slug: string; url: string; setup_code: string }> {
  const { db, config } = control;
  const account = await getAccount(control, accountId);
  const [[closed]] = await db.read(
    sql<{ count: number }>`select count(*) as count from vaults where account_id = ${accountId} and state = 'closed'`,
  );
  if ((closed?.count ?? 0) >= CLOSED_PER_VAULT * (account.caps.vaults ?? Infinity)) {
    throw new VaultError(
      "conflict",
      "This account has too many closed vaults. Restore one, or wait until they are erased.",
      { reason: "too_many_closed" },
    );
  }
  const now = control.now();
  // A name of its own for each attempt, so that cleaning up after one can never delete another's database.
  const database = `${slug}-${toHex(randomBytes(5))}`;
  const [, reserved] = await db.write([
    sql`delete from vaults where state = 'provisioning' and changed_at <= ${now - PROVISIONING}
      and (slug = ${slug} or account_id = ${account.id})`,
    {
      sql: `insert or ignore into vaults (account_id, slug, database, changed_at, state)
        select ?1, ?2, ?3, ?4, 'provisioning' where ?5 is null or ${LIVE} < ?5`,
      args: [account.id, slug, database, now, account.caps.vaults],
    },
    sql`insert into strays select database, ${now + STRAY_GRACE} from vaults where slug = ${slug} and database = ${database}`,
  ]);
  if (!reserved) {
    if (!(await rowOf(control, slug))) throw await atCap(control, account);
    throw new VaultError("conflict", "slug: is taken, or once was. Choose another.", { reason: "slug_taken" });
  }

  try {
    const secrets = {
      rootKey: toBase64Url(randomBytes(KEY_BYTES)),
      setupCode: newToken("setup"),
      database: await config.provider.create(database),
    };
    await setClosed(secrets.database, false);
    await openVault(instanceOf(control, slug, secrets), null);
    const sealed = await encryptVaultSecrets(control, { slug, account_id: account.id, database }, secrets);
    const [opened] = await db.write([
      sql`update vaults set state = 'open', secrets = ${sealed} where slug = ${slug} and database = ${database}`,
      sql`delete from strays where database = (select database from vaults where slug = ${slug} and state = 'open')`,
    ]);
    if (!opened) throw new VaultError("upstream_error", "Provisioning took too long. It is safe to try again.");
    return { slug, url: vaultOriginOf(config, slug).origin, setup_code: secrets.setupCode };
  } catch (error) {
    // If this fails too, or the Worker dies first, the row runs out and scheduled work deletes the stray.
    const undo = sql`delete from vaults where slug = ${slug} and database = ${database} and state = 'provisioning'`;
    await db
      .write([undo])
      .then(([undone]) => (undone ? config.provider.destroy(database) : undefined))
      .catch(() => undefined);
    throw error;
  }
}

export async function closeVault(control: Control, accountId: number, slug: string): Promise<void> {
  const now = control.now();
  await control.db.write([
    sql`update vaults set state = 'closed', changed_at = ${now}, due_at = ${now + KEPT_CLOSED}
      where slug = ${slug} and account_id = ${accountId} and state = 'open'`,
    raiseRevision,
  ]);
  const row = await rowOf(control, slug);
  if (row?.account_id === accountId && row.state === "closed")
    await setClosed((await decryptVaultSecrets(control, row)).database, true);
}

/** For when the answer to a create was lost. Once the vault is set up, the code opens nothing and is not given. */
export async function setupCodeOf(
  control: Control,
  accountId: number,
  slug: string,
): Promise<{ url: string; setup_code: string }> {
  const row = await rowOf(control, slug);
  if (row?.account_id !== accountId || row.state !== "open")
    throw new VaultError("not_found", "This account has no such vault.");
  const secrets = await decryptVaultSecrets(control, row);
  const { setup_required } = await vaultStatus(await openVault(instanceOf(control, slug, secrets), null));
  if (!setup_required) throw new VaultError("conflict", "This vault has been set up.", { reason: "set_up" });
  return { url: vaultOriginOf(control.config, slug).origin, setup_code: secrets.setupCode };
}

export async function restoreVault(
  control: Control,
  accountId: number,
  slug: string,
): Promise<{ slug: string; url: string }> {
  const [account, row] = [await getAccount(control, accountId), await rowOf(control, slug)];
  const now = control.now();
  const restorable = row?.state === "open" || (row?.state === "closed" && now < row.changed_at + KEPT_CLOSED);
  if (row?.account_id !== accountId || !restorable)
    throw new VaultError("not_found", "This account has no such vault to restore.");
  const [reopened] = await control.db.write([
    {
      sql: `update vaults set state = 'open', changed_at = ?3, due_at = ?3
        where slug = ?2 and (state = 'open' or state = 'closed' and (?4 is null or ${LIVE} < ?4))`,
      args: [accountId, slug, now, account.caps.vaults],
    },
    raiseRevision,
  ]);
  if (!reopened) throw await atCap(control, account);
  await setClosed((await decryptVaultSecrets(control, row)).database, false);
  return { slug, url: vaultOriginOf(control.config, slug).origin };
}

/** Without its root key, no copy of the database that the provider may have kept can be opened. */
export async function eraseVault(control: Control, { slug }: VaultRow): Promise<void> {
  const now = control.now();
  const expired = now - KEPT_CLOSED;
  await control.db.write([
    sql`insert or ignore into strays select database, ${now} from vaults where slug = ${slug} and state = 'closed' and changed_at <= ${expired}`,
    sql`update vaults set state = 'erased', secrets = null, due_at = null where slug = ${slug} and state = 'closed' and changed_at <= ${expired}`,
  ]);
}

export async function usageOfVaults(control: Control, accountId: number, after: string): Promise<Page<VaultUsage>> {
  const [rows] = await control.db.read(sql<VaultRow>`select * from vaults
    where account_id = ${accountId} and slug > ${after} and state in ('open', 'closed') order by slug limit ${VAULTS_PER_PAGE + 1}`);
  const count = async (row: VaultRow): Promise<VaultUsage["usage"]> => {
    const [[found]] = await new Database(remoteConnector((await decryptVaultSecrets(control, row)).database)).read(
      selectHeadcount,
    );
    return found ? { agents: found.agents, keys: found.keys } : null;
  };
  return mapPage(
    cutPage(rows, VAULTS_PER_PAGE, ({ slug }) => slug),
    async (row) => ({
      slug: row.slug,
      url: vaultOriginOf(control.config, row.slug).origin,
      state: row.state as VaultUsage["state"],
      erased_at: row.state === "closed" ? row.changed_at + KEPT_CLOSED : null,
      usage: row.state === "open" ? await count(row).catch(() => null) : null,
    }),
  );
}
