// Closing a vault must take effect at once, even in isolates that have it cached, and must cost a read no extra round
// trip. So the flag is kept in the vault's own database, as a row of `hosted_closed`, and every read batch checks it.

import { VaultError } from "../protocol/errors.ts";
import { NO_SUCH_VAULT } from "../protocol/hosted-refusals.ts";
import { type Connector, Database } from "../store/database.ts";
import { type RemoteDatabase, remoteConnector } from "../store/drivers/remote.ts";
import { type Control, sql } from "./control-database.ts";

export function noSuchVault(): VaultError {
  return new VaultError("not_found", NO_SUCH_VAULT);
}

export async function setClosed({ config }: Control, database: RemoteDatabase, closed: boolean): Promise<void> {
  await new Database(remoteConnector(database), config.databaseTimeBudgetMs).write([
    sql`create table if not exists hosted_closed (id integer primary key)`,
    closed ? sql`insert or ignore into hosted_closed values (1)` : sql`delete from hosted_closed`,
  ]);
}

/** Wraps a connector so that every read of a closed vault fails with a 404. */
export function refuseIfClosed(connect: Connector): Connector {
  return (signal) => ({
    async batch(statements, mode) {
      if (mode !== "read") return connect(signal).batch(statements, mode);
      const results = await connect(signal).batch(
        [...statements, { sql: "select 1 from hosted_closed", args: [] }],
        mode,
      );
      const flag = results.pop();
      if (flag?.rows.length !== 0) throw noSuchVault();
      return results;
    },
  });
}
