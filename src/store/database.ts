// How all code talks to the database. It sends whole batches, and never holds a transaction open between round trips.
// This file adds three things to the driver: a time budget for each request, retries where they are safe, and errors
// that quote nothing from the driver.

import { type InValue, LibsqlBatchError, LibsqlError } from "@libsql/client/web";
import { VaultError } from "../protocol/errors.ts";
import { DATABASE_TIME_BUDGET_MS } from "../protocol/limits.ts";
import type { Query } from "./query.ts";

/** Returns the client for one round trip. `signal` aborts the trip when time runs out. See drivers/. */
export type Connector = (signal: AbortSignal) => {
  /** Runs all of the statements or none. It fails with libSQL's errors, whatever the database is. */
  batch(statements: Statement[], mode: Mode): Promise<StatementResult[]>;
};

export interface Statement {
  sql: string;
  args: InValue[];
}

export interface StatementResult {
  rows: unknown[];
  rowsAffected: number;
}

/** The result of a batch: an array of rows for each query, in order. */
export type Rows<Queries extends readonly Query[]> = {
  -readonly [K in keyof Queries]: Queries[K] extends Query<infer Row> ? Row[] : never;
};

/** The first statement of a write broke a unique key. Another writer came first, and nothing was written. */
export class Collision extends Error {}

/** A table is not there. Either the database has yet to be migrated, or the table has since been dropped. */
export class MissingTable extends Error {}

/** The server has no database at this address, so nothing was written. One that is new may not be there yet. */
export class MissingDatabase extends VaultError {
  constructor() {
    const advice = "Check that it has not been deleted or archived, and that LIBSQL_URL names it.";
    super("service_unavailable", `The database server has no such database. ${advice}`, { reason: "database" });
  }
}

/** The database is damaged or emptied, so trying again cannot help. `problem` is a whole sentence. */
export class LostData extends VaultError {
  constructor(problem: string) {
    super("service_unavailable", `${problem} Restore the latest backup into a new database.`, { reason: "database" });
  }
}

type Mode = "read" | "write";

const FIRST_PAUSE_MS = 4;
const LONGEST_PAUSE_MS = 250;
/** The `Retry-After` of a request that has run out of time. */
const RETRY_AFTER_SECONDS = 2;

/** The driver's codes for a statement that met another connection's lock. */
const LOCKED_CODES = /^(SQLITE_BUSY|SQLITE_LOCKED|TRANSACTION_BUSY)/;
/** The driver's codes for a statement that is wrong in itself, so that trying again cannot help. */
const BAD_STATEMENT_CODES = /^(SQL_|ARGS_|RESPONSE_|SQLITE_(ERROR|CONSTRAINT|MISMATCH|RANGE|TOOBIG))/;
/** The driver's codes for a file that is not a sound database. */
export const DAMAGE_CODES = /^SQLITE_(CORRUPT|NOTADB)/;
/** The driver's codes for a file that the database could not read or write. */
export const DISK_CODES = /^SQLITE_(FULL|IOERR|CANTOPEN|READONLY|PERM)/;
/** sqld reports this as SQLITE_UNKNOWN. That code does not say whether a retry could help, so the message has to. */
const MISSING_COLUMN = /has no column named|no such column/;

/** One request's access to the database. Each call is one atomic batch and one round trip. */
export class Database {
  readonly #connect: Connector;
  readonly #fullTimeBudgetMs: number;
  /** How much longer this request may wait on the database. Every round trip and pause is taken out of it. */
  #timeBudgetMs: number;

  constructor(connect: Connector, timeBudgetMs: number = DATABASE_TIME_BUDGET_MS) {
    this.#connect = connect;
    this.#fullTimeBudgetMs = timeBudgetMs;
    this.#timeBudgetMs = timeBudgetMs;
  }

