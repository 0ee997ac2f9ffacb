// What each signed route may log. A tap signs a request, not a record, so this is what ties the two together.
import type { Binding } from "../protocol/binding.ts";

export interface LoggedEvent {
  action: string;
  entry_id?: number;
  target?: string;
  facts?: Record<string, unknown>;
}

export const EVENTS_OF_ROUTE: Record<string, string> = {
  "POST /api/entries": "entry.create",
  "POST /api/import": "entry.import",
  "POST /api/export": "vault.export",
  "PUT /api/entries/:id": "entry.update",
  "PUT /api/entries/:id/scopes": "entry.scopes",
  "DELETE /api/entries/:id": "entry.delete entry.purge",
  "POST /api/entries/:id/reveal": "entry.reveal",
  "POST /api/entries/:id/rollback": "entry.rollback",
  "POST /api/entries/:id/restore": "entry.restore",
  "POST /api/agents": "agent.create",
  "PUT /api/agents/:id": "agent.update agent.lock agent.unlock",
  "POST /api/agents/:id/token": "agent.rotate",
  "DELETE /api/agents/:id": "agent.delete",
  "POST /api/scopes": "group.create",
  "PUT /api/scopes/:scope": "group.rename",
  "DELETE /api/scopes/:scope": "group.delete",
  "POST /api/webauthn/invites": "key.invite",
  "PUT /api/webauthn/credentials/:id": "key.update",
  "DELETE /api/webauthn/credentials/:id": "key.delete",
  "PUT /api/recovery": "recovery.set",
  "POST /api/registration-keys": "registration_key.create",
  "DELETE /api/registration-keys/:id": "registration_key.revoke",
  "POST /api/requests/:id/approve": "lease.grant",
  "DELETE /api/leases/:id": "lease.revoke",
  "POST /api/webhooks": "webhook.create",
  "DELETE /api/webhooks/:id": "webhook.delete",
  "POST /api/deliveries/:id/redeliver": "webhook.redeliver",
};

/** Whether the events are what that request does, to the thing that its path names. */
export function explains({ method, path }: Binding, events: readonly LoggedEvent[]): boolean {
  const request = `${method} ${decodeURI(path.replace(/\?.*/, ""))}`;
  // Any change may have been parked, and then settles its request too.
  const done = events.filter(({ action }) => action !== "request.approve");
  return Object.entries(EVENTS_OF_ROUTE).some(([route, actions]) => {
    const match = new RegExp(`^${route.replace(/:\w+/, "([^/]+)")}$`).exec(request);
    const plain = (id: unknown): string => decodeURIComponent(String(id)).replace(/^0+/, "");
    const named = ({ entry_id, target, facts }: LoggedEvent): boolean =>
      match?.[1] === undefined || plain(match[1]) === plain(facts?.lease ?? entry_id ?? target?.replace(/^\w+:/, ""));
    return match !== null && done.every((event) => actions.split(" ").includes(event.action) && named(event));
  });
}
