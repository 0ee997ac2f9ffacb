// Makes an upstream's response safe to hand to the agent from the vault's origin.
import { concatBytes, toHex } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { HOP_BY_HOP, UPSTREAM_HEADER } from "../../protocol/headers.ts";
import { Masker, maskAll, Patterns } from "../../protocol/mask/masker.ts";

/** Unlike `run`, the broker scrubs a secret however short. */
const MIN_SCRUBBED_CHARS = 2;

/** What a browser would apply to the vault's origin, and what no longer holds for a scrubbed body. */
const DROPPED =
  /^(set-cookie2?|clear-site-data|refresh|alt-svc|strict-transport-security|www-authenticate|nel|report(-to|ing-endpoints)|service-worker-.*|access-control-.*|content-(encoding|security-policy.*|md5|digest|range)|accept-ranges|(repr-)?digest|x-covault-.*|x-accel-.*|x-sendfile)$/;

const OPAQUE_TYPE =
  /^application\/(x-)?(zip|gzip|bzip2?|xz|zstd|brotli|7z-compressed|(vnd\.)?rar)|\+(zip|gzip)|charset="?(utf-?(7|16|32)|ucs|unicode)/i;
/** How gzip, zlib, zip, bzip2, xz, zstd, 7z and UTF-16 begin, in hex. */
const OPAQUE_START =
  /^(1f8b|78(01|9c|da)|504b0304|425a683.3141|fd377a58|28b52ffd|377abcaf|fffe|feff|([2-7].00){4}|(00[2-7].){4})/;

const SNIFFED_BYTES = 8;
const BUFFERED_BYTES = 2 ** 20;

function uninspectable(what: string): VaultError {
  return new VaultError(
    "upstream_error",
    `The upstream's answer is ${what}, which cannot be checked for the secret, so it is withheld.`,
    {
      reason: "uninspectable",
    },
  );
}

/** Gives the broker's address for an upstream URL, if it has one. */
export type Relink = (url: string) => string | undefined;

export async function scrubbed(upstream: Response, secret: string, relink: Relink): Promise<Response> {
  const patterns = new Patterns([secret], MIN_SCRUBBED_CHARS);
  const init = { status: upstream.status, headers: safeHeaders(upstream, patterns, secret, relink) };
  const length = Number(upstream.headers.get("Content-Length") ?? Infinity);
  if (!upstream.body || length === 0) return new Response(null, init);
  try {
    const next = maskedChunks(decoded(upstream, upstream.body), patterns);
    // The first event of a stream may be a long time coming, and the agent should have its headers meanwhile. Of any
    // other body the start is read now, and all of a small one, so that a refusal or a cut can still be a 502.
    const isEvents = /^text\/event-stream/i.test(upstream.headers.get("Content-Type") ?? "");
    const wanted = isEvents ? 0 : length <= BUFFERED_BYTES ? BUFFERED_BYTES : 1;
    const ahead: Uint8Array[] = [];
    for (let size = 0; size < wanted; size += ahead.at(-1)?.length ?? 0) {
      const chunk = await next.read();
      if (!chunk) return new Response(concatBytes(ahead), init);
      ahead.push(chunk);
    }
    const body = new ReadableStream({
      async pull(controller) {
        const chunk = ahead.shift() ?? (await next.read());
        if (chunk) controller.enqueue(chunk);
        else controller.close();
      },
      cancel: next.cancel,
    });
    return new Response(body, init);
  } catch (error) {
    if (!upstream.body.locked) await upstream.body.cancel().catch(() => undefined);
    throw error;
  }
}

function safeHeaders({ headers, status }: Response, patterns: Patterns, secret: string, relink: Relink): Headers {
  const mask = (text: string): string => {
    // A header's value is bytes, but Workers decode it as UTF-8.
    const bytes = Uint8Array.from(text.replace(/[^\t -\xff]/g, "?"), (char) => char.charCodeAt(0));
    return Array.from(maskAll(patterns, bytes), (byte) => String.fromCharCode(byte)).join("");
  };
  const safe = new Headers({ [UPSTREAM_HEADER]: "1" });
  for (const [name, value] of headers) {
    if (HOP_BY_HOP.test(name) || DROPPED.test(name) || name.includes(secret.toLowerCase())) continue;
    // The agent's client takes its token wherever it is led, so it is led only back to the broker, and by no redirect.
    // Masked before it is parsed too, since parsing can spell the secret in a new way.
    if (name === "link") {
      const links = value.split(/,\s*(?=<)/).flatMap((link) => {
        const [, url = "", parameters] = /^<([^>]*)>(.*)$/.exec(link) ?? [];
        const here = relink(mask(url));
        return here ? `<${here}>${parameters}` : [];
      });
      if (links.length > 0) safe.append(name, mask(links.join(", ")));
    } else if (name === "location") {
      const here = status >= 300 && status < 400 ? undefined : relink(mask(value));
      safe.append(here ? name : "X-Covault-Location", mask(here ?? value));
    } else safe.append(name, mask(value));
  }
  return safe;
}

function decoded(
  { headers, status }: Response,
  body: ReadableStream<Uint8Array<ArrayBuffer>>,
): ReadableStream<Uint8Array> {
  if (status === 206) throw uninspectable("only part of a body");
  if (OPAQUE_TYPE.test(headers.get("Content-Type") ?? ""))
    throw uninspectable("an archive, or in a wide character set");
  if (!/^(chunked)?$/i.test(headers.get("Transfer-Encoding") ?? ""))
    throw uninspectable("in an unknown transfer encoding");
  const encoding = headers.get("Content-Encoding")?.toLowerCase().replace(/^x-/, "") || "identity";
  if (encoding === "identity") return body;
  if (encoding === "gzip" || encoding === "deflate") return body.pipeThrough(new DecompressionStream(encoding));
  throw uninspectable("compressed with something other than gzip or deflate");
}

/** Reads from the upstream only when asked. `read` gives no empty chunk, and undefined at the end. */
function maskedChunks(
  body: ReadableStream<Uint8Array>,
  patterns: Patterns,
): { read(): Promise<Uint8Array | undefined>; cancel(): Promise<void> } {
  const reader = body.getReader();
  const masker = new Masker(patterns);
  const cancel = (): Promise<void> => reader.cancel().catch(() => undefined);
  let start: Uint8Array | undefined = new Uint8Array();
  let ended = false;
  async function read(): Promise<Uint8Array | undefined> {
    while (!ended) {
      const { done, value = new Uint8Array() } = await reader
        .read()
        .catch(() => Promise.reject(uninspectable("cut short or damaged")));
      ended = done;
      const chunk: Uint8Array = start ? concatBytes([start, value]) : value;
      if (start && OPAQUE_START.test(toHex(chunk.subarray(0, SNIFFED_BYTES)))) {
        await cancel();
        throw uninspectable("an archive, or in a wide character set");
      }
      // No signature holds two line feeds, so a short first event is not held up.
      const tooShort: boolean =
        start !== undefined && chunk.length < SNIFFED_BYTES && !done && !toHex(chunk).endsWith("0a0a");
      start = tooShort ? chunk : undefined;
      if (tooShort) continue;
      const bytes = done ? concatBytes([masker.push(chunk), masker.end()]) : masker.push(chunk);
      if (bytes.length > 0) return bytes;
    }
    return undefined;
  }
  return { read, cancel };
}
