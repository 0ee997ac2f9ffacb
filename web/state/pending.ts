// The requests that wait for an answer. They are polled outside any component, because a browser stops drawing a
// background tab. Only the user's own input renews a session, so polling does not keep one alive.
import { lists } from "../../src/client/lists.ts";
import type { VaultRequest } from "../../src/protocol/wire/requests.ts";
import { askerNamer } from "./agents.ts";
import { Cell } from "./cell.ts";
import { notifyOf } from "./notifications.ts";
import { api, revision, session } from "./session.ts";

const POLL_MS = 10_000;

export const pendingRequests = new Cell<readonly VaultRequest[]>([]);

/** Loads are numbered, so that a slow answer overwrites neither a later one nor the end of the session. */
let lastStarted = 0;
let lastShown = 0;
/** What already waits at sign-in is no news. */
let hasLoaded = false;

export async function loadPending(): Promise<void> {
  lastStarted += 1;
  const number = lastStarted;
  const pending = await api().all(lists.requests({ status: "pending" }));
  const requests = pending.length > 0 ? pending.map(await askerNamer()) : [];
  if (number <= lastShown) return;
  lastShown = number;

  const known = new Set(pendingRequests.value.map(({ id }) => id));
  const arrived = hasLoaded ? requests.filter(({ id }) => !known.has(id)) : [];
  hasLoaded = true;
  pendingRequests.set(requests);
  notifyOf(arrived, requests);
}

function poll(): void {
  // A poll that fails is made up for by the next.
  if (session.value) loadPending().catch(() => undefined);
}

function startOver(): void {
  lastShown = lastStarted;
  hasLoaded = false;
  pendingRequests.set([]);
  notifyOf([], []);
  poll();
}

session.watch(startOver);
revision.watch(poll);
setInterval(poll, POLL_MS);
document.addEventListener("visibilitychange", poll);
