// Finds the candidates in a block: the pieces of text that could be stored values.
//
// A candidate has the shape of a value, and starts and ends at a boundary, which is anywhere but between two ASCII
// letters or digits.
import { classOf, type Shape } from "../../protocol/scan.ts";
import { type Block, LONGEST_ESCAPE, readingsOf } from "./blocks.ts";

export interface Candidate {
  text: string;
  /** The line of the file on which it starts. */
  line: number;
  /** Its place in the vault's list of shapes. */
  shape: number;
}

// Each character has a weight, and the weights of a piece of text add up to its tally. No value has 2^17 characters, so
// two pieces of one length have the same tally only if they have the same shape.
const WEIGHTS = { alphanumeric: 0, mark: 1, quote: 2 ** 17, space: 2 ** 34 };
const ASCII_WEIGHTS = Float64Array.from({ length: 128 }, (_, code) => WEIGHTS[classOf(String.fromCharCode(code))]);
/** Running totals start again from zero here, so that they stay exact however long the text is. */
const TOTALS_WRAP_AT = 2 ** 52;

/** The shapes that have one length, by their tallies. */
interface SameLength {
  length: number;
  shapes: Map<number, number>;
  /** No shape of this length or a greater one has a higher tally. */
  highestTally: number;
}

export class CandidateFinder {
  /** How far blocks must overlap for the longest value to lie whole in one, with a character on each side. */
  readonly overlap: number;
  /** The shapes that are now looked for only where the text is set off from what is around it. */
  readonly narrowed = new Set<number>();
  /** Shapes without spaces are kept apart, since the search for all of them can stop at the next space. */
  readonly #groups: SameLength[][];
  #totals = new Float64Array(0);

  constructor(shapes: readonly Shape[]) {
    const longest = Math.max(0, ...new Set(shapes.map(([length]) => length)));
    this.overlap = (longest + 4) * LONGEST_ESCAPE;
    this.#groups = [byLength(shapes, (spaces) => spaces === 0), byLength(shapes, (spaces) => spaces > 0)];
  }

  /** A candidate that lies in an overlap, or in two readings, is visited more than once. */
  search(block: Block, visit: (candidate: Candidate) => void): void {
    for (const lines of readingsOf(block.text)) this.#searchReading(block, lines, visit);
  }

  #searchReading(block: Block, lines: readonly string[], visit: (candidate: Candidate) => void): void {
    const text = lines.join("\n");
    const totals = this.#runningTotals(text);
    // Where a block was cut from its neighbour, what comes next is unknown. The neighbour covers that place.
    const firstStart = block.startsFile ? 0 : 1;
    const lastEnd = block.endsFile ? text.length : text.length - 1;

    let lineIndex = -1;
    let nextLineStart = 0;
    for (let start = firstStart; start < lastEnd; start++) {
      if (!isBoundary(text, start) || weightAt(text, start) === WEIGHTS.space) continue;
      while (start >= nextLineStart) nextLineStart += (lines[++lineIndex] as string).length + 1;

      for (const group of this.#groups) {
        for (const { length, shapes, highestTally } of group) {
          const end = start + length;
          if (end > lastEnd) break;
          const tally = tallyBetween(totals, start, end);
          if (tally > highestTally) break;
          // The vault trims each value, so none starts or ends with a space.
          if (!isBoundary(text, end) || weightAt(text, end - 1) === WEIGHTS.space) continue;

          const shape = shapes.get(tally);
          if (shape === undefined) continue;
          if (this.narrowed.has(shape) && !isSetOff(text, start, end, tally >= WEIGHTS.space)) continue;
          visit({ text: text.slice(start, end), line: block.line + lineIndex, shape });
        }
      }
    }
  }

  /** Item `i` is the tally of the first `i` characters, so the tally of any piece takes one subtraction. */
  #runningTotals(text: string): Float64Array {
    if (this.#totals.length <= text.length) this.#totals = new Float64Array(text.length + 1);
    const totals = this.#totals;
    let total = 0;
    for (let i = 0; i < text.length; i++) {
      total += weightAt(text, i);
      if (total >= TOTALS_WRAP_AT) total -= TOTALS_WRAP_AT;
      totals[i + 1] = total;
    }
    return totals;
  }
}

function tallyBetween(totals: Float64Array, start: number, end: number): number {
  const difference = (totals[end] as number) - (totals[start] as number);
  return difference < 0 ? difference + TOTALS_WRAP_AT : difference;
}

function weightAt(text: string, at: number): number {
  const code = text.charCodeAt(at);
  return code < ASCII_WEIGHTS.length ? (ASCII_WEIGHTS[code] as number) : WEIGHTS.mark;
}

function isBoundary(text: string, at: number): boolean {
  if (at === 0 || at === text.length) return true;
  return weightAt(text, at - 1) !== WEIGHTS.alphanumeric || weightAt(text, at) !== WEIGHTS.alphanumeric;
}

/** Returns the shapes whose number of spaces is wanted, shortest first. */
function byLength(shapes: readonly Shape[], isWanted: (spaces: number) => boolean): SameLength[] {
  const lengths = new Map<number, SameLength>();
  for (const [index, [length, spaces, quotes, marks]] of shapes.entries()) {
    if (!isWanted(spaces)) continue;
    const same = lengths.get(length) ?? { length, shapes: new Map(), highestTally: 0 };
    same.shapes.set(spaces * WEIGHTS.space + quotes * WEIGHTS.quote + marks * WEIGHTS.mark, index);
    lengths.set(length, same);
  }

  const sorted = [...lengths.values()].sort((a, b) => a.length - b.length);
  let highest = 0;
  for (const same of sorted.toReversed()) {
    highest = Math.max(highest, ...same.shapes.keys());
    same.highestTally = highest;
  }
  return sorted;
}

const BEFORE_WORD = /(?:^|[\s"'`=:>→])$/;
const AFTER_WORD = /^(?:$|[\s"'`<@&]|[.,;)\]}](?:$|\s))/;

/** One space does not set off a phrase, since it has such spaces inside it. An indent does. */
const BEFORE_PHRASE = /(?:^|[\n\t"'`=>→]|[:= ] )$/;
const AFTER_PHRASE = /^(?:$|[\n\t"'`<])/;

/**
 * Whether a piece of text is set off from what is around it, as a value is in a setting, a command or a URL. Some shapes
 * are everywhere in ordinary text: that of a passphrase fits any few words. Trying every such piece of a large transcript
 * would take more digests than the vault allows, so the scan falls back on this rule.
 */
function isSetOff(text: string, start: number, end: number, hasSpaces: boolean): boolean {
  const before = text.slice(Math.max(0, start - 2), start);
  const after = text.slice(end, end + 2);
  if (hasSpaces) return BEFORE_PHRASE.test(before) && AFTER_PHRASE.test(after);
  return BEFORE_WORD.test(before) && AFTER_WORD.test(after);
}
