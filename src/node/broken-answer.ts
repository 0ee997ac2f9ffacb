// A service may break off its answer at any time, which is no fault of the vault's. Left to itself, the HTTP adapter would
// log a stack trace, and destroy the connection along with what it had yet to send.

import type { Socket } from "node:net";
import { UPSTREAM_HEADER } from "../protocol/headers.ts";

/** If a streamed answer of the broker's fails, `socket` sends what it has and closes, with the answer unfinished. */
export function hangUpIfBroken(response: Response, socket: Socket): Response {
  const { body, headers, status } = response;
  if (!body || !headers.has(UPSTREAM_HEADER) || headers.has("Content-Length")) return response;

  const reader = body.getReader();
  async function pull(controller: ReadableStreamDefaultController): Promise<void> {
    const chunk = await reader.read().catch(() => undefined);
    // After a failure the stream is left open, until the adapter sees the socket close and cancels it.
    if (!chunk) setImmediate(() => socket.destroySoon());
    else if (chunk.done) controller.close();
    else controller.enqueue(chunk.value);
  }
  const cancel = (): Promise<void> => reader.cancel().catch(() => undefined);

  // Nothing is read ahead, so every chunk before a failure has been handed to the adapter by then.
  return new Response(new ReadableStream({ pull, cancel }, { highWaterMark: 0 }), { status, headers });
}
