// What the vault and `covault scan` must work out in the same way.
//
// A scan finds stored values in files, although the vault never shows the values and never sees the files:
//   1. The vault gives the shape of each value: its length, and how many spaces, quotes and other marks it has.
//   2. The scanner takes each piece of text that has one of those shapes, and sends a salted digest of it.
//   3. The vault says which digests are those of whole values, and records each as leaked.
//
// Only a whole value matches, so a guess that is partly right learns nothing.

/** Lengths are in UTF-16 code units. A mark is any other unit that is not an ASCII letter or digit. */
export type Shape = [length: number, spaces: number, quotes: number, marks: number];

export type CharClass = "alphanumeric" | "space" | "quote" | "mark";

/** A digest is this many bytes from the start of SHA-256 over the salt, a line feed and the text, in UTF-8. */
export const DIGEST_BYTES = 8;

export function classOf(char: string): CharClass {
  if (/[A-Za-z\d]/.test(char)) return "alphanumeric";
  if (/[ \t\n\r]/.test(char)) return "space";
  return char === '"' ? "quote" : "mark";
}

export function shapeOf(text: string): Shape {
  const counts = { alphanumeric: 0, space: 0, quote: 0, mark: 0 };
  for (const char of text.split("")) counts[classOf(char)]++;
  return [text.length, counts.space, counts.quote, counts.mark];
}

/** A value is looked for without the white space around it, and with LF for each line ending. */
export function soughtText(value: string): string {
  return value.trim().replaceAll("\r\n", "\n");
}

export function digestInput(salt: string, text: string): string {
  return `${salt}\n${text}`;
}
