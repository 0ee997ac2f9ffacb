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

/** The encodings of some secrets, indexed by their first two bytes. Any number of streams can share it. */
export class Patterns {
  readonly firstBytes = new Set<number>();
  /** 1 for each pair of bytes that starts a pattern. */
  readonly starts = new Uint8Array(2 ** 16);
  readonly byStart = new Map<number, Uint8Array[]>();
  /** Those that still match with line breaks inside them, as `base64` writes. */
  readonly wrapping = new Set<Uint8Array>();

  constructor(secrets: readonly string[], minChars: number = MIN_MASKED_CHARS) {
    const encodings = secrets.map((secret) => encodingsOf(secret, minChars));
    const base64 = new Set(encodings.flatMap((one) => one.base64));
    for (const text of new Set([...encodings.flatMap((one) => one.exact), ...base64])) {
      const pattern = toUtf8(text);
      if (base64.has(text)) this.wrapping.add(pattern);
      const [first = 0, second = 0] = pattern;
      const start = (first << 8) | second;
      this.firstBytes.add(first);
      this.starts[start] = 1;
      const alike = this.byStart.get(start) ?? [];
      alike.push(pattern);
      this.byStart.set(start, alike);
    }
  }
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
    const { starts, byStart, firstBytes, wrapping } = this.#patterns;
    const output: Uint8Array[] = [];
    let masked = this.#masked;
    let written = Math.max(masked, this.#released);
    let at = 0;
    for (; at < bytes.length - 1; at++) {
      const start = ((bytes[at] as number) << 8) | (bytes[at + 1] as number);
      if (starts[start] === 0) continue;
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

const LF = 10;
const CR = 13;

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
