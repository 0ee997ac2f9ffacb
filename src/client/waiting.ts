// Waits for the owner's tap on a brokered call, and then makes the call again. The vault holds no connection open, so
// the waiting is done here, for the listener of `covault run`, for `covault call` and for MCP.

import type { VaultRequest } from "../protocol/wire/requests.ts";
import type { Client } from "./client.ts";
import { ApiError } from "./errors.ts";
import { isOutage, pollUntil } from "./retry.ts";

/** A poll that hangs makes the wait overrun by at most this. */
const POLL_TIMEOUT_MS = 10_000;

/** One try at a brokered call. */
export interface Attempt<Answer> {
  answer: Answer;
  /** The id of the request, if the vault itself answered that the call needs a tap. */
  waitsFor: number | undefined;
}

export interface Watch {
  /** Ends the wait, which then throws the signal's reason. The call is not made again. */
  signal?: AbortSignal;
  /** Tells the user of a request that the call now waits for. */
  onWait?(request: VaultRequest): void;
}

type Outcome = "try again" | "out of time" | "cannot poll";

/** Makes one agent's calls wait. With `waitMs` of 0, no call does. */
export class TapWaiter {
  readonly #client: Client;
  readonly #waitMs: number;
  /** When the owner allows a rule for one of our calls, the others may now pass too, though their requests still wait. */
  #rulesAllowed = 0;

  constructor(client: Client, waitMs: number) {
    this.#client = client;
    this.#waitMs = waitMs;
  }

  /**
   * Makes the call, and makes it again once the owner has answered. That goes for a denial too, which the vault then
   * words in the form that the caller reads. If the time runs out, this returns the answer that asked for the tap.
   */
  async repeat<Answer>(attempt: () => Promise<Attempt<Answer>>, watch: Watch = {}): Promise<Answer> {
    let last = await attempt();
    const deadline = Date.now() + this.#waitMs;
    let toldOf: number | undefined;
    function onWait(request: VaultRequest): void {
      if (request.id !== toldOf) watch.onWait?.(request);
      toldOf = request.id;
    }

    while (last.waitsFor !== undefined) {
      const outcome = await this.#wait(last.waitsFor, deadline, { ...watch, onWait });
      watch.signal?.throwIfAborted();
      if (outcome === "out of time") break;
      last = await attempt();
      // That try has had the vault say what is wrong, for instance that the agent is now locked.
      if (outcome === "cannot poll") break;
    }
    return last.answer;
  }

  /** Like `repeat`, for a call that is made with `Client.broker`, which throws the vault's refusals. */
  async broker<Reply>(call: () => Promise<Reply>, watch?: Watch): Promise<Reply> {
    const answer = await this.repeat<Reply | ApiError>(async () => {
      try {
        return { answer: await call(), waitsFor: undefined };
      } catch (error) {
        if (!(error instanceof ApiError) || error.reason !== "approval_required") throw error;
        return { answer: error, waitsFor: error.requestId };
      }
    }, watch);
    if (answer instanceof ApiError) throw answer;
    return answer;
  }

  async #wait(id: number, deadline: number, { signal, onWait }: Watch): Promise<Outcome | undefined> {
    const rulesAllowedBefore = this.#rulesAllowed;
    const poll = { method: "GET", path: `/api/requests/${id}`, repeatable: false, signal, timeoutMs: POLL_TIMEOUT_MS };

    const look = async (): Promise<Outcome | undefined> => {
      if (Date.now() >= deadline) return "out of time";
      if (this.#rulesAllowed > rulesAllowedBefore) return "try again";
      const { body: request } = await this.#client.send<VaultRequest>(poll);
      if (request.allow_rule_seconds) this.#rulesAllowed++;
      if (request.status !== "pending") return "try again";
      onWait?.(request);
      return undefined;
    };
    const outcome = pollUntil(look, { expiresAt: deadline / 1000, signal });
    return outcome.catch((error) => (isOutage(error) ? "out of time" : "cannot poll"));
  }
}
