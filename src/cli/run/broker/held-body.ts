// A copy of a request's body, made as the body streams to the vault, so that the call can be repeated after a tap.
import { randomUUID } from "node:crypto";
import { type FileHandle, open, unlink } from "node:fs/promises";
import type { IncomingMessage } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Writable } from "node:stream";
import { finished } from "node:stream/promises";
import { LIMITS } from "../../../protocol/limits.ts";

const READ_BYTES = 256 * 1024;

export class HeldBody {
  readonly #request: IncomingMessage;
  readonly #mayUseFile: boolean;
  readonly #copier = new Writable({
    write: (chunk, _encoding, done) => {
      // Without its copy, as when the disk is full, the call still goes on. It only cannot be repeated.
      this.#keep(chunk)
        .catch(() => this.release())
        .then(() => done());
    },
  });
  #chunks: Buffer[] = [];
  #file: FileHandle | undefined;
  #size = 0;
  #isReleased = false;

  /** The vault asks about no body over 1 MiB, apart from a git push. So a larger one is kept only with `mayUseFile`. */
  constructor(request: IncomingMessage, mayUseFile: boolean) {
    this.#request = request;
    this.#mayUseFile = mayUseFile;
  }

  /** Sends the body for the first time, and copies it on the way. */
  streamTo(outgoing: Writable): void {
    const isTooLarge = Number(this.#request.headers["content-length"]) > LIMITS.askBodyBytes;
    if (isTooLarge && !this.#mayUseFile) this.release();
    else this.#request.pipe(this.#copier);
    this.#request.pipe(outgoing);
  }

  /** Waits for the end of the body, and says whether all of it was kept. */
  async isWhole(signal: AbortSignal): Promise<boolean> {
    if (!this.#isReleased) await finished(this.#copier, { signal });
    return !this.#isReleased;
  }

  async *read(): AsyncGenerator<Buffer> {
    const file = this.#file;
    if (!file) return yield* this.#chunks;
    for (let position = 0; position < this.#size; ) {
      const { buffer, bytesRead } = await file.read(Buffer.alloc(READ_BYTES), 0, READ_BYTES, position);
      if (bytesRead === 0) throw new Error("The held body is cut short.");
      position += bytesRead;
      yield buffer.subarray(0, bytesRead);
    }
  }

  /** Drops the copy, and keeps no more. */
  release(): void {
    this.#isReleased = true;
    this.#chunks = [];
    this.#file?.close().catch(() => undefined);
    this.#file = undefined;
  }

  async #keep(chunk: Buffer): Promise<void> {
    if (this.#isReleased) return;
    this.#size += chunk.length;
    this.#chunks.push(chunk);
    if (this.#size <= LIMITS.askBodyBytes) return;
    if (!this.#mayUseFile) return this.release();

    this.#file ??= await openUnlinkedFile();
    // The call may have ended while the file was being opened.
    if (this.#isReleased) return this.release();
    await this.#file.appendFile(Buffer.concat(this.#chunks.splice(0)));
  }
}

/** The file has lost its name before anything is written to it, so nothing is left behind however the run ends. */
async function openUnlinkedFile(): Promise<FileHandle> {
  const path = join(tmpdir(), `covault-${randomUUID()}`);
  const file = await open(path, "wx+", 0o600);
  try {
    await unlink(path);
    return file;
  } catch (error) {
    await file.close();
    throw error;
  }
}
