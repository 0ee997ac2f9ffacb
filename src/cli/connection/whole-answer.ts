import type { IncomingMessage } from "node:http";
import { CUT_SHORT_NOTICE } from "../../protocol/headers.ts";

const NOTICE = Buffer.from(CUT_SHORT_NOTICE);

/** Yields a brokered answer, and throws at its end if it was cut short. A Worker ends such an answer in good order. */
export async function* wholeAnswer(reply: IncomingMessage): AsyncGenerator<Buffer> {
  let tail = Buffer.alloc(0);
  for await (const chunk of reply) {
    tail = Buffer.concat([tail, chunk.subarray(-NOTICE.length)]).subarray(-NOTICE.length);
    yield chunk;
  }
  const wasStreamed = reply.headers["content-length"] === undefined;
  if (wasStreamed && tail.equals(NOTICE)) throw new Error("The answer was cut short.");
}
