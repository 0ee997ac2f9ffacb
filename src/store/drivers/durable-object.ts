// The driver for the SQLite database inside a Durable Object. Only the standalone Worker uses it.
//
// Its limits bind every query in the store: 100 parameters and 100 KB in a statement, five terms in a compound SELECT,
// and 2 MB in a value or a row.

import { LibsqlBatchError } from "@libsql/client/web";
import { VaultError } from "../../protocol/errors.ts";
import { DAY } from "../../protocol/limits.ts";
import type { Connector, Statement, StatementResult } from "../database.ts";

/** The part of a Durable Object's storage that the driver uses. */
export interface ObjectStorage {
  sql: { exec(sql: string, ...args: unknown[]): { toArray(): Record<string, unknown>[]; rowsWritten: number } };
  transactionSync<Result>(work: () => Result): Result;
}

/** Cloudflare holds back an object's answers until its writes are durable, so a batch has nothing to wait for. */
export function objectConnector(storage: ObjectStorage): Connector {
  return () => ({
    async batch(statements) {
      let index = 0;
      try {
        return storage.transactionSync(() =>
          statements.map((statement, i) => {
            index = i;
            return run(storage, statement);
          }),
        );
      } catch (error) {
        throw dailyLimitError(error) ?? asLibsqlError(error, index);
      }
    },
  });
}

function run({ sql }: ObjectStorage, statement: Statement): StatementResult {
  // An object takes no BigInt, and binds every number as a float. SQLite stores a whole one as an integer all the same.
  const args = statement.args.map((arg) => (typeof arg === "bigint" ? Number(arg) : arg));
  const cursor = sql.exec(statement.sql, ...args);
  const rows = cursor.toArray();
  if (cursor.rowsWritten === 0) return { rows, rowsAffected: 0 };
  // `rowsWritten` also counts what indexes and triggers wrote.
  const [changed] = sql.exec("select changes() as count").toArray();
  return { rows, rowsAffected: Number(changed?.count) };
}

/** An object's error has SQLite's code only in its message. */
function asLibsqlError(error: unknown, index: number): LibsqlBatchError {
  const message = String(error);
  const [code = "UNKNOWN"] = /\bSQLITE_[A-Z]+/.exec(message) ?? [];
  return new LibsqlBatchError(message, index, code);
}

/** Returns a 503 if the error says that one of the free plan's daily limits has been reached. */
export function dailyLimitError(error: unknown): VaultError | undefined {
  const [, limit] = /Exceeded allowed ([a-z ]{1,40}) in Durable Objects free tier/.exec(String(error)) ?? [];
  if (!limit) return undefined;
  const message = `Cloudflare's free plan has reached its daily limit on ${limit}. It renews at midnight UTC, and the Workers Paid plan lifts it.`;
  const retryAfter = DAY - (Math.floor(Date.now() / 1000) % DAY);
  return new VaultError("service_unavailable", message, { reason: "database", retryAfter });
}
