// Turns a user's file into text, however it was saved. Every reader of such a file starts here.

/** Says why a file cannot be read, by line or by name, and quotes no value from it. */
export class UnreadableFile extends Error {}

export const FILE_LIMITS = { bytes: 128 * 2 ** 20, depth: 64, entries: 200_000 } as const;

export function requireFileSize(bytes: number): void {
  if (bytes > FILE_LIMITS.bytes)
    throw new UnreadableFile(
      `The file is over ${FILE_LIMITS.bytes / 2 ** 20} MiB. Export less at a time, or without attachments.`,
    );
}

export interface Decoded {
  /** With LF for every line ending. */
  text: string;
  encoding: "utf-8" | "utf-16le" | "utf-16be" | "windows-1252";
}

const SNIFFED_BYTES = 512;

export function decodeText(bytes: Uint8Array): Decoded {
  const wide = utf16Order(bytes);
  const marked = wide !== undefined || (bytes[0] === 0xef && bytes[1] === 0xbb);
  let decoded: Decoded;
  try {
    const encoding = wide ?? "utf-8";
    decoded = { encoding, text: new TextDecoder(encoding, { fatal: true }).decode(bytes) };
  } catch {
    // One damaged byte in UTF-8 must not turn every other accent, and so some password, into something else.
    if (marked || /[^\0-\x7f\ufffd]/.test(new TextDecoder().decode(bytes))) {
      throw new UnreadableFile("The file is damaged, or mixes encodings. Save it as UTF-8.");
    }
    // Western text has no run of accented letters, but a word in Cyrillic, Greek or Japanese is one.
    if (/\ufffd{4}/.test(new TextDecoder().decode(bytes)))
      throw new UnreadableFile("The file is in a code page other than Windows-1252. Save it as UTF-8.");
    // Some releases of Node read this encoding as Latin-1, unless they are streaming.
    decoded = { encoding: "windows-1252", text: new TextDecoder("windows-1252").decode(bytes, { stream: true }) };
  }
  if (decoded.text.includes("\0")) throw new UnreadableFile("The file is not text in UTF-8, UTF-16 or Windows-1252.");
  return { ...decoded, text: decoded.text.replace(/^\ufeff+/, "").replace(/\r*\n|\r/g, "\n") };
}

/** By the byte-order mark, or else by where the zero bytes of ASCII characters fall. */
export function utf16Order(bytes: Uint8Array): "utf-16le" | "utf-16be" | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "utf-16be";
  const start = bytes.subarray(0, SNIFFED_BYTES);
  const mostlyZero = (parity: number): boolean =>
    start.filter((byte, i) => byte === 0 && i % 2 === parity).length > start.length / 4;
  return mostlyZero(1) ? "utf-16le" : mostlyZero(0) ? "utf-16be" : undefined;
}
