// Makes an upstream's response safe to hand to the agent from the vault's origin.
import { VaultError } from "../../protocol/errors.ts";
import { HOP_BY_HOP, UPSTREAM_HEADER } from "../../protocol/headers.ts";
import { Masker, maskAll, Patterns } from "../../protocol/mask.ts";

/** Unlike `run`, the broker scrubs a secret however short. */
const MIN_SCRUBBED_CHARS = 2;

/** What a browser would apply to the vault's origin, and what no longer holds for a scrubbed body. */
const DROPPED =
  /^(set-cookie2?|clear-site-data|refresh|alt-svc|strict-transport-security|www-authenticate|nel|report(-to|ing-endpoints)|service-worker-.*|access-control-.*|content-(encoding|security-policy.*|md5|digest|range)|accept-ranges|(repr-)?digest|x-covault-.*|x-accel-.*|x-sendfile)$/;

const OPAQUE_TYPE =
  /^application\/(x-)?(zip|gzip|bzip2?|xz|zstd|brotli|7z-compressed|(vnd\.)?rar)|\+(zip|gzip)|charset="?(utf-?(7|16|32)|ucs|unicode)/i;
/** How gzip, zip, bzip2, xz, zstd, 7z and UTF-16 begin, in hex. */
const OPAQUE_START = /^(1f8b|504b0304|425a683.3141|fd377a58|28b52ffd|377abcaf|fffe|feff|([2-7].00){4}|(00[2-7].){4})/;

function uninspectable(what: string): VaultError {
  return new VaultError(
    "upstream_error",
    `The upstream's answer is ${what}, which cannot be checked for the secret, so it is withheld.`,
    {
      reason: "uninspectable",
    },
  );
}

export async function scrubbed(upstream: Response, secret: string): Promise<Response> {
  const patterns = new Patterns([secret], MIN_SCRUBBED_CHARS);
  const init = { status: upstream.status, headers: safeHeaders(upstream, patterns, secret) };
  if (!upstream.body) return new Response(null, init);
  try {
    return new Response(await maskedStream(decoded(upstream, upstream.body), patterns, upstream.headers), init);
  } catch (error) {
    if (!upstream.body.locked) await upstream.body.cancel().catch(() => undefined);
    throw error instanceof VaultError ? error : uninspectable("cut short or damaged");
  }
}

function safeHeaders({ headers, status }: Response, patterns: Patterns, secret: string): Headers {
  const mask = (text: string): string => {
    // A header's value is bytes, but Workers decode it as UTF-8.
    const bytes = Uint8Array.from(text.replace(/[^\t -\xff]/g, "?"), (char) => char.charCodeAt(0));
    return Array.from(maskAll(patterns, bytes), (byte) => String.fromCharCode(byte)).join("");
  };
  const safe = new Headers({ [UPSTREAM_HEADER]: "1" });
  for (const [name, value] of headers) {
    if (HOP_BY_HOP.test(name) || DROPPED.test(name) || name.includes(secret.toLowerCase())) continue;
    // The agent's client would follow a redirect, and take its token along.
    const redirect = name === "location" && status >= 300 && status < 400;
    safe.append(redirect ? "X-Covault-Location" : name, mask(value));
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

/** Holds one chunk at a time, and reads the next only when the agent has taken it. */
async function maskedStream(
  body: ReadableStream<Uint8Array>,
  patterns: Patterns,
  headers: Headers,
): Promise<ReadableStream<Uint8Array>> {
  const reader = body.getReader();
  const masker = new Masker(patterns);
  // The first event of a stream may be a long time coming, and the agent should have its headers meanwhile.
  let ahead: ReadableStreamReadResult<Uint8Array> | undefined = /^text\/event-stream/i.test(
    headers.get("Content-Type") ?? "",
  )
    ? undefined
    : await reader.read();
  const start = Array.from(ahead?.value?.subarray(0, 8) ?? [], (byte) => byte.toString(16).padStart(2, "0")).join("");
  if (OPAQUE_START.test(start)) {
    await reader.cancel();
    throw uninspectable("an archive, or in a wide character set");
  }
  const next = (): Promise<ReadableStreamReadResult<Uint8Array>> =>
    reader.read().catch(() => Promise.reject(uninspectable("cut short or damaged")));
  return new ReadableStream({
    async pull(controller) {
      for (;;) {
        const { done, value } = await (ahead ?? next());
        ahead = undefined;
        const bytes = done ? masker.end() : masker.push(value);
        if (bytes.length > 0) controller.enqueue(bytes);
        if (done) controller.close();
        if (done || bytes.length > 0) return;
      }
    },
    cancel: () => reader.cancel(),
  });
}
