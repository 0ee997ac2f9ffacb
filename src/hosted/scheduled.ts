// Visits only the vaults that have something due, found by an index.
import { logFault } from "../http/response.ts";
import { openVault } from "../vault/lifecycle/open.ts";
import { runUpkeep } from "../vault/lifecycle/upkeep.ts";
import { sql, type VaultRow } from "./control-database.ts";
import type { Tenants } from "./tenants.ts";
import { eraseVault } from "./vaults.ts";

/** Of vaults, and of strays, in one run. */
const AT_MOST = 100;
/** In seconds. Work that fails is put back, so that it holds up no other. */
const RETRY_AFTER = 900;

export async function runScheduled(tenants: Tenants): Promise<void> {
  const { db, now } = await tenants.control();
  const [due] = await db.read(
    sql<VaultRow>`select * from vaults where due_at <= ${now()} order by due_at limit ${AT_MOST}`,
  );
  for (const row of due) await runDueWork(tenants, row).catch((error: unknown) => logFault(error, "upkeep"));

  const [strays] = await db.read(
    sql<{ database: string }>`select database from strays where due_at <= ${now()} order by due_at limit ${AT_MOST}`,
  );
  for (const { database } of strays)
    await removeStray(tenants, database).catch((error: unknown) => logFault(error, "erase"));
}

async function runDueWork(tenants: Tenants, row: VaultRow): Promise<void> {
  const control = await tenants.control();
  if (row.state === "closed") return eraseVault(control, row);
  const retry = control.now() + RETRY_AFTER;
  const move = (from: number | null, to: number | null): Promise<number[]> =>
    control.db.write([
      sql`update vaults set due_at = ${to} where slug = ${row.slug} and state = 'open' and due_at = ${from}`,
    ]);
  if (!(await move(row.due_at, retry))[0]) return;
  await move(retry, await runUpkeep(await openVault(await tenants.build(control, row), null)));
}

async function removeStray(tenants: Tenants, database: string): Promise<void> {
  const { db, config, now } = await tenants.control();
  await db.write([sql`update strays set due_at = ${now() + RETRY_AFTER} where database = ${database}`]);
  await config.provider.destroy(database);
  await db.write([
    sql`delete from strays where database = ${database}`,
    sql`delete from vaults where slug = ${database.replace(/-\w+$/, "")} and database = ${database} and state = 'provisioning'`,
  ]);
}
