// The driver for an embedded database file. Only the Node host uses it.

import { type Client, createClient, LibsqlError } from "@libsql/client/sqlite3";
import type { Connector } from "../database.ts";

export interface FileDatabase {
  connect: Connector;
  /** Moves the write-ahead log into the file and empties it, so that erased rows linger in neither. */
  checkpoint(): Promise<void>;
  close(): void;
}

/** A commit survives a power cut, and deleted rows are overwritten with zeros. */
const PRAGMAS = ["journal_mode = WAL", "synchronous = FULL", "secure_delete = ON"];

/** The connection is opened on first use, and opened again after an error that may have left it unusable. */
export function openFile(url: string): FileDatabase {
  let connection: Promise<Client> | undefined;
  let queue: Promise<unknown> = Promise.resolve();

  function close(): void {
    connection?.then((client) => client.close()).catch(() => undefined);
    connection = undefined;
  }

  async function withClient<Result>(work: (client: Client) => Promise<Result>): Promise<Result> {
    connection ??= open(url);
    const used = connection;
    try {
      return await work(await used);
    } catch (error) {
      // The driver leaves a statement that met BUSY unfinished, and its connection can then never commit.
      // A broken constraint is routine and harmless, so that alone keeps the connection.
      if (connection === used && !isConstraintError(error)) close();
      throw error;
    }
  }

  /** Runs work one piece at a time, so that closing the connection never fails a batch that was waiting for it. */
  function runSerially<Result>(work: (client: Client) => Promise<Result>): Promise<Result> {
    const result = queue.then(() => withClient(work));
    queue = result.catch(() => undefined);
    return result;
  }

  return {
    connect: () => ({
      batch: (statements, mode) => runSerially((client) => client.batch(statements, mode)),
    }),
    async checkpoint() {
      await runSerially((client) => client.execute("PRAGMA wal_checkpoint(TRUNCATE)"));
    },
    close,
  };
}

/** Reads every page through a new, read-only connection. The driver can make one only by attaching the file. */
export async function passesQuickCheck(url: string): Promise<boolean> {
  const client = createClient({ url: ":memory:", concurrency: 1 });
  try {
    await client.execute({ sql: "attach ? as checked", args: [`${url}?mode=ro`] });
    const { rows } = await client.execute("PRAGMA checked.quick_check(1)");
    return rows[0]?.[0] === "ok";
  } finally {
    await client.execute("detach checked").catch(() => undefined);
    client.close();
  }
}

/** The driver gives no code for a file that it cannot open, and only says so in its message. */
export function sqliteCodeOf(error: unknown): string {
  if (error instanceof LibsqlError) return error.code;
  return String(error).includes("Unable to open connection") ? "SQLITE_CANTOPEN" : "UNKNOWN";
}

function isConstraintError(error: unknown): boolean {
  return error instanceof LibsqlError && error.code.startsWith("SQLITE_CONSTRAINT");
}

async function open(url: string): Promise<Client> {
  // With one connection, the pragmas hold for every statement. The driver is synchronous, so more would not help.
  const client = createClient({ url, concurrency: 1 });
  try {
    for (const pragma of PRAGMAS) await client.execute(`PRAGMA ${pragma}`);
    return client;
  } catch (error) {
    client.close();
    throw error;
  }
}
