// A tap signs a request, not the record that the vault wrote about it. This checks that the two agree.

import type { Binding } from "../protocol/binding.ts";
import { scopeOf, splitScopes } from "../protocol/scopes.ts";
import { matchSignedRoute, SIGNED_ROUTES } from "../protocol/signed-routes.ts";

export interface LoggedEvent {
  action: string;
  by?: number;
  entry_id?: number;
  target?: string;
  facts?: Record<string, unknown>;
}

/** Whether the events are what that request does, to the thing that its path names. */
export function explains({ method, path }: Binding, events: readonly LoggedEvent[]): boolean {
  const match = matchSignedRoute(method, path);
  if (!match) return false;
  const allowed: readonly string[] = SIGNED_ROUTES[match.action].events;
  const [idInPath] = Object.values(match.params);

  // Any change may have been parked first, and its record then also marks the request as approved.
  const ownEvents = events.filter(({ action }) => action !== "request.approve");
  if (!ownEvents.every(({ action }) => allowed.includes(action))) return false;
  const signedCall = new URLSearchParams(path.split("?")[1]).get("call");
  if (
    match.action === "request.approve" &&
    signedCall !== null &&
    !ownEvents.every(({ facts }) => facts?.call === signedCall)
  )
    return false;
  if (match.action === "pairing.approve") return isOnePlainAgent(ownEvents) && isAllForItsAgent(ownEvents);
  return idInPath === undefined || ownEvents.every((event) => sameId(idInPath, subjectOf(event)));
}

/** A pairing's path holds its code, which names nothing in the log. But it makes at most one agent, with no special rights. */
function isOnePlainAgent(events: readonly LoggedEvent[]): boolean {
  const created = events.filter(({ action }) => action === "agent.create");
  return created.length <= 1 && created.every(({ facts }) => !facts?.admin && !facts?.all_access);
}

/** A pairing shares entries with its own agent. Only that agent updates any, and only if it existed before. */
function isAllForItsAgent(events: readonly LoggedEvent[]): boolean {
  const approval = events.find(({ action }) => action === "pairing.approve");
  const agentId = Number(approval && subjectOf(approval));
  const isNew = events.some(({ action }) => action === "agent.create");
  return events.every(({ action, by, facts }) => {
    if (action === "entry.update") return !isNew && by === agentId;
    if (action === "entry.scopes") return splitScopes(String(facts?.scopes)).includes(scopeOf(agentId) ?? "");
    return true;
  });
}

/** The id of what an event acted on. A target is written as in `agent:3`. */
function subjectOf({ entry_id, target, facts }: LoggedEvent): string {
  return String(facts?.lease ?? facts?.request ?? entry_id ?? target?.replace(/^\w+:/, ""));
}

/** The server reads `/api/entries/007` as entry 7, so leading zeros do not count. */
function sameId(a: string, b: string): boolean {
  return a.replace(/^0+/, "") === b.replace(/^0+/, "");
}
