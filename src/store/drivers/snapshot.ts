import { createClient } from "@libsql/client";
import type { Connector } from "../database.ts";
import { type RemoteDatabase, remoteClient } from "./remote.ts";

/**
 * The one interactive transaction there is, and it only reads: a backup sees one state while the vault goes on
 * writing. A server may end it early, as sqld does after 10 idle seconds. For the Node host only.
 */
export async function openSnapshot(source: string | RemoteDatabase): Promise<{ connect: Connector; close(): void }> {
  const client = typeof source === "string" ? createClient({ url: source }) : remoteClient(source);
  const transaction = await client.transaction("read");
  return {
    connect: () => ({
      batch: (statements) => transaction.batch(statements as Parameters<typeof transaction.batch>[0]),
    }),
    close() {
      transaction.close();
      client.close();
    },
  };
}
