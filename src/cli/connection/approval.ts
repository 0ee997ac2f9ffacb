import type { Change } from "../../client/changes.ts";
import { type Client, newChangeId } from "../../client/client.ts";
import { apiErrorOf } from "../../client/errors.ts";
import { pollUntil } from "../../client/retry.ts";
import { REVOCATIONS } from "../../protocol/revocations.ts";
import type { ErrorBody } from "../../protocol/wire/common.ts";
import type { VaultRequest } from "../../protocol/wire/requests.ts";
import { CliError } from "../framework/errors.ts";
import { note } from "../framework/output.ts";

export const NOTHING_CHANGED = "Nothing was changed.";

/** The Stripe SDK gives up a call after 80 seconds, and a coding agent a shell command after 120. */
const CALL_WAIT_SECONDS = 75;

/** How long a brokered call waits for a tap. */
export function callWaitMs(): number {
  const given = process.env.COVAULT_WAIT?.trim() || String(CALL_WAIT_SECONDS);
  if (!/^\d+$/.test(given)) throw new CliError("usage", "COVAULT_WAIT is not a whole number of seconds.", "Unset it.");
  return Number(given) * 1000;
}

export function waitingFor({ approve_url }: VaultRequest): string {
  return `Waiting for a tap. Approve at ${approve_url}`;
}

/** The parked changes that this process is waiting for. One command may have parked one in each of several vaults. */
const waiting = new Set<{ client: Client; id: number }>();

/** If we were interrupted and left a change pending, it could be approved with nobody there to take its result. */
async function withdrawAndExit(signal: NodeJS.Signals): Promise<void> {
  await Promise.allSettled([...waiting].map(({ client, id }) => client.denyRequest(id)));
  process.kill(process.pid, signal);
}

/** Parks a change, waits for its tap, and returns what the vault answered to it. `profile` tells several vaults apart. */
export async function park<Result>(client: Client, change: Change<Result>, profile?: string): Promise<Result> {
  await client.check(change);
  const parked = await client.park(change);
  const pending = { client, id: parked.id };
  if (waiting.size === 0) {
    process.once("SIGINT", withdrawAndExit);
    process.once("SIGTERM", withdrawAndExit);
  }
  waiting.add(pending);
  note(`${profile ? `${profile}: ` : ""}${waitingFor(parked)}`);

  const { result } = await awaitApproval(client, parked).finally(() => {
    waiting.delete(pending);
    if (waiting.size > 0) return;
    process.off("SIGINT", withdrawAndExit);
    process.off("SIGTERM", withdrawAndExit);
  });

  if (!result) {
    const message = "The change was approved, but its result has already been taken, or has been revoked.";
    throw new CliError("failed", message, "Check it in the console.");
  }
  if (result.status >= 400) throw apiErrorOf(result.status, result.body as ErrorBody);
  return result.body as Result;
}

/** A change that replaces the caller's own token comes with a key, since that token is dead once the change has run. */
function fetchAgain(client: Client, { id, result_key }: VaultRequest, changeId: string): Promise<VaultRequest> {
  return result_key ? client.getRequestByResultKey(id, result_key, changeId) : client.getRequest(id, changeId);
}

/** Polls a request and returns it once it is approved. Throws if it is denied, expires or is revoked. */
export async function awaitApproval(client: Client, created: VaultRequest): Promise<VaultRequest> {
  const changeId = newChangeId();
  async function look(): Promise<VaultRequest | undefined> {
    const request = await fetchAgain(client, created, changeId);
    return request.status === "pending" ? undefined : request;
  }
  const request = created.status === "pending" ? await pollUntil(look, { expiresAt: created.expires_at }) : created;

  if (request?.revoked && request.status !== "denied") {
    throw new CliError("forbidden", `The request has ended. ${REVOCATIONS[request.revoked]}`, "Ask again.");
  }
  if (request?.status === "approved") return request;
  if (request?.status === "expired")
    throw new CliError("forbidden", "The request expired unanswered.", NOTHING_CHANGED);
  const ownersNote = request?.note ? ` The owner's note: ${request.note}` : "";
  throw new CliError("forbidden", `The request was denied.${ownersNote}`, NOTHING_CHANGED);
}
