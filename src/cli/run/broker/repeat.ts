// Sends a call to the vault, and sends it again once the owner has tapped for it, so that the tool sees a slow answer.
import type { IncomingMessage } from "node:http";
import { Readable, type Writable } from "node:stream";
import { buffer } from "node:stream/consumers";
import type { Attempt, TapWaiter } from "../../../client/waiting.ts";
import { APPROVAL_HEADER, UPSTREAM_HEADER } from "../../../protocol/headers.ts";
import type { VaultRequest } from "../../../protocol/wire/requests.ts";
import { waitingFor } from "../../connection/approval.ts";
import { showNotice } from "../notice.ts";
import type { HeldBody } from "./held-body.ts";

export interface Answer {
  reply: IncomingMessage;
  /** The body of a reply that asks for a tap. It is read at once, so that no connection stays open during the wait. */
  refusal?: Buffer;
}

export type WriteBody = (outgoing: Writable) => void;

interface Repeatable {
  send(writeBody: WriteBody): Promise<IncomingMessage>;
  /** A `HeldBody` for one that streams, or else a function that can write the body any number of times. */
  body: HeldBody | WriteBody;
  /** Aborts when the tool hangs up. */
  signal: AbortSignal;
}

/** A tool that retries, or is run again, waits for the same request. Its link is shown only the first time. */
const announced = new Set<number>();

export async function sendAndRepeat(waiter: TapWaiter, { send, body, signal }: Repeatable): Promise<Answer> {
  let isFirst = true;
  async function attempt(): Promise<Attempt<Answer>> {
    const held = typeof body === "function" || !isFirst ? undefined : body;
    const reply = await send(writerOf(body, isFirst));
    isFirst = false;

    const waitsFor = requestIdOf(reply);
    if (waitsFor === undefined) {
      // The answer may be a long stream, which should not keep the copy alive.
      held?.release();
      return { answer: { reply }, waitsFor };
    }
    const answer = { reply, refusal: await buffer(reply) };
    const canRepeat = !held || (await held.isWhole(signal));
    return { answer, waitsFor: canRepeat ? waitsFor : undefined };
  }

  let removeNotice: (() => void) | undefined;
  function onWait(request: VaultRequest): void {
    if (announced.has(request.id)) return;
    announced.add(request.id);
    removeNotice?.();
    removeNotice = showNotice(waitingFor(request));
  }
  return waiter.repeat(attempt, { signal, onWait }).finally(() => removeNotice?.());
}

function writerOf(body: HeldBody | WriteBody, isFirst: boolean): WriteBody {
  if (typeof body === "function") return body;
  if (isFirst) return (outgoing) => body.streamTo(outgoing);
  return (outgoing) => {
    const copy = Readable.from(body.read(), { objectMode: false });
    copy.on("error", (error) => outgoing.destroy(error)).pipe(outgoing);
  };
}

/** The vault takes this header out of a service's answer. It is ignored on one all the same. */
function requestIdOf({ headers }: IncomingMessage): number | undefined {
  const id = String(headers[APPROVAL_HEADER.toLowerCase()]);
  const isFromVault = !(UPSTREAM_HEADER.toLowerCase() in headers);
  return isFromVault && /^\d+$/.test(id) ? Number(id) : undefined;
}
