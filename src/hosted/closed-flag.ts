// Only the control database says whether a vault is closed, so closing and reopening each take effect in one write.
//
// But closing must hold at once, even in isolates that have the vault cached, and must cost a read no extra round trip.
// So it first raises a flag in the vault's own database: a row of `hosted_closed`, whose id is the time. Every read batch
// looks for a flag, and asks the control database only if it finds one.

import { VaultError } from "../protocol/errors.ts";
import { NO_SUCH_VAULT } from "../protocol/hosted-refusals.ts";
import { type Connector, Database, MissingDatabase } from "../store/database.ts";
import { type RemoteDatabase, remoteConnector } from "../store/drivers/remote.ts";
import type { Query } from "../store/query.ts";
import { type Control, controlDatabase, sql } from "./control-database.ts";

/** An open vault's flag is kept for this long, since it may belong to a closing that is still under way. */
const FLAG_KEPT_SECONDS = 120;

const createFlagTable = sql`create table if not exists hosted_closed (id integer primary key)`;
const selectOldestFlag = { sql: "select id from hosted_closed order by id limit 1", args: [] };

export function noSuchVault(): VaultError {
  return new VaultError("not_found", NO_SUCH_VAULT);
}

async function writeTo({ config }: Control, database: RemoteDatabase, queries: Query[]): Promise<void> {
  await new Database(remoteConnector(database), config.databaseTimeBudgetMs).write(queries);
}

export function prepareForFlags(control: Control, database: RemoteDatabase): Promise<void> {
  return writeTo(control, database, [createFlagTable]);
}

export async function raiseClosedFlag(control: Control, database: RemoteDatabase): Promise<void> {
  const raise = sql`insert or ignore into hosted_closed values (${control.now()})`;
  try {
    await writeTo(control, database, [createFlagTable, raise]);
  } catch (error) {
    // No isolate can serve a vault whose database is gone, and its account must still be able to close it.
    if (!(error instanceof MissingDatabase)) throw error;
  }
}

/** Returns a connector to the vault's database, on which every read fails with a 404 while the vault is closed. */
export function refuseIfClosed(control: Control, slug: string, database: RemoteDatabase): Connector {
  const connect = remoteConnector(database);

  async function requireOpen(flaggedAt: number): Promise<void> {
    const db = controlDatabase(control.config);
    const [open] = await db.read(sql`select 1 from vaults where slug = ${slug} and state = 'open'`);
    if (open.length === 0) throw noSuchVault();

    const staleBy = control.now() - FLAG_KEPT_SECONDS;
    if (flaggedAt > staleBy) return;
    // If this fails, the next read tries again.
    await writeTo(control, database, [sql`delete from hosted_closed where id <= ${staleBy}`]).catch(() => undefined);
  }

  return (signal) => ({
    async batch(statements, mode) {
      if (mode !== "read") return connect(signal).batch(statements, mode);
      const results = await connect(signal).batch([...statements, selectOldestFlag], mode);
      const flag = results.pop()?.rows[0] as { id: number } | undefined;
      if (flag) await requireOpen(flag.id);
      return results;
    },
  });
}
