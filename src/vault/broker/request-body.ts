// The body of a brokered call. Its start is read before the call is authorised, because an agent can hold a body back
// for as long as it likes. Most bodies end within that start. The rest of a longer one is checked as it streams.

import { type Bytes, concatBytes } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { kindsOf } from "./parameters.ts";

/** A compressed body is unpacked only this far, so that it costs about what a plain one of its size does. */
const MAX_INFLATION = 20;
const ALWAYS_INFLATED_BYTES = 64 * 1024;
const MAX_INFLATED_BYTES = 4 * LIMITS.askBodyBytes;

export interface RequestBody {
  /** The whole body, unless there is a `rest`. */
  start: Bytes;
  rest?: ReadableStream<Uint8Array>;
}

/** Returns undefined for a call that has no body. */
export async function readStart({ method, headers, body }: Request): Promise<RequestBody | undefined> {
  const declaresBody = Number(headers.get("Content-Length")) > 0 || headers.has("Transfer-Encoding");
  if (method === "GET" || method === "HEAD") {
    // A Worker's `fetch` cannot send such a body, and the request would mean something else without it.
    if (declaresBody) throw new VaultError("bad_request", `The broker cannot send a body with ${method}. Use POST.`);
    return undefined;
  }
  if (!declaresBody && !["POST", "PUT", "PATCH"].includes(method)) return undefined;

  // A body of unknown length may be live, as audio is. Unless its type is one that the vault reads, it is not held up.
  const type = headers.get("Content-Type");
  const isRead = type !== null && (kindsOf(headers).length > 0 || type.startsWith("application/x-git-"));
  const mayBeLive = !headers.has("Content-Length") && !isRead;
  return readMore({ start: new Uint8Array(), rest: body ?? undefined }, mayBeLive ? 0 : LIMITS.askBodyBytes);
}

/** Reads on until the body has ended, or its start is longer than `limit`. */
export async function readMore({ start, rest }: RequestBody, limit: number): Promise<RequestBody> {
  if (!rest) return { start };
  const { bytes, hasEnded } = await readUpTo(rest, limit - start.length).catch(() => Promise.reject(endedEarly()));
  return { start: concatBytes([start, bytes]), rest: hasEnded ? undefined : rest };
}

/** Stops once it has more than `limit` bytes, and leaves the stream for another reader. */
async function readUpTo(
  stream: ReadableStream<Uint8Array>,
  limit: number,
): Promise<{ bytes: Bytes; hasEnded: boolean }> {
  const reader = stream.getReader();
  const pieces: Uint8Array[] = [];
  let size = 0;
  while (size <= limit) {
    const { done, value } = await reader.read();
    if (done) return { bytes: concatBytes(pieces), hasEnded: true };
    pieces.push(value);
    size += value.length;
  }
  reader.releaseLock();
  return { bytes: concatBytes(pieces), hasEnded: false };
}

/**
 * Returns a body as the service will read it, with headers to match. One that cannot be unpacked whole is returned as it
 * is, and its Content-Encoding then tells each reader that it cannot be sure.
 */
export async function unpacked(body: Bytes, headers: Headers): Promise<{ body: Bytes; headers: Headers }> {
  const format = headers.get("Content-Encoding")?.toLowerCase().replace(/^x-/, "");
  if (format !== "gzip" && format !== "deflate") return { body, headers };

  const inflated = new Blob([body]).stream().pipeThrough(new DecompressionStream(format));
  const limit = Math.min(ALWAYS_INFLATED_BYTES + body.length * MAX_INFLATION, MAX_INFLATED_BYTES);
  const read = await readUpTo(inflated, limit).catch(() => undefined);
  if (read?.hasEnded === false) await inflated.cancel().catch(() => undefined);
  if (!read?.hasEnded) return { body, headers };

  const plainHeaders = new Headers(headers);
  plainHeaders.delete("Content-Encoding");
  return { body: read.bytes, headers: plainHeaders };
}

export interface StreamChecks {
  /** Returns what may be sent of a piece, or throws. It is called with undefined at the end, for what it has held back. */
  filter(piece: Uint8Array | undefined): Uint8Array;
  /** Each further piece, and the body's end, is sent only if this returns. */
  beforePiece(isLast: boolean): Promise<void>;
  /** The length that the request declared. With its last byte, the service takes the body to have ended. */
  length: number;
  /** Must abort the call. If a body merely fails, a Worker ends the request in good order, as if it were whole. */
  onRefusal(reason: unknown): void;
}

export function checkedStream(
  start: Bytes,
  rest: ReadableStream<Uint8Array>,
  checks: StreamChecks,
): ReadableStream<Uint8Array> {
  const first = checks.filter(start);
  const reader = rest.getReader();
  let received = start.length;

  async function sendNext(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    const { done, value } = await reader.read().catch(() => Promise.reject(endedEarly()));
    const piece = checks.filter(value);
    received += value?.length ?? 0;
    await checks.beforePiece(done || received >= checks.length);
    if (piece.length > 0) controller.enqueue(piece);
    if (done) controller.close();
    else if (piece.length === 0) await sendNext(controller);
  }

  return new ReadableStream({
    start(controller) {
      if (first.length > 0) controller.enqueue(first);
    },
    pull: (controller) =>
      sendNext(controller).catch((error) => {
        reader.releaseLock();
        checks.onRefusal(error);
        throw error;
      }),
    cancel: (reason) => reader.cancel(reason),
  });
}

function endedEarly(): VaultError {
  return new VaultError("bad_request", "The body ended early. Send the request again.");
}
