// Hides secrets in a stream of bytes. It guards against accidents: a program that was handed a value can disguise it.
import { concatBytes, toUtf8 } from "../bytes.ts";
import { encodingsOf } from "./encodings.ts";

export const MASK = "[masked]";

/** Shorter values, such as `1` or `true`, are all over ordinary output. */
export const MIN_MASKED_CHARS = 6;

/** So little of a secret that showing it costs less than holding back the end of a prompt. */
const HARMLESS_PREFIX_BYTES = 3;

const MASK_BYTES = toUtf8(MASK);
const NOTHING = new Uint8Array();

const LF = 10;
const CR = 13;
const FILTERED_BYTES = 4;
/** With this many slots for each one that is set, few places in ordinary text get past the filter. */
const SLOTS_PER_START = 64;
const MAX_FILTER_BITS = 20;

/** The encodings of some secrets, indexed by how they start. Any number of streams can share it. */
export class Patterns {
  readonly firstBytes = new Set<number>();
  /** By their first two bytes. */
  readonly byStart = new Map<number, Uint8Array[]>();
  /** Those that still match with line breaks inside them, as `base64` writes. */
  readonly wrapping = new Set<Uint8Array>();
  /** A hash table, with 1 for each four bytes that a match can start with. So many secrets cost little more than a few. */
  readonly #filter: Uint8Array;
  readonly #shift: number;

  constructor(secrets: readonly string[], minChars: number = MIN_MASKED_CHARS) {
    const encodings = secrets.map((secret) => encodingsOf(secret, minChars));
    const base64 = new Set(encodings.flatMap((one) => one.base64));
    for (const text of new Set([...encodings.flatMap((one) => one.exact), ...base64])) {
      const pattern = toUtf8(text);
      if (base64.has(text)) this.wrapping.add(pattern);
      const [first = 0, second = 0] = pattern;
      const start = (first << 8) | second;
      this.firstBytes.add(first);
      const alike = this.byStart.get(start) ?? [];
      alike.push(pattern);
      this.byStart.set(start, alike);
    }

    const patterns = [...this.byStart.values()].flat();
    const starts = patterns.flatMap((pattern) => startsOf(pattern, this.wrapping.has(pattern)));
    const bits = Math.min(Math.ceil(Math.log2((starts.length + 1) * SLOTS_PER_START)), MAX_FILTER_BITS);
    this.#shift = 32 - bits;
    this.#filter = new Uint8Array(2 ** bits);
    for (const start of starts) this.#filter[slotOf(start, this.#shift)] = 1;
    // A pattern that is shorter than the filter reads could be followed by anything.
    if (patterns.some(({ length }) => length < FILTERED_BYTES)) this.#filter.fill(1);
  }

  /** Returns the first place, from `from` on, where a match may start. Near the end of the bytes, any place may be one. */
  nextStart(bytes: Uint8Array, from: number): number {
    const filter = this.#filter;
    const shift = this.#shift;
    let at = from;
    let word = wordOf(0, bytes[at], bytes[at + 1], bytes[at + 2]);
    for (; at + FILTERED_BYTES <= bytes.length; at++) {
      word = (word << 8) | (bytes[at + FILTERED_BYTES - 1] as number);
      if (filter[slotOf(word, shift)] === 1) break;
    }
    return at;
  }
}

/** The first four bytes of a match. If it wraps, a line may break anywhere after the first two. */
function startsOf([a, b, c, d]: Uint8Array, wraps: boolean): number[] {
  const plain = wordOf(a, b, c, d);
  if (!wraps) return [plain];
  const broken = [CR, LF].flatMap((lineBreak) => [wordOf(a, b, lineBreak, c), wordOf(a, b, c, lineBreak)]);
  return [plain, wordOf(a, b, CR, LF), ...broken];
}

function wordOf(a = 0, b = 0, c = 0, d = 0): number {
  return (a << 24) | (b << 16) | (c << 8) | d;
}

/** This is Fibonacci hashing: the top bits of the product depend on all of the word. */
function slotOf(word: number, shift: number): number {
  return Math.imul(word, 0x9e3779b1) >>> shift;
}

/** Passes bytes on at once, apart from a tail that may be the start of a secret. */
export class Masker {
  /** Whether any secret has been found so far. */
  hasMasked = false;
  readonly #patterns: Patterns;
  #held: Uint8Array = NOTHING;
  /** How many of the held bytes a mask that was already written stands for. */
  #masked = 0;
  /** How many of the held bytes `release` has let out. */
  #released = 0;

  constructor(patterns: Patterns) {
    this.#patterns = patterns;
  }

  push(chunk: Uint8Array): Uint8Array {
    return this.#scan(this.#held.length === 0 ? chunk : concatBytes([this.#held, chunk]), false);
  }

  end(): Uint8Array {
    return this.#scan(this.#held, true);
  }

  /** For a stream that has paused: lets out a very short tail. If the rest of a secret follows, it is still masked. */
  release(): Uint8Array {
    if (this.#held.length > HARMLESS_PREFIX_BYTES) return NOTHING;
    const tail = this.#held.subarray(Math.max(this.#masked, this.#released));
    this.#released = this.#held.length;
    return tail;
  }

  /** Returns what can be written now, and holds back the rest. `last` says that no more bytes will come. */
  #scan(bytes: Uint8Array, last: boolean): Uint8Array {
    const patterns = this.#patterns;
    const { byStart, firstBytes, wrapping } = patterns;
    const output: Uint8Array[] = [];
    let masked = this.#masked;
    let written = Math.max(masked, this.#released);
    let at = patterns.nextStart(bytes, 0);
    for (; at < bytes.length - 1; at = patterns.nextStart(bytes, at + 1)) {
      const start = ((bytes[at] as number) << 8) | (bytes[at + 1] as number);
      let unfinished = false;
      for (const pattern of byStart.get(start) ?? []) {
        const end = endOfMatch(pattern, bytes, at, wrapping.has(pattern));
        unfinished ||= end === "unfinished";
        if (typeof end !== "number") continue;
        this.hasMasked = true;
        // Secrets that overlap share one mask.
        if (at >= masked) output.push(bytes.subarray(written, at), MASK_BYTES);
        masked = Math.max(masked, end);
        written = Math.max(written, masked);
      }
      if (unfinished && !last) break;
    }
    // The loop needs two bytes, so it never looks at the final one. That one is held back only if a secret starts with it.
    if (at === bytes.length - 1 && (last || !firstBytes.has(bytes[at] as number))) at++;

    output.push(bytes.subarray(written, at));
    this.#held = Uint8Array.from(bytes.subarray(at));
    this.#masked = Math.max(0, masked - at);
    this.#released = Math.max(0, written - at);
    return output.length === 1 ? (output[0] as Uint8Array) : concatBytes(output);
  }
}

/**
 * Returns the offset just past a match that begins at `start`, "unfinished" if the bytes run out while they still match,
 * or "no". The caller has already compared the first two bytes.
 */
function endOfMatch(
  pattern: Uint8Array,
  bytes: Uint8Array,
  start: number,
  wraps: boolean,
): number | "unfinished" | "no" {
  let at = start + 2;
  for (let i = 2; i < pattern.length; i++, at++) {
    if (wraps && bytes[at] === CR) at++;
    if (wraps && bytes[at] === LF) at++;
    if (at >= bytes.length) return "unfinished";
    if (bytes[at] !== pattern[i]) return "no";
  }
  return at;
}

export function maskAll(patterns: Patterns, bytes: Uint8Array): Uint8Array {
  const masker = new Masker(patterns);
  return concatBytes([masker.push(bytes), masker.end()]);
}
