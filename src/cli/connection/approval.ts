// The CLI has no hardware key. It parks a change in the vault, and waits while the owner taps for it in the console.
import { setTimeout as sleep } from "node:timers/promises";
import type { Change } from "../../client/changes.ts";
import type { Client } from "../../client/client.ts";
import { ApiError, apiErrorOf } from "../../client/connection.ts";
import type { ErrorBody } from "../../protocol/wire/common.ts";
import type { VaultRequest } from "../../protocol/wire/requests.ts";
import { CliError } from "../framework/errors.ts";
import { note } from "../framework/output.ts";

export const NOTHING_CHANGED = "Nothing was changed.";

const FIRST_POLL_MS = 200;
const LONGEST_POLL_MS = 2000;

/** The parked changes that this process is waiting for. One command may have parked one in each of several vaults. */
const waiting = new Set<{ client: Client; id: number }>();

/** If we were interrupted and left a change pending, it could be approved with nobody there to take its result. */
async function withdrawAndExit(signal: NodeJS.Signals): Promise<void> {
  await Promise.allSettled([...waiting].map(({ client, id }) => client.denyRequest(id)));
  process.kill(process.pid, signal);
}

/** Parks a change, waits for its tap, and returns what the vault answered to it. `profile` tells several vaults apart. */
export async function park<Result>(client: Client, change: Change<Result>, profile?: string): Promise<Result> {
  const parked = await client.park(change);
  const pending = { client, id: parked.id };
  if (waiting.size === 0) {
    process.once("SIGINT", withdrawAndExit);
    process.once("SIGTERM", withdrawAndExit);
  }
  waiting.add(pending);
  note(`${profile ? `${profile}: ` : ""}Waiting for a tap. Approve at ${parked.approve_url}`);

  const { result } = await awaitApproval(client, parked).finally(() => {
    waiting.delete(pending);
    if (waiting.size > 0) return;
    process.off("SIGINT", withdrawAndExit);
    process.off("SIGTERM", withdrawAndExit);
  });

  if (!result) {
    const message = "The change was approved, but its result has already been taken.";
    throw new CliError("failed", message, "Check it in the console.");
  }
  if (result.status >= 400) throw apiErrorOf(result.status, result.body as ErrorBody);
  return result.body as Result;
}

/** A change that replaces the caller's own token comes with a key, since that token is dead once the change has run. */
function fetchAgain(client: Client, { id, result_key }: VaultRequest): Promise<VaultRequest> {
  return result_key ? client.getRequestByResultKey(id, result_key) : client.getRequest(id);
}

/** Polls a request and returns it once it is approved. Throws if it is denied or expires. */
export async function awaitApproval(client: Client, created: VaultRequest): Promise<VaultRequest> {
  let request = created;
  let pauseMs = FIRST_POLL_MS;
  while (request.status === "pending") {
    await sleep(pauseMs);
    pauseMs = Math.min(pauseMs * 1.5, LONGEST_POLL_MS);
    try {
      request = await fetchAgain(client, created);
    } catch (error) {
      // A vault that is down, as during a restart, is waited for until the request expires.
      const isOutage = error instanceof ApiError && (error.status === 0 || error.status === 503);
      const isStillOpen = Date.now() / 1000 < created.expires_at;
      if (!isOutage || !isStillOpen) throw error;
    }
  }

  if (request.status === "approved") return request;
  const message = request.status === "denied" ? "The request was denied." : "The request expired unanswered.";
  throw new CliError("forbidden", message, NOTHING_CHANGED);
}
