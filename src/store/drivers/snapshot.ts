// The driver for `covault backup`. It holds one read transaction open, so that a backup sees one state while the vault goes on
// writing. No other code keeps a transaction open between round trips. It runs only on Node.

import { createClient } from "@libsql/client";
import type { Connector } from "../database.ts";
import { type RemoteDatabase, remoteClient } from "./remote.ts";

interface Snapshot {
  connect: Connector;
  close(): void;
}

/** `source` is a `file:` URL or a server. A server may end the snapshot early, as sqld does after 10 idle seconds. */
export async function openSnapshot(source: string | RemoteDatabase): Promise<Snapshot> {
  const client = typeof source === "string" ? createClient({ url: source }) : remoteClient(source);
  const transaction = await client.transaction("read");
  return {
    connect: () => ({
      batch: (statements) => transaction.batch(statements),
    }),
    close() {
      transaction.close();
      client.close();
    },
  };
}
