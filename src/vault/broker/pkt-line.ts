// git's framing. A pkt-line is four hex digits that give its whole length, and then its payload. Lengths below 4 are
// markers with no payload, of which `0000`, the flush, ends a section. See gitprotocol-common(5).

import { concatBytes, toUtf8 } from "../../protocol/bytes.ts";

export const LENGTH_BYTES = 4;
export const FLUSH = toUtf8("0000");

/** With a side band, a payload's first byte says which of three streams it belongs to. */
export const BAND = { data: 1, progress: 2, error: 3 } as const;

/** The most that fits in a line of the older and smaller kind of side band. */
const MAX_BAND_PAYLOAD = 995;

export function prefixOf(bytes: Uint8Array): string {
  return String.fromCharCode(...bytes.subarray(0, LENGTH_BYTES));
}

/** Returns the length that a line declares, or undefined if these bytes do not start a pkt-line. */
export function declaredLength(bytes: Uint8Array): number | undefined {
  const prefix = prefixOf(bytes);
  return /^[0-9a-f]{4}$/i.test(prefix) ? Number.parseInt(prefix, 16) : undefined;
}

/**
 * Reads the lines from `offset` up to the next marker. `end` is just past that, or undefined if the bytes give out first.
 * Returns undefined if they are not pkt-lines.
 */
export function readSection(bytes: Uint8Array, offset: number): { lines: string[]; end?: number } | undefined {
  const decoder = new TextDecoder("utf-8", { ignoreBOM: true, fatal: false });
  const lines: string[] = [];
  for (let at = offset; at + LENGTH_BYTES <= bytes.length; ) {
    const length = declaredLength(bytes.subarray(at));
    if (length === undefined) return undefined;
    if (length < LENGTH_BYTES) return { lines, end: at + LENGTH_BYTES };
    if (at + length > bytes.length) break;
    lines.push(decoder.decode(bytes.subarray(at + LENGTH_BYTES, at + length)));
    at += length;
  }
  return { lines };
}

export function pktLine(payload: Uint8Array): Uint8Array {
  const length = (payload.length + LENGTH_BYTES).toString(16).padStart(LENGTH_BYTES, "0");
  return concatBytes([toUtf8(length), payload]);
}

/** Frames bytes as lines of one band. */
export function inBand(band: number, bytes: Uint8Array): Uint8Array[] {
  const lines: Uint8Array[] = [];
  for (let start = 0; start < bytes.length; start += MAX_BAND_PAYLOAD) {
    lines.push(pktLine(concatBytes([Uint8Array.of(band), bytes.subarray(start, start + MAX_BAND_PAYLOAD)])));
  }
  return lines;
}
