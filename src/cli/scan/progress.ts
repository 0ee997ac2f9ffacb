// Counts what a scan has read, and shows that on stderr.
import { note } from "../framework/output.ts";

/** A terminal has one line that is drawn again and again. A log gets a new line, so less often. */
const TERMINAL_INTERVAL_MS = 200;
const LOG_INTERVAL_MS = 5000;
const ERASE_LINE = "\r\x1b[K";

export class Progress {
  files = 0;
  #bytes = 0;
  #shownAt = performance.now();

  /** Passes the chunks on, and counts them. */
  async *watch(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunks) {
      yield chunk;
      this.#bytes += chunk.length;
      this.#showIfDue();
    }
    this.files++;
  }

  /** As in "12 files (3.4 MB)". */
  describe(): string {
    const size = this.#bytes < 1e6 ? `${Math.ceil(this.#bytes / 1e3)} kB` : `${(this.#bytes / 1e6).toFixed(1)} MB`;
    return `${counted(this.files, "file")} (${size})`;
  }

  /** Makes way for other output. */
  erase(): void {
    if (process.stderr.isTTY) process.stderr.write(ERASE_LINE);
  }

  #showIfDue(): void {
    const { isTTY } = process.stderr;
    if (performance.now() - this.#shownAt < (isTTY ? TERMINAL_INTERVAL_MS : LOG_INTERVAL_MS)) return;
    this.#shownAt = performance.now();
    if (isTTY) process.stderr.write(`${ERASE_LINE}covault: ${this.describe()} so far`);
    else note(`${this.describe()} so far`);
  }
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
