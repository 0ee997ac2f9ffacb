// Makes an upstream's response safe to hand to the agent. A service may echo the secret, so it is masked in the headers
// and the body. A body that cannot be searched, such as an archive, is withheld.

import { concatBytes, toHex } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { HOP_BY_HOP, UPSTREAM_HEADER } from "../../protocol/headers.ts";
import { Masker, maskAll, Patterns } from "../../protocol/mask/masker.ts";

/** Unlike `run`, the broker scrubs a secret however short. */
const MIN_SCRUBBED_CHARS = 2;

/** The response headers that never reach the agent. */
const DROPPED_HEADERS = [
  // A browser would apply these to the vault's own origin.
  /^(set-cookie2?|clear-site-data|refresh|alt-svc|strict-transport-security|www-authenticate|content-security-policy.*)$/,
  /^(nel|report(-to|ing-endpoints)|service-worker-.*|access-control-.*)$/,
  // These no longer hold once the body has been scrubbed.
  /^(content-(encoding|md5|digest|range)|accept-ranges|(repr-)?digest)$/,
  // These would speak for the vault, or give orders to a proxy in front of it.
  /^(x-covault-.*|x-accel-.*|x-sendfile)$/,
];

/** The content types of archives, and of character sets in which the secret would be other bytes. */
const OPAQUE_TYPE =
  /^application\/(x-)?(zip|gzip|bzip2?|xz|zstd|brotli|7z-compressed|(vnd\.)?rar)|\+(zip|gzip)|charset="?(utf-?(7|16|32)|ucs|unicode)/i;
/** How gzip, zlib, zip, bzip2, xz, zstd, 7z and UTF-16 begin, in hex. */
const OPAQUE_START =
  /^(1f8b|78(01|9c|da)|504b0304|425a683.3141|fd377a58|28b52ffd|377abcaf|fffe|feff|([2-7].00){4}|(00[2-7].){4})/;

const SNIFFED_BYTES = 8;
const BUFFERED_BYTES = 2 ** 20;

function uninspectable(what: string): VaultError {
  const message = `The upstream's answer is ${what}, which cannot be checked for the secret, so it is withheld.`;
  return new VaultError("upstream_error", message, { reason: "uninspectable" });
}

/** Returns the broker's address for an upstream URL, if it has one. */
export type Relink = (url: string) => string | undefined;

/** A body that is read from the upstream only when asked. */
interface ChunkReader {
  /** Returns a chunk that is not empty, or undefined at the end. */
  read(): Promise<Uint8Array | undefined>;
  cancel(): Promise<void>;
}

