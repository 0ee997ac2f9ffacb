// Ends a brokered call that should not go on. A call can stream for hours, long after the checks at its start.

import { LIFETIMES } from "../../protocol/limits.ts";
import { Gate } from "../access/gate.ts";
import { mayBroker } from "../access/rule.ts";
import type { Vault } from "../core/context.ts";
import { findEntries, noSuchEntry, selectById } from "../entries/find.ts";

/** This is as long as the SDKs of language models wait for an answer that is not streamed. */
const FIRST_BYTE_TIMEOUT_MS = 600_000;
const TICK_MS = 1000;

export interface Watch {
  /** Aborts when the agent hangs up, when the answer does not begin in time, or when the agent loses its access. */
  signal: AbortSignal;
  answerHasBegun(): void;
  abort(reason: unknown): void;
  /** Call this when the call is over, however it ended. */
  stop(): void;
}

export function watchCall(
  vault: Vault,
  { request, token, entryId }: { request: Request; token: string; entryId: number },
): Watch {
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
    requireStillAllowed(vault, token, entryId).catch(abort);
  }

  if (request.signal.aborted) abort();
  request.signal.addEventListener("abort", () => abort());
  return { signal: controller.signal, answerHasBegun: () => clearTimeout(firstByteTimer), abort, stop };
}

/** Puts the token through the gate and the access rule again, as a new call would. It discloses nothing. */
async function requireStillAllowed(vault: Vault, token: string, entryId: number): Promise<void> {
  const gate = await Gate.for({ ...vault, db: vault.db.withNewTimeBudget() }, "token", token);
  const select = selectById(entryId);
  const { items, caller } = await findEntries(gate, { select, kind: "summary", after: 0, offset: 0, limit: 1 });
  const entry = items.find(({ row }) => row.id === entryId);
  if (!entry?.decrypted.broker || !mayBroker(caller, entry.row, entry.hasLease)) throw noSuchEntry(caller, entryId);
}
