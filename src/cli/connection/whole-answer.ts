import type { IncomingMessage } from "node:http";
import { CUT_SHORT_NOTICE } from "../../protocol/headers.ts";

const NOTICE = Buffer.from(CUT_SHORT_NOTICE);

/** Yields a brokered answer, and throws in place of its last chunk if the vault says that it was cut short. */
export async function* wholeAnswer(reply: IncomingMessage): AsyncGenerator<Buffer> {
  let tail = Buffer.alloc(0);
  for await (const chunk of reply) {
    tail = Buffer.concat([tail, chunk.subarray(-NOTICE.length)]).subarray(-NOTICE.length);
    if (tail.equals(NOTICE)) throw new Error("The answer was cut short.");
    yield chunk;
  }
}
