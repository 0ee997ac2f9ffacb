// The requests that were made since signing in. Only an admin may list requests, so they are remembered here and
// followed one by one. The polling ends with their answers, or with the session.
import type { AccessRequest, VaultRequest } from "../../../src/protocol/wire/requests.ts";
import { Cell } from "../../state/cell.ts";
import { api, reader, refresh } from "../../state/session.ts";
import { revocationSentence } from "../../text/requests.ts";
import { toast } from "../../ui/toast.tsx";

const POLL_MS = 5000;

/** Newest first. */
export const ownRequests = new Cell<readonly VaultRequest[]>([]);
reader.watch(() => ownRequests.set([]));

export async function askForAccess(request: Omit<AccessRequest, "kind">): Promise<void> {
  const asker = reader.value;
  const created = await api().requestAccess(request);
  if (reader.value === asker) ownRequests.set([created, ...ownRequests.value]);
}

function waiting(): VaultRequest[] {
  return ownRequests.value.filter(({ status }) => status === "pending");
}

async function check({ id }: VaultRequest): Promise<void> {
  const latest = await api().getRequest(id);
  const isNews = latest.status !== "pending" && waiting().some((request) => request.id === id);
  if (!isNews) return;

  ownRequests.set(ownRequests.value.map((request) => (request.id === id ? latest : request)));
  const revocation = revocationSentence(latest);
  if (revocation) toast(revocation, "bad");
  else if (latest.status === "approved") toast("Your request was approved.");
  else toast(latest.status === "denied" ? "Your request was denied." : "Your request expired unanswered.", "bad");
  refresh();
}

function poll(): void {
  // A check that fails is made up for by the next.
  for (const request of waiting()) check(request).catch(() => undefined);
}

setInterval(poll, POLL_MS);
document.addEventListener("visibilitychange", poll);
