// Turns a user's file into text, however it was saved. Every reader of such a file starts here.

/** Says why a file cannot be read, by line or by name, and quotes no value from it. */
export class UnreadableFile extends Error {}

export const FILE_LIMITS = { bytes: 128 * 2 ** 20, depth: 64, entries: 200_000 } as const;

export function requireFileSize(bytes: number): void {
  if (bytes > FILE_LIMITS.bytes) {
    throw new UnreadableFile(
      `The file is over ${FILE_LIMITS.bytes / 2 ** 20} MiB. Export less at a time, or without attachments.`,
    );
  }
}

/** A reader asks as it goes, so that a huge file is refused before it fills the memory. */
export function requireEntryCount(count: number): void {
  if (count > FILE_LIMITS.entries) {
    throw new UnreadableFile(`The file has over ${FILE_LIMITS.entries} entries. Split it.`);
  }
}

/** Counts an amount towards a limit, and throws once the limit is passed. */
export type Spend = (amount: number) => void;

export function budget(limit: number, refusal: string): Spend {
  let spent = 0;
  return (amount) => {
    spent += amount;
    if (spent > limit) throw new UnreadableFile(refusal);
  };
}

/** A file can write a text once and have it count many times, as a folder's name does for each entry inside. */
export function expansionBudget(): Spend {
  const refusal = `The file expands to over ${FILE_LIMITS.bytes / 2 ** 20} MiB of names and values. Split it.`;
  return budget(FILE_LIMITS.bytes, refusal);
}

export interface Decoded {
  /** With LF for every line ending. */
  text: string;
  encoding: "utf-8" | "utf-16le" | "utf-16be" | "windows-1252";
}

const SNIFFED_BYTES = 512;

/** A character beyond ASCII, other than the replacement character, which stands for a byte that is not UTF-8. */
const VALID_NON_ASCII = /[^\0-\x7f\ufffd]/;
const RUN_OF_INVALID_BYTES = /\ufffd{4}/;

export function decodeText(bytes: Uint8Array): Decoded {
  const { text, encoding } = decodeUnicode(bytes) ?? decodeWindows1252(bytes);
  if (text.includes("\0")) throw new UnreadableFile("The file is not text in UTF-8, UTF-16 or Windows-1252.");

  const withoutByteOrderMarks = text.replace(/^\ufeff+/, "");
  return { encoding, text: withoutByteOrderMarks.replace(/\r*\n|\r/g, "\n") };
}

/** Returns undefined if the bytes are neither valid UTF-8 nor valid UTF-16. */
function decodeUnicode(bytes: Uint8Array): Decoded | undefined {
  const encoding = utf16Order(bytes) ?? "utf-8";
  try {
    return { encoding, text: new TextDecoder(encoding, { fatal: true }).decode(bytes) };
  } catch {
    return undefined;
  }
}

/** Any bytes are valid in this encoding, and a wrong guess would change passwords. So a doubtful file is refused. */
function decodeWindows1252(bytes: Uint8Array): Decoded {
  const asUtf8 = new TextDecoder().decode(bytes);
  const hasUtf8Mark = bytes[0] === 0xef && bytes[1] === 0xbb;
  const isDamagedUnicode = hasUtf8Mark || utf16Order(bytes) !== undefined || VALID_NON_ASCII.test(asUtf8);
  if (isDamagedUnicode) throw new UnreadableFile("The file is damaged, or mixes encodings. Save it as UTF-8.");

  // Western text has no run of accented letters, but a word in Cyrillic, Greek or Japanese is one.
  if (RUN_OF_INVALID_BYTES.test(asUtf8)) {
    throw new UnreadableFile("The file is in a code page other than Windows-1252. Save it as UTF-8.");
  }
  // Some releases of Node read this encoding as Latin-1, unless they are streaming.
  return { encoding: "windows-1252", text: new TextDecoder("windows-1252").decode(bytes, { stream: true }) };
}

/** Tells UTF-16 by its byte-order mark, or else by where the zero bytes of ASCII characters fall. */
export function utf16Order(bytes: Uint8Array): "utf-16le" | "utf-16be" | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "utf-16be";

  const start = bytes.subarray(0, SNIFFED_BYTES);
  const zerosAtOdd = start.filter((byte, i) => byte === 0 && i % 2 === 1).length;
  const zerosAtEven = start.filter((byte, i) => byte === 0 && i % 2 === 0).length;
  if (zerosAtOdd > start.length / 4) return "utf-16le";
  if (zerosAtEven > start.length / 4) return "utf-16be";
  return undefined;
}
