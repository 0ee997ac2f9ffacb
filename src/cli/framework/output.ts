import { fstatSync, writeFileSync } from "node:fs";
import { withoutTokens } from "../../protocol/errors.ts";

/** A name from the vault cannot move the cursor, start a line of its own, or turn the text around. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}]/gu, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

export function write(data: string | Uint8Array): void {
  if (process.stdout.listenerCount("error") === 0) process.stdout.on("error", exitUnwritten);
  try {
    // Node's stream takes a short write to a file, as when the disk fills, for a whole one.
    if (fstatSync(1).isFile()) writeFileSync(1, data);
    else process.stdout.write(data);
  } catch (error) {
    exitUnwritten(error as NodeJS.ErrnoException);
  }
}

function exitUnwritten({ code }: NodeJS.ErrnoException): never {
  // A reader that has had enough, such as `head`, is no fault.
  if (code === "EPIPE") process.exit(0);
  note(`The output could not be written (${code}).`);
  process.exit(1);
}

export function print(text: string): void {
  write(`${text}\n`);
}

const ignore = (): void => undefined;
let lastNote: Promise<unknown> | undefined;

/** For a person, on stderr, so that stdout holds only the result. A note that is lost leaves the exit status as it is. */
export function note(text: string, hint?: string): void {
  process.stderr.off("error", ignore).on("error", ignore);
  const lines = `covault: ${printable(withoutTokens(text))}\n${hint ? `hint: ${printable(hint)}\n` : ""}`;
  lastNote = new Promise((resolve) => process.stderr.write(lines, resolve));
}

/** After this, other output to the same place cannot overtake a note. */
export async function notesWritten(): Promise<void> {
  await lastNote;
}

type Cell = string | number;

export function columns(rows: readonly (readonly Cell[])[]): string {
  const cells = rows.map((row) => row.map((cell) => printable(String(cell))));
  const widths = (cells[0] ?? []).map((_, i) =>
    cells.reduce((widest, row) => Math.max(widest, row[i]?.length ?? 0), 0),
  );
  return cells
    .map((row) =>
      row
        .map((cell, i) => cell.padEnd(widths[i] ?? 0))
        .join("  ")
        .trimEnd(),
    )
    .join("\n");
}

export function show(options: { json?: boolean }, value: unknown, text: () => string): void {
  print(options.json ? JSON.stringify(value, null, 2) : text());
}

export function showTable<Item>(
  options: { json?: boolean },
  items: readonly Item[],
  table: Record<string, (item: Item) => Cell>,
  whenEmpty: string,
): void {
  if (items.length === 0 && !options.json) note(whenEmpty);
  else
    show(options, items, () =>
      columns([Object.keys(table), ...items.map((item) => Object.values(table).map((cell) => cell(item)))]),
    );
}

export function timeOf(seconds: number): string {
  return new Date(seconds * 1000).toISOString().replace(".000", "");
}