/** `onEnd` is called once the upstream's body has ended, failed or been cancelled. */
export async function scrubResponse(
  upstream: Response,
  secret: string,
  relink: Relink,
  onEnd: () => void,
): Promise<Response> {
  const patterns = new Patterns([secret], MIN_SCRUBBED_CHARS);
  const init = { status: upstream.status, headers: safeHeaders(upstream, patterns, secret, relink) };
  const length = Number(upstream.headers.get("Content-Length") ?? Infinity);
  if (!upstream.body || length === 0) {
    onEnd();
    return new Response(null, init);
  }
  try {
    const reader = maskedChunks(decoded(upstream, upstream.body), patterns, onEnd);
    return new Response(await readAhead(reader, bytesToReadAhead(upstream, length)), init);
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
  return new ReadableStream({
    async pull(controller) {
      const chunk = buffered.shift() ?? (await reader.read());
      if (chunk) controller.enqueue(chunk);
      else controller.close();
    },
    cancel: reader.cancel,
  });
}

function safeHeaders({ headers, status }: Response, patterns: Patterns, secret: string, relink: Relink): Headers {
  const mask = (text: string): string => maskHeaderValue(patterns, text);
  // An agent's client takes its token wherever it is led. So links lead only back to the broker, and no redirect is
  // passed on. A URL is masked before it is parsed as well as after, since parsing can encode the secret in a new way.
  const safeLink: Relink = (url) => relink(mask(url));
  const isRedirect = status >= 300 && status < 400;

  const safe = new Headers({ [UPSTREAM_HEADER]: "1" });
  for (const [name, value] of headers) {
    if (isDropped(name) || name.includes(secret.toLowerCase())) continue;
    if (name === "link") {
      const links = relinkAll(value, safeLink);
      if (links !== "") safe.append(name, mask(links));
    } else if (name === "location") {
      const behindBroker = isRedirect ? undefined : safeLink(value);
      if (behindBroker) safe.append(name, mask(behindBroker));
      else safe.append("X-Covault-Location", mask(value));
    } else {
      safe.append(name, mask(value));
    }
  }
  return safe;
}

function isDropped(header: string): boolean {
  return HOP_BY_HOP.test(header) || DROPPED_HEADERS.some((pattern) => pattern.test(header));
}

/** A header's value is one byte to a character. Workers decode it as UTF-8, so any wider character is replaced. */
function maskHeaderValue(patterns: Patterns, value: string): string {
  const bytes = Uint8Array.from(value.replace(/[^\t -\xff]/g, "?"), (char) => char.charCodeAt(0));
  return Array.from(maskAll(patterns, bytes), (byte) => String.fromCharCode(byte)).join("");
}

/** Rewrites a Link header, and drops each link that leads outside the broker. */
function relinkAll(header: string, relink: Relink): string {
  const links: string[] = [];
  for (const link of header.split(/,\s*(?=<)/)) {
    const [, url = "", parameters] = /^<([^>]*)>(.*)$/.exec(link) ?? [];
    const behindBroker = relink(url);
    if (behindBroker) links.push(`<${behindBroker}>${parameters}`);
  }
  return links.join(", ");
}

function decoded(
  { headers, status }: Response,
  body: ReadableStream<Uint8Array<ArrayBuffer>>,
): ReadableStream<Uint8Array> {
  if (status === 206) throw uninspectable("only part of a body");
  if (OPAQUE_TYPE.test(headers.get("Content-Type") ?? "")) {
    throw uninspectable("an archive, or in a wide character set");
  }
  if (!/^(chunked)?$/i.test(headers.get("Transfer-Encoding") ?? "")) {
    throw uninspectable("in an unknown transfer encoding");
  }
  const encoding = headers.get("Content-Encoding")?.toLowerCase().replace(/^x-/, "") || "identity";
  if (encoding === "identity") return body;
  if (encoding === "gzip" || encoding === "deflate") return body.pipeThrough(new DecompressionStream(encoding));
  throw uninspectable("compressed with something other than gzip or deflate");
}

/** Masks a body as it is read. Its first bytes are also checked, in case its content type did not tell the truth. */
function maskedChunks(body: ReadableStream<Uint8Array>, patterns: Patterns, onEnd: () => void): ChunkReader {
  const reader = body.getReader();
  reader.closed.then(onEnd, onEnd);
  const masker = new Masker(patterns);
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

  /** Reads enough of the body to recognise an archive, and refuses one. */
  async function readStart(): Promise<Uint8Array> {
    let start: Uint8Array = new Uint8Array();
    // No archive's signature holds two line feeds, so a short first event of a stream is not held up.
    while (!ended && start.length < SNIFFED_BYTES && !toHex(start).endsWith("0a0a")) {
      start = concatBytes([start, await readRaw()]);
      if (OPAQUE_START.test(toHex(start.subarray(0, SNIFFED_BYTES)))) {
        await cancel();
        throw uninspectable("an archive, or in a wide character set");
      }
    }
    started = true;
    return start;
  }

  async function read(): Promise<Uint8Array | undefined> {
    while (!ended) {
      const chunk = started ? await readRaw() : await readStart();
      const masked = masker.push(chunk);
      const bytes = ended ? concatBytes([masked, masker.end()]) : masked;
      if (bytes.length > 0) return bytes;
    }
    return undefined;
  }
  return { read, cancel };
}
