// Makes an upstream's response safe to hand to the agent. A service may echo the secret, so it is masked in the headers
// and the body. A body that cannot be searched is withheld, unless it is a git pack or the entry allows archives.

import { concatBytes, toHex, toUtf8 } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { CUT_SHORT_NOTICE } from "../../protocol/headers.ts";
import { Masker, Patterns } from "../../protocol/mask/masker.ts";
import { type DataBand, type Filter, GitMasker, UNFILTERED } from "./git-masker.ts";
import { type Relink, responseHeaders } from "./headers.ts";

/** Unlike `run`, the broker scrubs a secret however short. */
const MIN_SCRUBBED_CHARS = 2;

const ARCHIVE_TYPE = /^application\/(x-)?(zip|gzip|bzip2?|xz|zstd|brotli|7z-compressed|(vnd\.)?rar)|\+(zip|gzip)/i;
/** How gzip, zlib, zip, bzip2, xz, zstd and 7z begin, in hex. */
const ARCHIVE_START = /^(1f8b|78(01|9c|da)|504b0304|425a683.3141|fd377a58|28b52ffd|377abcaf)/;

/** The character sets in which the secret would be other bytes, and how UTF-16 begins. */
const WIDE_TYPE = /charset="?(utf-?(7|16|32)|ucs|unicode)/i;
const WIDE_START = /^(fffe|feff|([2-7].00){4}|(00[2-7].){4})/;

const DATA_BAND_OF_GIT_TYPE = new Map<string | null, DataBand>([
  ["application/x-git-upload-pack-result", "pack"],
  ["application/x-git-receive-pack-result", "report"],
  ["application/x-git-upload-pack-advertisement", "none"],
  ["application/x-git-receive-pack-advertisement", "none"],
]);

const SNIFFED_BYTES = 8;
const BUFFERED_BYTES = 2 ** 20;

function uninspectable(what: string): VaultError {
  const message = `The upstream's answer is ${what}, which cannot be checked for the secret, so it is withheld.`;
  return new VaultError("upstream_error", message, { reason: "uninspectable" });
}

function archiveWithheld(): VaultError {
  const message =
    "The upstream's answer is an archive, which cannot be checked for the secret, so it is withheld. The vault's owner can allow archives.";
  return new VaultError("upstream_error", message, { reason: "uninspectable" });
}

/** A body that is read from the upstream only when asked. */
interface ChunkReader {
  /** Returns a chunk that is not empty, or undefined at the end. */
  read(): Promise<Uint8Array | undefined>;
  cancel(): Promise<void>;
}

export interface ScrubOptions {
  secrets: readonly string[];
  relink: Relink;
  /** Whether an archive may pass, unscrubbed. */
  archives: boolean;
  /** Whether the request was one of git's. */
  isGit: boolean;
  isHead: boolean;
  /** Called once the upstream's body has ended, failed or been cancelled. */
  onEnd(): void;
}

export async function scrubResponse(upstream: Response, options: ScrubOptions): Promise<Response> {
  const { secrets, relink, onEnd } = options;
  const patterns = new Patterns(secrets, MIN_SCRUBBED_CHARS);
  const headers = responseHeaders(upstream, { secrets, patterns, relink });
  const init = { status: upstream.status, headers };
  const length = Number(upstream.headers.get("Content-Length") ?? Infinity);
  // A client asks with HEAD to learn how large a file is.
  if (options.isHead && Number.isSafeInteger(length)) headers.set("Content-Length", String(length));
  if (!upstream.body || length === 0 || options.isHead) {
    onEnd();
    return new Response(null, init);
  }
  try {
    const dataBand = options.isGit ? DATA_BAND_OF_GIT_TYPE.get(upstream.headers.get("Content-Type")) : undefined;
    const masker = dataBand ? new GitMasker(patterns, dataBand) : new Masker(patterns);
    const reader = maskedChunks(decoded(upstream, upstream.body, options), masker, options);
    const body = await readAhead(reader, bytesToReadAhead(upstream, length));
    if (body instanceof Uint8Array) headers.set("Content-Length", String(body.length));
    return new Response(body, init);
  } catch (error) {
    if (!upstream.body.locked) await upstream.body.cancel().catch(() => undefined);
    throw error;
  }
}

