// Asks for a lease on the entries of an environment that is withheld from the agent, and waits for the tap.
import { isDeepStrictEqual } from "node:util";
import type { Client } from "../../client/client.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { awaitApproval, waitingFor } from "../connection/approval.ts";
import { note } from "../framework/output.ts";
import { unreachedEntries } from "./entries.ts";

const LEASE_SECONDS = 3600;

export async function leaseIfWithheld(client: Client, references: readonly string[], reason: string): Promise<void> {
  const entries = unreachedEntries(references, await client.listEntries());
  if (entries.length === 0) return;

  const wanted = { entries, reason: reason.slice(0, LIMITS.reasonChars), ttl_seconds: LEASE_SECONDS };
  // An agent cannot withdraw a request. So a run that was interrupted has left one, whose link may have been passed on.
  const open = (await client.listOwnRequests()).find(
    ({ status, entries, reason, ttl_seconds }) =>
      status === "pending" && isDeepStrictEqual({ entries, reason, ttl_seconds }, wanted),
  );
  const request = open ?? (await client.requestAccess(wanted));
  note(`Asked for ${entries.join(", ")}, for an hour. ${waitingFor(request)}`);
  await awaitApproval(client, request);
}
