// Asks the vault about candidates, in batches of salted digests, and keeps the places of those that match.
import { hash, randomBytes } from "node:crypto";
import type { Client } from "../../client/client.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { DIGEST_BYTES, digestInput, type Shape } from "../../protocol/scan.ts";
import type { ScanMatches } from "../../protocol/wire/scan.ts";
import { blocksOf } from "./blocks.ts";
import { type Candidate, CandidateFinder } from "./candidates.ts";

type Match = ScanMatches["matches"][number];

export interface Finding extends Omit<Match, "digest"> {
  file: string;
  line: number;
}

interface Place {
  digest: string;
  file: string;
  line: number;
}

interface Tuning {
  /** How many digests are sent before the commonest shapes are narrowed. */
  generousDigests?: number;
  blockChars?: number;
}

const GENEROUS_DIGESTS = LIMITS.scanDigestsPerHour / 10;
/** A batch is sent once this many places wait for an answer. */
const BATCH_PLACES = 10_000;
/** The table of digests that missed takes eight bytes for each of these. */
const MISS_SLOTS = 2 ** 20;

export class Scanner {
  digestsSent = 0;
  readonly #client: Pick<Client, "scanMatches">;
  readonly #finder: CandidateFinder;
  readonly #tuning: Tuning;
  readonly #salt = randomBytes(16).toString("base64url");
  /** A digest takes the slot of any earlier one, which at worst is then sent again. */
  readonly #misses = new BigUint64Array(MISS_SLOTS);
  readonly #matches = new Map<string, Match[]>();
  readonly #findings = new Map<string, Finding>();
  readonly #digestsByShape: number[];
  readonly #unsent = new Set<string>();
  #waiting: Place[] = [];

  constructor(client: Pick<Client, "scanMatches">, shapes: readonly Shape[], tuning: Tuning = {}) {
    this.#client = client;
    this.#finder = new CandidateFinder(shapes);
    this.#tuning = tuning;
    this.#digestsByShape = shapes.map(() => 0);
  }

  /** How many shapes turned out too common to be looked for everywhere. */
  get narrowedShapes(): number {
    return this.#finder.narrowed.size;
  }

  /** Returns what the vault has confirmed so far, by file and line. */
  findings(): Finding[] {
    return [...this.#findings.values()].sort((a, b) => a.file.localeCompare(b.file) || a.line - b.line);
  }

  /** Call `flush` after the last file. */
  async scan(file: string, chunks: AsyncIterable<Uint8Array>): Promise<void> {
    for await (const block of blocksOf(chunks, this.#finder.overlap, this.#tuning.blockChars)) {
      this.#finder.search(block, (candidate) => this.#consider(file, candidate));
      if (this.#waiting.length >= BATCH_PLACES) await this.flush();
    }
  }

  /** Asks about every candidate that is still waiting. */
  async flush(): Promise<void> {
    const unsent = [...this.#unsent];
    try {
      for (let at = 0; at < unsent.length; at += LIMITS.scanDigestsPerRequest) {
        await this.#ask(unsent.slice(at, at + LIMITS.scanDigestsPerRequest));
      }
    } finally {
      // If a later request fails, the answers to the earlier ones still count.
      for (const place of this.#waiting) this.#keepIfMatched(place);
      this.#waiting = [];
      this.#unsent.clear();
    }
    this.#narrowCommonShapes();
  }

  #consider(file: string, { text, line, shape }: Candidate): void {
    const digest = hash("sha256", digestInput(this.#salt, text)).slice(0, 2 * DIGEST_BYTES);
    if (this.#misses[slotOf(digest)] === numberOf(digest)) return;

    this.#waiting.push({ digest, file, line });
    if (this.#matches.has(digest) || this.#unsent.has(digest)) return;
    this.#unsent.add(digest);
    this.#digestsByShape[shape] = (this.#digestsByShape[shape] ?? 0) + 1;
  }

  async #ask(digests: readonly string[]): Promise<void> {
    const { matches } = await this.#client.scanMatches({ digest_salt: this.#salt, digests: digests.join("") });
    this.digestsSent += digests.length;
    // Several fields may hold the same value.
    for (const match of matches) this.#matches.set(match.digest, [...(this.#matches.get(match.digest) ?? []), match]);
    for (const digest of digests) {
      if (!this.#matches.has(digest)) this.#misses[slotOf(digest)] = numberOf(digest);
    }
  }

  #keepIfMatched({ digest, file, line }: Place): void {
    for (const { entry_id, entry_name, field } of this.#matches.get(digest) ?? []) {
      this.#findings.set(JSON.stringify([file, line, entry_id, field]), { file, line, entry_id, entry_name, field });
    }
  }

  /** Once the generous part of the allowance is spent, narrows each shape that has taken more than its share of it. */
  #narrowCommonShapes(): void {
    const { generousDigests = GENEROUS_DIGESTS } = this.#tuning;
    if (this.digestsSent < generousDigests) return;
    const share = generousDigests / this.#digestsByShape.length;
    for (const [shape, digests] of this.#digestsByShape.entries()) {
      if (digests > share) this.#finder.narrowed.add(shape);
    }
  }
}

function slotOf(digest: string): number {
  return Number.parseInt(digest.slice(0, 8), 16) % MISS_SLOTS;
}

function numberOf(digest: string): bigint {
  return BigInt(`0x${digest}`);
}
