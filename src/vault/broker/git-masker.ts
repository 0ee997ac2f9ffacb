// Masks the secret in an answer of git's protocol. Masking it as plain bytes would break the lengths of its lines, and
// could corrupt a pack. So text is masked and framed again, and a pack passes whole: it is compressed, and cannot be searched.

import { concatBytes } from "../../protocol/bytes.ts";
import { Masker, maskAll, type Patterns } from "../../protocol/mask/masker.ts";
import { BAND, declaredLength, inBand, LENGTH_BYTES, pktLine, prefixOf } from "./pkt-line.ts";

/** Changes a stream of bytes, and may hold some back until it has seen more. */
export interface Filter {
  push(chunk: Uint8Array): Uint8Array;
  end(): Uint8Array;
}

export const UNFILTERED: Filter = { push: (chunk) => chunk, end: () => new Uint8Array() };

/** What the data band carries: a pack, or the report on a push, which is pkt-lines in turn. Some answers have no bands. */
export type DataBand = "pack" | "report" | "none";

export class GitMasker implements Filter {
  readonly #patterns: Patterns;
  readonly #dataBand: DataBand;
  /** A secret can be split between two lines of a band, so each band has a filter of its own. */
  readonly #bands = new Map<number, Filter>();
  /** The start of a line that has not arrived in full. */
  #pending: Uint8Array = new Uint8Array();
  /** How much of a line of pack data is still to come. */
  #packBytesLeft = 0;
  /** Takes over once the answer is no longer pkt-lines. */
  #rest: Filter | undefined;

  constructor(patterns: Patterns, dataBand: DataBand) {
    this.#patterns = patterns;
    this.#dataBand = dataBand;
    if (dataBand === "none") return;
    this.#bands.set(BAND.progress, new Masker(patterns));
    this.#bands.set(BAND.error, new Masker(patterns));
    if (dataBand === "report") this.#bands.set(BAND.data, new GitMasker(patterns, "none"));
  }

  push(chunk: Uint8Array): Uint8Array {
    let bytes = this.#pending.length === 0 ? chunk : concatBytes([this.#pending, chunk]);
    const output: Uint8Array[] = [];
    while (bytes.length > 0) {
      const used = this.#consume(bytes, output);
      if (used === 0) break;
      bytes = bytes.subarray(used);
    }
    this.#pending = bytes;
    return output.length === 1 ? (output[0] as Uint8Array) : concatBytes(output);
  }

  end(): Uint8Array {
    const unfinished = maskAll(this.#patterns, this.#pending);
    this.#pending = new Uint8Array();
    return concatBytes([...this.#endBands(), unfinished, (this.#rest ?? UNFILTERED).end()]);
  }

  /** Handles what is at the start of `bytes`. Returns how many it used, which is 0 if it must wait for more. */
  #consume(bytes: Uint8Array, output: Uint8Array[]): number {
    if (this.#rest) {
      output.push(this.#rest.push(bytes));
      return bytes.length;
    }
    if (this.#packBytesLeft > 0) {
      const piece = bytes.subarray(0, this.#packBytesLeft);
      this.#packBytesLeft -= piece.length;
      output.push(piece);
      return piece.length;
    }
    if (bytes.length < LENGTH_BYTES) return 0;

    const length = declaredLength(bytes);
    if (length === undefined) {
      // To a client that asked for no side band, the pack comes bare.
      const isBarePack = this.#dataBand === "pack" && prefixOf(bytes) === "PACK";
      this.#rest = isBarePack ? UNFILTERED : new Masker(this.#patterns);
      return this.#consume(bytes, output);
    }
    if (length <= LENGTH_BYTES) {
      output.push(...this.#endBands(), bytes.subarray(0, LENGTH_BYTES));
      return LENGTH_BYTES;
    }
    if (this.#dataBand === "pack" && bytes[LENGTH_BYTES] === BAND.data) {
      this.#packBytesLeft = length;
      return this.#consume(bytes, output);
    }
    if (bytes.length < length) return 0;

    output.push(...this.#maskLine(bytes.subarray(LENGTH_BYTES, length)));
    return length;
  }

  #maskLine(payload: Uint8Array): Uint8Array[] {
    const [band = 0] = payload;
    const filter = this.#bands.get(band);
    // An empty line of a band is how a server keeps the connection alive.
    if (!filter || payload.length === 1) return [pktLine(maskAll(this.#patterns, payload))];
    return inBand(band, filter.push(payload.subarray(1)));
  }

  #endBands(): Uint8Array[] {
    return [...this.#bands].flatMap(([band, filter]) => inBand(band, filter.end()));
  }
}
