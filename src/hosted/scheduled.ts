// The hosted layer's work of each minute: upkeep for open vaults, erasing closed ones, and deleting orphaned databases.
// It finds what is due by an index, so an idle vault costs nothing.

import { logFault } from "../http/response.ts";
import { runUpkeepWhileDue } from "../vault/lifecycle/upkeep.ts";
import { type Control, sql, type VaultRow } from "./control-database.ts";
import type { Tenants } from "./tenants.ts";
import { eraseVault } from "./vaults.ts";

/** One run handles at most this many vaults, and this many orphaned databases. */
const MAX_PER_RUN = 100;
/** A vault with more to do than this stays due, and goes on in the next run, behind those that have waited longer. */
const SUBREQUESTS_PER_VAULT = 50;
/** Work is postponed by this much before it is tried, so that if it fails it does not hold up the rest. */
const RETRY_AFTER_SECONDS = 900;

export async function runScheduled(tenants: Tenants): Promise<void> {
  const { db, now } = await tenants.control();
  const [dueVaults] = await db.read(sql<VaultRow>`
    select *
    from vaults
    where due_at <= ${now()}
    order by due_at
    limit ${MAX_PER_RUN}`);
  for (const row of dueVaults) {
    await runDueWork(tenants, row).catch((error: unknown) => logFault(error, "upkeep"));
  }

  const [orphans] = await db.read(sql<{ database: string }>`
    select database
    from strays
    where due_at <= ${now()}
    order by due_at
    limit ${MAX_PER_RUN}`);
  for (const { database } of orphans) {
    await deleteOrphanedDatabase(tenants, database).catch((error: unknown) => logFault(error, "erase"));
  }
}

async function runDueWork(tenants: Tenants, row: VaultRow): Promise<void> {
  const control = await tenants.control();
  if (row.state === "closed") return eraseVault(control, row);

  const retryAt = control.now() + RETRY_AFTER_SECONDS;
  const claimed = await reschedule(control, row.slug, row.due_at, retryAt);
  if (!claimed) return;

  const instance = await tenants.build(control, row);
  const nextDueAt = await runUpkeepWhileDue(instance, { subrequests: SUBREQUESTS_PER_VAULT });
  const notInThePast = nextDueAt === null ? null : Math.max(nextDueAt, control.now());
  await reschedule(control, row.slug, retryAt, notInThePast);
}

/** Moves an open vault's `due_at`. Returns false, and changes nothing, if someone else has moved it first. */
async function reschedule(control: Control, slug: string, from: number | null, to: number | null): Promise<boolean> {
  const [updated] = await control.db.write([
    sql`
      update vaults
      set due_at = ${to}
      where slug = ${slug}
        and state = 'open'
        and due_at = ${from}`,
  ]);
  return Boolean(updated);
}

async function deleteOrphanedDatabase(tenants: Tenants, database: string): Promise<void> {
  const { db, config, now } = await tenants.control();
  await db.write([sql`update strays set due_at = ${now() + RETRY_AFTER_SECONDS} where database = ${database}`]);
  await config.provider.destroy(database);

  // A database is named SLUG-RANDOM. If its provisioning never finished, the slug is set free too.
  const slug = database.replace(/-\w+$/, "");
  await db.write([
    sql`delete from strays where database = ${database}`,
    sql`delete from vaults where slug = ${slug} and database = ${database} and state = 'provisioning'`,
  ]);
}
