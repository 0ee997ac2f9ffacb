// The CLI has no hardware key. It parks a change, and the owner taps for it in the console.
import { setTimeout as sleep } from "node:timers/promises";
import type { Change } from "../../client/changes.ts";
import type { Client } from "../../client/client.ts";
import { ApiError, apiErrorOf } from "../../client/connection.ts";
import type { ErrorBody } from "../../protocol/wire/common.ts";
import type { VaultRequest } from "../../protocol/wire/requests.ts";
import { CliError } from "../framework/errors.ts";
import { note } from "../framework/output.ts";

const FIRST_POLL_MS = 200;
const LONGEST_POLL_MS = 2000;

/** Gives the request once it is approved, and throws if it is denied or runs out. A vault that is briefly away is waited for. */
export async function awaitApproval(client: Client, first: VaultRequest): Promise<VaultRequest> {
  let request = first;
  for (let pause = FIRST_POLL_MS; request.status === "pending"; pause = Math.min(pause * 1.5, LONGEST_POLL_MS)) {
    await sleep(pause);
    request = await client.getRequest(first.id).catch((error: unknown) => {
      const passing = error instanceof ApiError && (error.status === 0 || error.status === 503);
      if (passing && Date.now() / 1000 < first.expires_at) return request;
      throw error;
    });
  }
  if (request.status === "approved") return request;
  throw new CliError(
    "forbidden",
    request.status === "denied" ? "The request was denied." : "The request expired unanswered.",
    "Nothing was changed.",
  );
}

export async function park<Result>(client: Client, change: Change<Result>): Promise<Result> {
  const parked = await client.park(change);
  note(`Waiting for a tap. Approve at ${parked.approve_url}`);
  // Left pending, it could be approved with nobody there to take its result.
  const withdraw = (signal: NodeJS.Signals): void =>
    void client
      .denyRequest(parked.id)
      .catch(() => undefined)
      .then(() => process.kill(process.pid, signal));
  process.once("SIGINT", withdraw).once("SIGTERM", withdraw);
  const { result } = await awaitApproval(client, parked).finally(() =>
    process.off("SIGINT", withdraw).off("SIGTERM", withdraw),
  );
  if (!result)
    throw new CliError(
      "failed",
      "The change was approved, but its result has already been taken.",
      "Check it in the console.",
    );
  if (result.status >= 400) throw apiErrorOf(result.status, result.body as ErrorBody);
  return result.body as Result;
}
