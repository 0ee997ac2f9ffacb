import { type Client, createClient, LibsqlError } from "@libsql/client/sqlite3";
import type { Connector } from "../database.ts";

export interface FileDatabase {
  connect: Connector;
  /** Folds the write-ahead log into the file, so that erased rows linger in neither. */
  checkpoint(): Promise<void>;
  close(): void;
}

/** An embedded database, for the Node host only. */
export function openFile(url: string): FileDatabase {
  let opening: Promise<Client> | undefined;

  async function withClient<Result>(work: (client: Client) => Promise<Result>): Promise<Result> {
    opening ??= open(url);
    const mine = opening;
    try {
      return await work(await mine);
    } catch (error) {
      // The driver leaves a statement that met BUSY unfinished, and its connection can then never commit.
      if (opening === mine && !(error instanceof LibsqlError && error.code.startsWith("SQLITE_CONSTRAINT"))) close();
      throw error;
    }
  }

  function close(): void {
    opening?.then((client) => client.close()).catch(() => undefined);
    opening = undefined;
  }

  // Batches queue here, so that closing a connection never strands one that was waiting for it.
  let queue: Promise<unknown> = Promise.resolve();
  function inTurn<Result>(work: (client: Client) => Promise<Result>): Promise<Result> {
    const result = queue.then(() => withClient(work));
    queue = result.catch(() => undefined);
    return result;
  }

  return {
    connect: () => ({ batch: (statements, mode) => inTurn((client) => client.batch(statements, mode)) }),
    checkpoint: async () => void (await inTurn((client) => client.execute("PRAGMA wal_checkpoint(TRUNCATE)"))),
    close,
  };
}

async function open(url: string): Promise<Client> {
  // One connection, so that the pragmas hold for every statement. The driver is synchronous: more would not help.
  const client = createClient({ url, concurrency: 1 });
  try {
    for (const pragma of ["journal_mode = WAL", "synchronous = FULL", "secure_delete = ON"]) {
      await client.execute(`PRAGMA ${pragma}`);
    }
    return client;
  } catch (error) {
    client.close();
    throw error;
  }
}
