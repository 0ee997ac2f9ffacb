// The requests for access that the reader has made. They are followed while one waits, or has a lease that could be revoked.

import type { AccessRequest, VaultRequest } from "../../../src/protocol/wire/requests.ts";
import { Cell } from "../../state/cell.ts";
import { api, reader, refresh } from "../../state/session.ts";
import { nowInSeconds } from "../../text/format.ts";
import { revocationSentence } from "../../text/requests.ts";
import { outcomeOf } from "../../ui/outcome.tsx";
import { toast } from "../../ui/toast.tsx";

const POLL_MS = 5000;

/** Newest first. */
export const ownRequests = new Cell<readonly VaultRequest[]>([]);

/** Loads are numbered, so that a slow answer overwrites neither a later one nor the end of the session. */
let lastStarted = 0;
/** Whether the list has been loaded, and nothing in it can change any more. */
let isSettled = false;

export async function askForAccess(request: Omit<AccessRequest, "kind">): Promise<void> {
  const asker = reader.value;
  const created = await outcomeOf(api().requestAccess(request));
  if (reader.value !== asker) return;
  lastStarted += 1;
  isSettled = false;
  ownRequests.set([created, ...ownRequests.value.filter(({ id }) => id !== created.id)]);
}

export function hasLiveLease({ lease, revoked }: VaultRequest): boolean {
  return lease !== undefined && !revoked && nowInSeconds() < lease.expires_at;
}

async function load(): Promise<void> {
  lastStarted += 1;
  const number = lastStarted;
  const all = await api().listOwnRequests();
  if (number !== lastStarted) return;

  const before = new Map(ownRequests.value.map((request) => [request.id, request]));
  const requests = all.filter(({ kind }) => kind === "access").reverse();
  ownRequests.set(requests);
  isSettled = requests.every((request) => request.status !== "pending" && !hasLiveLease(request));
  for (const request of requests) {
    const known = before.get(request.id);
    if (known && (known.status !== request.status || known.revoked !== request.revoked)) announce(request);
  }
}

function announce(request: VaultRequest): void {
  const revocation = revocationSentence(request);
  if (revocation) toast(revocation, "bad");
  else if (request.status === "approved") toast("Your request was approved.");
  else toast(request.status === "denied" ? "Your request was denied." : "Your request expired unanswered.", "bad");
  refresh();
}

function poll(): void {
  // A load that fails is made up for by the next.
  if (reader.value && !isSettled) load().catch(() => undefined);
}

function startOver(): void {
  lastStarted += 1;
  isSettled = false;
  ownRequests.set([]);
  poll();
}

reader.watch(startOver);
setInterval(poll, POLL_MS);
document.addEventListener("visibilitychange", poll);