  /** Returns another handle on the same database, for work that goes on for longer than one budget could cover. */
  withNewTimeBudget(atLeastMs = 0): Database {
    return new Database(this.#connect, Math.max(atLeastMs, this.#fullTimeBudgetMs));
  }

  /** Returns the rows of each query. All of them see the same state of the database. */
  async read<const Queries extends readonly Query[]>(...queries: Queries): Promise<Rows<Queries>> {
    const results = await this.#batch(queries, "read");
    return results.map((result) => result.rows) as Rows<Queries>;
  }

  /** Like `read`, but holds the write lock, so the batch may both read and write. */
  async transact<const Queries extends readonly Query[]>(...queries: Queries): Promise<Rows<Queries>> {
    const results = await this.#batch(queries, "write");
    return results.map((result) => result.rows) as Rows<Queries>;
  }

  /** Returns the number of rows that each statement changed. A statement that changes none does not stop the rest. */
  async write(queries: readonly Query[]): Promise<number[]> {
    const results = await this.#batch(queries, "write");
    return results.map((result) => result.rowsAffected);
  }

  /** Waits before another try, with exponential backoff and jitter. */
  backOff(attempt: number): Promise<void> {
    const longestMs = Math.min(LONGEST_PAUSE_MS, FIRST_PAUSE_MS * 2 ** attempt);
    return this.pause(1 + Math.random() * longestMs);
  }

  /** Waits, at the cost of the time budget. Throws a 503 instead if that would leave no more than `reserveMs`. */
  async pause(ms: number, reserveMs = 0): Promise<void> {
    if (this.#timeBudgetMs <= ms + reserveMs)
      throw unavailable("The database is too busy. Try again shortly.", RETRY_AFTER_SECONDS);
    const started = performance.now();
    await new Promise((resolve) => setTimeout(resolve, ms));
    this.#timeBudgetMs -= Math.max(ms, performance.now() - started);
  }

  /** Retries until `backOff` finds the time budget spent. */
  async #batch(queries: readonly Query[], mode: Mode): Promise<StatementResult[]> {
    const statements = queries.map(({ sql, args }) => ({ sql, args: args.map(toSqlValue) }));
    for (let attempt = 0; ; attempt++) {
      try {
        return await this.#withinTimeBudget((signal) => this.#connect(signal).batch(statements, mode));
      } catch (error) {
        if (error instanceof VaultError) throw error;
        if (!this.#mayRetry(error, mode, attempt)) throw translate(error, mode, this.#timeBudgetMs <= 0);
        await this.backOff(attempt);
      }
    }
  }

  /** A write whose reply was lost may have committed. So after a dropped connection only a read is retried, once. */
  #mayRetry(error: unknown, mode: Mode, attempt: number): boolean {
    if (isBusy(error)) return true;
    const connectionDropped = !(error instanceof LibsqlError);
    return connectionDropped && mode === "read" && attempt === 0 && this.#timeBudgetMs > 0;
  }

  async #withinTimeBudget<Result>(roundTrip: (signal: AbortSignal) => Promise<Result>): Promise<Result> {
    const deadline = new AbortController();
    const timer = setTimeout(() => deadline.abort(), Math.max(0, this.#timeBudgetMs));
    const started = performance.now();
    try {
      return await roundTrip(deadline.signal);
    } finally {
      clearTimeout(timer);
      const elapsedMs = performance.now() - started;
      this.#timeBudgetMs = deadline.signal.aborted ? 0 : this.#timeBudgetMs - elapsedMs;
    }
  }
}

/** The driver binds every JavaScript number as a float, so an integer must be passed as a BigInt. */
function toSqlValue(value: unknown): InValue {
  return Number.isInteger(value) ? BigInt(value as number) : (value as InValue);
}

/** True if the batch met a lock, or the server had no free connection and answered 429. Nothing was written. */
function isBusy(error: unknown): boolean {
  if (!(error instanceof LibsqlError)) return false;
  const { status } = (error.cause ?? {}) as { status?: number };
  return status === 429 || LOCKED_CODES.test(error.code);
}

function isCollision(error: LibsqlError): boolean {
  return error.code.startsWith("SQLITE_CONSTRAINT") && error instanceof LibsqlBatchError && error.statementIndex === 0;
}

export function unavailable(message: string, retryAfter?: number): VaultError {
  return new VaultError("service_unavailable", message, { reason: "database", retryAfter });
}

/** Replaces a driver's error with one of ours. Its message can quote a URL or a value, so only its code is kept. */
function translate(error: unknown, mode: Mode, isOutOfTime: boolean): Error {
  if (error instanceof LibsqlError) {
    if (error.message.includes("no such table")) return new MissingTable("a table is missing");
    if (isCollision(error)) return new Collision("another writer came first");
    if (BAD_STATEMENT_CODES.test(error.code) || MISSING_COLUMN.test(error.message)) {
      return new VaultError("internal_error", `The database refused a statement (${error.code}).`);
    }
    if (error.code.startsWith("SQLITE_FULL") || error.message.includes("database or disk is full")) {
      return unavailable("The database is full. Give it more room.");
    }
    if (DAMAGE_CODES.test(error.code)) return new LostData("The database is damaged.");
    if (DISK_CODES.test(error.code)) {
      return unavailable(`The database cannot read or write its storage (${error.code}). Check its disk.`);
    }
    if (/HTTP status (401|403)/.test(error.message)) {
      return unavailable("The database refused the vault's credentials. Check LIBSQL_AUTH_TOKEN.");
    }
    if (error.message.includes("HTTP status 404")) return new MissingDatabase();
    if (error.code === "BLOCKED") {
      return unavailable("The database's quota is spent. Upgrade its plan, or wait until the quota renews.");
    }
  }
  const advice = mode === "write" ? "If you were making a change, check whether it was made." : "Try again shortly.";
  if (error instanceof LibsqlBatchError) return unavailable(`The database failed (${error.code}). ${advice}`);
  const message = `The database is out of reach or too slow. ${advice} If this lasts, check LIBSQL_URL.`;
  return unavailable(message, isOutOfTime ? RETRY_AFTER_SECONDS : undefined);
}
