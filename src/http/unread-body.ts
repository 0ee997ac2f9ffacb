// A host drops a connection whose request body was left unread, and the caller's next request on it fails. workerd also
// strips `Connection: close`, so the close cannot be announced. Every host therefore reads and discards what is left of
// a body before it answers.

import { LIMITS } from "../protocol/limits.ts";

/** This is above the largest body that a route takes, so that one which is somewhat too large gets a clean 413. */
const MAX_DISCARDED_BYTES = 2 * LIMITS.importBytes;
/** The longest wait for the next piece of a body, and for all of it. */
const MAX_STALL_MS = 1000;
const MAX_WAIT_MS = 5000;

/** It keeps none of the body, gives up on one that is too large or too slow, and never throws. */
export async function discardUnreadBody({ body, headers }: Request): Promise<void> {
  // A locked body has been read to its end, or is on its way to a brokered service.
  if (!body || body.locked) return;
  if (Number(headers.get("Content-Length")) > MAX_DISCARDED_BYTES) return;

  const reader = body.getReader();
  const deadline = performance.now() + MAX_WAIT_MS;
  let discarded = 0;
  while (discarded <= MAX_DISCARDED_BYTES && performance.now() < deadline) {
    const piece = await nextPiece(reader);
    if (!piece) return;
    discarded += piece.length;
  }
}

/** Returns undefined if the body has ended, failed or stalled. */
function nextPiece(reader: ReadableStreamDefaultReader<Uint8Array>): Promise<Uint8Array | undefined> {
  return new Promise((resolve) => {
    const timer = setTimeout(() => resolve(undefined), MAX_STALL_MS);
    reader
      .read()
      .then(({ value }) => resolve(value))
      .catch(() => resolve(undefined))
      .finally(() => clearTimeout(timer));
  });
}
