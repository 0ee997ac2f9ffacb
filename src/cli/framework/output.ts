// What a command prints. Its result goes to stdout, as text or JSON; notes for a person go to stderr.
import { fstatSync, writeFileSync } from "node:fs";
import { withoutTokens } from "../../protocol/errors.ts";

const STDOUT = 1;

/** Control characters, and the marks that change the direction of text. */
const UNPRINTABLE = /[\p{Cc}\p{Bidi_Control}]/gu;

/** Escapes text so that a name from the vault cannot move the cursor, start a line, or turn the text around. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** Writes to stdout, and ends the process if that fails. */
export function write(data: string | Uint8Array): void {
  if (process.stdout.listenerCount("error") === 0) process.stdout.on("error", exitAfterWriteError);
  try {
    // Node's stream takes a short write to a file, as when the disk fills, for a whole one.
    if (fstatSync(STDOUT).isFile()) writeFileSync(STDOUT, data);
    else process.stdout.write(data);
  } catch (error) {
    exitAfterWriteError(error as NodeJS.ErrnoException);
  }
}

function exitAfterWriteError({ code }: NodeJS.ErrnoException): never {
  // A reader that has had enough, such as `head`, is no fault.
  if (code === "EPIPE") process.exit(0);
  note(`The output could not be written (${code}).`);
  process.exit(1);
}

export function print(text: string): void {
  write(`${text}\n`);
}

const ignoreError = (): void => undefined;
let lastNote: Promise<unknown> | undefined;

/** The text of a note, with no token and no control character in it. */
export function noteLine(text: string): string {
  return `covault: ${printable(withoutTokens(text))}`;
}

/** Tells the person something, on stderr. */
export function note(text: string, hint?: string): void {
  let lines = `${noteLine(text)}\n`;
  if (hint) lines += `hint: ${printable(hint)}\n`;
  writeToStderr(lines);
}

/** Writes text exactly as it is. Anything for a person goes through `note`. */
export function writeToStderr(text: string): void {
  // A note that cannot be written must leave the exit status as it is. The `off` keeps this to one listener.
  process.stderr.off("error", ignoreError).on("error", ignoreError);
  lastNote = new Promise((resolve) => process.stderr.write(text, resolve));
}

/** Waits until every note is out, so that other output to the same place cannot overtake one. */
export async function notesWritten(): Promise<void> {
  await lastNote;
}

type Cell = string | number;

/** A table's columns: each heading, with the function that fills its cell. */
export type Table<Item> = Record<string, (item: Item) => Cell>;

/** Lines up rows of cells. */
export function columns(rows: readonly (readonly Cell[])[]): string {
  const texts = rows.map((row) => row.map((cell) => printable(String(cell))));

  const widths: number[] = [];
  for (const row of texts) {
    for (const [i, text] of row.entries()) widths[i] = Math.max(widths[i] ?? 0, text.length);
  }

  const lines = texts.map((row) => {
    const padded = row.map((text, i) => text.padEnd(widths[i] ?? 0));
    return padded.join("  ").trimEnd();
  });
  return lines.join("\n");
}

/** Prints `value` as JSON if --json was given, and otherwise prints `text()`. */
export function show(options: { json?: boolean }, value: unknown, text: () => string): void {
  print(options.json ? JSON.stringify(value, null, 2) : text());
}

export function showTable<Item>(
  options: { json?: boolean },
  items: readonly Item[],
  table: Table<Item>,
  whenEmpty: string,
): void {
  if (items.length === 0 && !options.json) {
    note(whenEmpty);
    return;
  }
  const rowOf = (item: Item): Cell[] => Object.values(table).map((cellOf) => cellOf(item));
  show(options, items, () => columns([Object.keys(table), ...items.map(rowOf)]));
}

/** Formats Unix seconds, as in 2030-01-31T12:00:00Z. */
export function timeOf(seconds: number): string {
  return new Date(seconds * 1000).toISOString().replace(".000", "");
}

/** Joins the first few of a list, as in "a, b, c and 12 more". */
export function someOf(items: readonly string[], most = 5): string {
  const shown = items.slice(0, most).join(", ");
  return items.length > most ? `${shown} and ${items.length - most} more` : shown;
}
