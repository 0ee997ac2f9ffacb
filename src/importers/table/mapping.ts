// What the user may choose about a table, and what they are told of its columns. The CLI and the console share these.
import { UnreadableFile } from "../text.ts";

/** The fields that have a meaning of their own. A column may also be given any other name, or `SKIP`. */
export const TABLE_FIELDS = ["name", "username", "password", "url", "totp", "notes", "folder", "client"] as const;
export const SKIP = "skip";

export interface TableChoices {
  /**
   * From a column to its field. A column is given by its header, or by its number from 1, and that holds for every
   * table of the file. `TABLE:COLUMN`, as in `2:3` or `Servers:Login`, holds for one table.
   */
  map?: Record<string, string>;
  /** Takes only this client's rows. */
  client?: string;
}

export interface MappedColumn {
  /** Counted from 1. */
  number: number;
  /** Empty if the table has no header row, or none that can be told from data. */
  header: string;
  field: string;
  /** The sheet's name or the table's number, if the file has several. */
  table?: string;
}

/** The key of `TableChoices.map` that stands for this column and no other. */
export function mapKeyOf({ table, number }: MappedColumn): string {
  return table === undefined ? `${number}` : `${table}:${number}`;
}

/** Refuses a table that a map would make readable. It holds no cell's value. */
export class UnmappedTable extends UnreadableFile {
  readonly columns: MappedColumn[];

  constructor(message: string, columns: MappedColumn[]) {
    super(message);
    this.columns = columns;
  }
}