/** Once the headers have gone out, a problem can no longer be a 502. So some of the body is read before they do. */
function bytesToReadAhead({ headers }: Response, length: number): number {
  // The first event of a stream may be a long time coming, and the agent should have its headers meanwhile.
  if (/^text\/event-stream/i.test(headers.get("Content-Type") ?? "")) return 0;
  return length <= BUFFERED_BYTES ? BUFFERED_BYTES : 1;
}

/** Reads at least `bytes` now. Returns the whole body if it ended by then, and otherwise a stream of it. */
async function readAhead(reader: ChunkReader, bytes: number): Promise<BodyInit> {
  const buffered: Uint8Array[] = [];
  let size = 0;
  while (size < bytes) {
    const chunk = await reader.read();
    if (!chunk) return concatBytes(buffered);
    buffered.push(chunk);
    size += chunk.length;
  }
  let failure: unknown;
  return new ReadableStream({
    async pull(controller) {
      if (failure) throw failure;
      try {
        const chunk = buffered.shift() ?? (await reader.read());
        if (chunk) controller.enqueue(chunk);
        else controller.close();
      } catch (error) {
        // A Worker cannot break off an answer that has begun: it ends in good order. So the body itself must say so.
        failure = error;
        controller.enqueue(toUtf8(CUT_SHORT_NOTICE));
      }
    },
    cancel: reader.cancel,
  });
}

function decoded(
  { headers, status }: Response,
  body: ReadableStream<Uint8Array<ArrayBuffer>>,
  { archives }: ScrubOptions,
): ReadableStream<Uint8Array> {
  if (status === 206) throw uninspectable("only part of a body");
  const type = headers.get("Content-Type") ?? "";
  if (WIDE_TYPE.test(type)) throw uninspectable("in a wide character set");
  if (ARCHIVE_TYPE.test(type) && !archives) throw archiveWithheld();
  if (!/^(chunked)?$/i.test(headers.get("Transfer-Encoding") ?? "")) {
    throw uninspectable("in an unknown transfer encoding");
  }
  const encoding = headers.get("Content-Encoding")?.toLowerCase().replace(/^x-/, "") || "identity";
  if (encoding === "identity") return body;
  if (encoding === "gzip" || encoding === "deflate") return body.pipeThrough(new DecompressionStream(encoding));
  throw uninspectable("compressed with something other than gzip or deflate");
}

/** Masks a body as it is read. Its first bytes are also checked, in case its content type did not tell the truth. */
function maskedChunks(
  body: ReadableStream<Uint8Array>,
  masker: Filter,
  { archives, onEnd }: ScrubOptions,
): ChunkReader {
  const reader = body.getReader();
  reader.closed.then(onEnd, onEnd);
  let filter = masker;
  const cancel = (): Promise<void> => reader.cancel().catch(() => undefined);
  let started = false;
  let ended = false;

  async function readRaw(): Promise<Uint8Array> {
    try {
      const { done, value } = await reader.read();
      ended = done;
      return value ?? new Uint8Array();
    } catch {
      throw uninspectable("cut short or damaged");
    }
  }

  /** Reads enough of the body to recognise an archive, which then either passes whole or is refused. */
  async function readStart(): Promise<Uint8Array> {
    let start: Uint8Array = new Uint8Array();
    // No archive's signature holds two line feeds, so a short first event of a stream is not held up.
    while (!ended && start.length < SNIFFED_BYTES && !toHex(start).endsWith("0a0a")) {
      start = concatBytes([start, await readRaw()]);
      const signature = toHex(start.subarray(0, SNIFFED_BYTES));
      const isArchive = ARCHIVE_START.test(signature);
      if (isArchive && archives) {
        filter = UNFILTERED;
      } else if (isArchive || WIDE_START.test(signature)) {
        await cancel();
        throw isArchive ? archiveWithheld() : uninspectable("in a wide character set");
      }
    }
    started = true;
    return start;
  }

  async function read(): Promise<Uint8Array | undefined> {
    while (!ended) {
      const chunk = started ? await readRaw() : await readStart();
      const masked = filter.push(chunk);
      const bytes = ended ? concatBytes([masked, filter.end()]) : masked;
      if (bytes.length > 0) return bytes;
    }
    return undefined;
  }
  return { read, cancel };
}
