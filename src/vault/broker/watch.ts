// Ends a brokered call that should not go on. A call can stream for hours, long after the checks at its start.

import { LIFETIMES } from "../../protocol/limits.ts";
import { requireGrantStands } from "../requests/calls.ts";
import { type BrokeredEntry, requireStillAllowed, requireUnchanged } from "./entry.ts";

/** This is as long as the SDKs of language models wait for an answer that is not streamed. */
const FIRST_BYTE_TIMEOUT_MS = 600_000;
const TICK_MS = 1000;

export interface Watch {
  /** Aborts when the agent hangs up, when the answer does not begin in time, or when the agent loses its access. */
  signal: AbortSignal;
  /** Call this before sending more of a body. It throws if the call would no longer be let through as it was. */
  beforePiece(isLast: boolean): Promise<void>;
  answerHasBegun(): void;
  abort(reason: unknown): void;
  /** Call this when the call is over, however it ended. */
  stop(): void;
}

interface Watched {
  hangUp: AbortSignal;
  /** Whether some of the call's body is still to come. */
  isSending: boolean;
  /** The request that granted the call, if it needed a tap. */
  grantId: number | undefined;
}

export function watchCall(found: BrokeredEntry, { hangUp, isSending, grantId }: Watched): Watch {
  const { vault } = found;
  const controller = new AbortController();
  const firstByteTimer = setTimeout(abort, FIRST_BYTE_TIMEOUT_MS);
  const ticker = setInterval(tick, TICK_MS);
  let checkedAt = vault.now();
  let ticks = 0;

  function stop(): void {
    clearTimeout(firstByteTimer);
    clearInterval(ticker);
  }

  function abort(reason?: unknown): void {
    stop();
    controller.abort(reason);
  }

  function tick(): void {
    // Ticks are counted as well, so that a clock that is set back cannot put the check off.
    ticks++;
    const seconds = Math.max(vault.now() - checkedAt, (ticks * TICK_MS) / 1000);
    if (seconds < LIFETIMES.brokerRecheck) return;
    checkedAt = vault.now();
    ticks = 0;
    // A check that cannot be made ends the call too.
    check().catch(abort);
  }

  /** Once the service has the whole call, only the loss of access ends it. */
  async function check(): Promise<unknown> {
    if (!isSending) return requireStillAllowed(found);
    await requireUnchanged(found);
    return grantId && requireGrantStands(found.gate.afresh(), grantId);
  }

  /** The agent decides when each piece comes. One check in each second is enough, apart from that for the last piece. */
  async function beforePiece(isLast: boolean): Promise<void> {
    if (!isSending || (!isLast && vault.now() === checkedAt)) return;
    checkedAt = vault.now();
    await check();
    if (isLast) isSending = false;
  }

  if (hangUp.aborted) abort();
  hangUp.addEventListener("abort", () => abort());
  return { signal: controller.signal, beforePiece, answerHasBegun: () => clearTimeout(firstByteTimer), abort, stop };
}
