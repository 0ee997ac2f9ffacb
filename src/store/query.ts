// Turns Drizzle's builders and SQL templates into plain statements, which `Database` runs.
// Drizzle itself never runs one. Its errors quote bound parameters, which may be secret, and its batches begin as
// DEFERRED transactions, which take the write lock too late.

import {
  fillPlaceholders,
  getTableColumns,
  getTableName,
  is,
  Placeholder,
  type SQL,
  type SQLWrapper,
  sql,
} from "drizzle-orm";
import { drizzle } from "drizzle-orm/libsql/web";
import { SQLiteAsyncDialect, type SQLiteTable } from "drizzle-orm/sqlite-core";

/** The query builder. It has no connection. */
export const orm = drizzle.mock();
const dialect = new SQLiteAsyncDialect();

/** A statement, ready for a batch. */
export interface Query<Row = unknown> {
  sql: string;
  args: unknown[];
  /** This is never set. It only carries the type of the result's rows. */
  row?: Row;
}

/** The row type of an `sql<Row>` template, or of a Drizzle builder. */
type RowOf<Source> = Source extends SQL<infer Row> ? Row : Awaited<Source> extends (infer Row)[] ? Row : never;

export function query<Source extends SQLWrapper>(source: Source): Query<RowOf<Source>> {
  const { sql, params } = dialect.sqlToQuery(source.getSQL());
  return { sql, args: params };
}

/**
 * Like `query`, for the statements that every read runs. It builds the SQL once, and fills in each `param` on every call.
 * Lines are joined and every `?` is renumbered, so the SQL must hold no `--` comment, and no string with a `?` in it.
 */
export function prepared<Params extends object, Row>(source: SQLWrapper): (params: Params) => Query<Row> {
  let built: Query | undefined;
  return (params) => {
    built ??= compact(query(source));
    return { sql: built.sql, args: fillPlaceholders(built.args, params as Record<string, unknown>) };
  };
}

/** Shortens a statement: it drops line breaks, and numbers the parameters so that a repeated value is sent once. */
function compact({ sql: text, args }: Query): Query {
  const keys = args.map((arg) => (is(arg, Placeholder) ? `:${arg.name}` : arg));
  const distinctKeys = [...new Set(keys)];
  const numbers = keys.map((key) => distinctKeys.indexOf(key) + 1);
  const oneLine = text.replace(/\n\s*/g, " ");
  return {
    sql: oneLine.replaceAll("?", () => `?${numbers.shift()}`),
    args: distinctKeys.map((key) => args[keys.indexOf(key)]),
  };
}

/** A statement that is written out, for tables that the schema does not describe. */
export function raw<Row>(sql: string, ...args: unknown[]): Query<Row> {
  return { sql, args };
}

/** A named parameter of a `prepared` statement. */
export const param = sql.placeholder;

/** A table with one row for each of `values`, in the column `value`. It takes one parameter, however many they are. */
export function each(values: readonly unknown[]): SQL {
  return sql`json_each(${JSON.stringify(values)})`;
}

/** A list for `in`. Like `each`, it takes one parameter. */
export function oneOf(values: readonly unknown[]): SQL {
  return sql`(select value from ${each(values)})`;
}

/** Even if every character took three bytes, this would be under the 2 MB that a Durable Object allows in a value. */
const CHARS_PER_PARAMETER = 500_000;

/** Writes a list as JSON arrays, as few as will each fit in one parameter. */
export function jsonChunks(values: readonly unknown[]): string[] {
  const groups: string[][] = [];
  let chars = Infinity;
  for (const value of values) {
    const json = JSON.stringify(value);
    if (chars + json.length > CHARS_PER_PARAMETER) {
      groups.push([]);
      chars = 0;
    }
    groups.at(-1)?.push(json);
    chars += json.length;
  }
  return groups.map((group) => `[${group.join(",")}]`);
}

/** The list of a SELECT that unpacks the JSON array in the column `value`, with one item for each of `columns`. */
export function unpacked(columns: readonly string[]): string {
  return columns.map((_, i) => `value ->> ${i}`).join(", ");
}

/** Inserts any number of rows. They travel as JSON, since a statement may have as few as 100 parameters. */
export function insertAll<Table extends SQLiteTable>(table: Table, rows: readonly Table["$inferInsert"][]): Query[] {
  const columns = Object.keys(getTableColumns(table));
  const text = `insert into ${getTableName(table)} (${columns.join(", ")}) select ${unpacked(columns)} from json_each(?)`;
  const cells = rows.map((row) => columns.map((column) => (row as Record<string, unknown>)[column] ?? null));
  return jsonChunks(cells).map((json) => ({ sql: text, args: [json] }));
}

/** Splits a list into consecutive lists of at most `size` items. */
export function chunks<Item>(items: readonly Item[], size: number): Item[][] {
  const count = Math.ceil(items.length / size);
  return Array.from({ length: count }, (_, i) => items.slice(i * size, (i + 1) * size));
}
