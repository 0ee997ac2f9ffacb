// Asks for a lease on the entries of an environment that is withheld from the agent, and waits for the tap.
import type { Client } from "../../client/client.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { awaitApproval, waitingFor } from "../connection/approval.ts";
import { note, someOf } from "../framework/output.ts";
import { unreachedEntries } from "./entries.ts";

const LEASE_SECONDS = 3600;

export async function leaseIfWithheld(client: Client, references: readonly string[], reason: string): Promise<void> {
  const entries = unreachedEntries(references, await client.listEntries());
  if (entries.length === 0) return;

  const request = await client.requestAccess({
    entries,
    reason: reason.slice(0, LIMITS.reasonChars),
    ttl_seconds: LEASE_SECONDS,
  });
  note(`Asked for ${someOf(entries.map(String))}, for an hour. ${waitingFor(request)}`);
  await awaitApproval(client, request);
}
