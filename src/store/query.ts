// Drizzle builds the SQL and never runs it: its errors quote bound parameters, and its batches begin DEFERRED.
import { fillPlaceholders, getTableColumns, is, Placeholder, type SQL, type SQLWrapper, sql } from "drizzle-orm";
import { drizzle } from "drizzle-orm/libsql/web";
import { SQLiteAsyncDialect, type SQLiteTable } from "drizzle-orm/sqlite-core";

export const orm = drizzle.mock();
const dialect = new SQLiteAsyncDialect();

/** A statement, ready for a batch. */
export interface Query<Row = unknown> {
  sql: string;
  args: unknown[];
  /** Never set; it carries the type of the result's rows. */
  row?: Row;
}

type RowOf<Source> = Source extends SQL<infer Row> ? Row : Awaited<Source> extends (infer Row)[] ? Row : never;

export function query<Source extends SQLWrapper>(source: Source): Query<RowOf<Source>> {
  const { sql, params } = dialect.sqlToQuery(source.getSQL());
  return { sql, args: params };
}

/** For the read path: builds the SQL once, as short as it can be, and fills in its placeholders on each call. */
export function prepared<Params extends object, Row>(source: SQLWrapper): (params: Params) => Query<Row> {
  let built: Query | undefined;
  return (params) => {
    built ??= compact(query(source));
    return { sql: built.sql, args: fillPlaceholders(built.args, params as Record<string, unknown>) };
  };
}

/** Numbers the parameters, so that a value that is used several times is sent once. No string in the SQL may hold a `?`. */
function compact({ sql: text, args }: Query): Query {
  const keys = args.map((arg) => (is(arg, Placeholder) ? `:${arg.name}` : arg));
  const distinct = [...new Set(keys)];
  let next = 0;
  return {
    sql: text.replace(/\n\s*/g, " ").replaceAll("?", () => `?${distinct.indexOf(keys[next++]) + 1}`),
    args: distinct.map((key) => args[keys.indexOf(key)]),
  };
}

export const param = sql.placeholder;

/** The rows of a JSON array. One parameter carries any number of values. */
export function each(values: readonly unknown[]): SQL {
  return sql`json_each(${JSON.stringify(values)})`;
}

/** Well under SQLite's cap on parameters, for the widest table. */
const ROWS_PER_STATEMENT = 500;

export function insertAll<Table extends SQLiteTable>(table: Table, rows: readonly Table["$inferInsert"][]): Query[] {
  // Written out, because the builder spends longer on a thousand rows than the database does.
  const columns = Object.keys(getTableColumns(table));
  const head = query(sql`insert into ${table} (${sql.raw(columns.join(", "))}) values `).sql;
  const tuple = `(${columns.map(() => "?").join(",")})`;
  return chunks(rows, ROWS_PER_STATEMENT).map((chunk) => ({
    sql: head + chunk.map(() => tuple).join(","),
    args: chunk.flatMap((row) => columns.map((column) => (row as Record<string, unknown>)[column] ?? null)),
  }));
}

export function chunks<Item>(items: readonly Item[], size: number): Item[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, i) => items.slice(i * size, (i + 1) * size));
}
