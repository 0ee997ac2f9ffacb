import { type Client, type InValue, LibsqlBatchError, LibsqlError, type ResultSet } from "@libsql/client/web";
import { VaultError } from "../protocol/errors.ts";
import { DATABASE_TIME_BUDGET_MS } from "../protocol/limits.ts";
import type { Query } from "./query.ts";

/** Gives the client for one round trip, which `signal` ends when time runs out. */
export type Connector = (signal: AbortSignal) => Pick<Client, "batch">;

export type Rows<Queries extends readonly Query[]> = {
  -readonly [K in keyof Queries]: Queries[K] extends Query<infer Row> ? Row[] : never;
};

/** The first statement of a write hit a unique key: another writer came first, and nothing was written. */
export class Collision extends Error {}

/** A table is not there: the database has yet to be migrated, or has moved on. */
export class MissingTable extends Error {}

const FIRST_PAUSE_MS = 4;
const LONGEST_PAUSE_MS = 250;

/** One request's access to the database. Each call is one atomic batch and one round trip. */
export class Database {
  readonly #connect: Connector;
  #timeBudgetMs: number;

  constructor(connect: Connector, timeBudgetMs: number = DATABASE_TIME_BUDGET_MS) {
    this.#connect = connect;
    this.#timeBudgetMs = timeBudgetMs;
  }

  async read<const Queries extends readonly Query[]>(...queries: Queries): Promise<Rows<Queries>> {
    const results = await this.#batch(queries, "read");
    return results.map((result) => result.rows) as Rows<Queries>;
  }

  /** A write whose rows are wanted. */
  async transact<const Queries extends readonly Query[]>(...queries: Queries): Promise<Rows<Queries>> {
    const results = await this.#batch(queries, "write");
    return results.map((result) => result.rows) as Rows<Queries>;
  }

  /** Gives the number of rows that each statement changed. A statement that changes none aborts nothing. */
  async write(queries: readonly Query[]): Promise<number[]> {
    const results = await this.#batch(queries, "write");
    return results.map((result) => result.rowsAffected);
  }

  /** Waits a random while before another try, longer each time. */
  backOff(attempt: number): Promise<void> {
    return this.pause(1 + Math.random() * Math.min(LONGEST_PAUSE_MS, FIRST_PAUSE_MS * 2 ** attempt));
  }

  /** Waits, out of the time that this request may spend on the database. */
  async pause(ms: number, reserveMs = 0): Promise<void> {
    if (this.#timeBudgetMs <= ms + reserveMs) throw unavailable("The database is too busy. Try again shortly.");
    const started = performance.now();
    await new Promise((resolve) => setTimeout(resolve, ms));
    this.#timeBudgetMs -= Math.max(ms, performance.now() - started);
  }

  async #batch(queries: readonly Query[], mode: "read" | "write"): Promise<ResultSet[]> {
    const statements = queries.map(({ sql, args }) => ({ sql, args: args.map(toSqlValue) }));
    for (let attempt = 0; ; attempt++) {
      try {
        return await this.#withinTimeBudget((signal) => this.#connect(signal).batch(statements, mode));
      } catch (error) {
        if (error instanceof VaultError) throw error;
        // A write whose reply was lost may have committed, so only BUSY, which rolled back, repeats it.
        const dropped = mode === "read" && attempt === 0 && !(error instanceof LibsqlError) && this.#timeBudgetMs > 0;
        if (!dropped && !isBusy(error)) throw translate(error, mode);
        await this.backOff(attempt);
      }
    }
  }

  async #withinTimeBudget<Result>(trip: (signal: AbortSignal) => Promise<Result>): Promise<Result> {
    const deadline = new AbortController();
    const timer = setTimeout(() => deadline.abort(), Math.max(0, this.#timeBudgetMs));
    const started = performance.now();
    try {
      return await trip(deadline.signal);
    } finally {
      clearTimeout(timer);
      this.#timeBudgetMs = deadline.signal.aborted ? 0 : this.#timeBudgetMs - (performance.now() - started);
    }
  }
}

/** The client binds every JavaScript number as a float. */
function toSqlValue(value: unknown): InValue {
  return Number.isInteger(value) ? BigInt(value as number) : (value as InValue);
}

/** Nothing was written: the statement met a lock, or the server had no connection to give and answered 429. */
function isBusy(error: unknown): boolean {
  if (!(error instanceof LibsqlError)) return false;
  const { status } = (error.cause ?? {}) as { status?: number };
  return status === 429 || /^(SQLITE_BUSY|SQLITE_LOCKED|TRANSACTION_BUSY)/.test(error.code);
}

function unavailable(message: string): VaultError {
  return new VaultError("service_unavailable", message, { reason: "database" });
}

/** The store's edge: a driver's message can quote a URL or a value, so only its code goes further. */
function translate(error: unknown, mode: "read" | "write"): Error {
  if (error instanceof LibsqlError) {
    if (/no such table/.test(error.message)) return new MissingTable("a table is missing");
    if (error.code.startsWith("SQLITE_CONSTRAINT") && error instanceof LibsqlBatchError && error.statementIndex === 0) {
      return new Collision("another writer came first");
    }
    if (/^(SQL_|ARGS_|RESPONSE_|SQLITE_(ERROR|CONSTRAINT|MISMATCH|RANGE|TOOBIG))/.test(error.code)) {
      return new VaultError("internal_error", `The database refused a statement (${error.code}).`);
    }
    if (/^SQLITE_FULL/.test(error.code) || /database or disk is full/.test(error.message))
      return unavailable("The database is full. Give it more room.");
    if (/HTTP status 40[13]/.test(error.message)) {
      return unavailable("The database refused the vault's credentials. Check LIBSQL_AUTH_TOKEN.");
    }
  }
  const advice = mode === "write" ? "If you were making a change, check whether it was made." : "Try again shortly.";
  return unavailable(`The database is out of reach or too slow. ${advice} If this lasts, check LIBSQL_URL.`);
}
