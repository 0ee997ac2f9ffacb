// The signed routes: those that need an admin and a tap on a hardware key.
//
// The server and the client take each route's method and path from this one table, and parked changes are matched
// against it. The console's approval sentences and activity wording are typed by its keys, so tsc names any that is
// missing. The offline verifier checks that a tapped record logs only its route's events.
//
// Never remove a row, or an event from a row: old change logs are verified against them.

import type { EventName } from "./events.ts";

interface SignedRoute {
  method: "POST" | "PUT" | "DELETE";
  /** It has at most one parameter, such as `:id`. */
  path: string;
  /** The events that the route may log. */
  events: readonly EventName[];
}

export const SIGNED_ROUTES = {
  "entry.create": { method: "POST", path: "/api/entries", events: ["entry.create"] },
  "entry.import": { method: "POST", path: "/api/import", events: ["entry.import"] },
  "vault.export": { method: "POST", path: "/api/export", events: ["vault.export"] },
  "vault.backup": { method: "POST", path: "/api/backup", events: ["vault.backup"] },
  "entry.update": { method: "PUT", path: "/api/entries/:id", events: ["entry.update"] },
  "entry.scopes": { method: "PUT", path: "/api/entries/:id/scopes", events: ["entry.scopes"] },
  "entry.share": { method: "POST", path: "/api/entries/share", events: ["entry.scopes"] },
  "entry.delete_many": { method: "POST", path: "/api/entries/trash", events: ["entry.delete"] },
  "entry.delete": { method: "DELETE", path: "/api/entries/:id", events: ["entry.delete", "entry.purge"] },
  "entry.reveal": { method: "POST", path: "/api/entries/:id/reveal", events: ["entry.reveal"] },
  "entry.rollback": { method: "POST", path: "/api/entries/:id/rollback", events: ["entry.rollback"] },
  "entry.restore": { method: "POST", path: "/api/entries/:id/restore", events: ["entry.restore"] },
  "entry.restore_many": { method: "POST", path: "/api/entries/restore", events: ["entry.restore"] },
  "exposure.done": { method: "POST", path: "/api/entries/:id/exposure/done", events: ["exposure.done"] },
  "agent.create": { method: "POST", path: "/api/agents", events: ["agent.create"] },
  "agent.update": { method: "PUT", path: "/api/agents/:id", events: ["agent.update", "agent.lock", "agent.unlock"] },
  "agent.rotate": { method: "POST", path: "/api/agents/:id/token", events: ["agent.rotate"] },
  "agent.delete": { method: "DELETE", path: "/api/agents/:id", events: ["agent.delete"] },
  "group.create": { method: "POST", path: "/api/scopes", events: ["group.create"] },
  "group.rename": { method: "PUT", path: "/api/scopes/:scope", events: ["group.rename"] },
  "group.delete": { method: "DELETE", path: "/api/scopes/:scope", events: ["group.delete"] },
  "key.invite": { method: "POST", path: "/api/webauthn/invites", events: ["key.invite"] },
  "invite.revoke": { method: "DELETE", path: "/api/webauthn/invites/:id", events: ["invite.revoke"] },
  "key.update": { method: "PUT", path: "/api/webauthn/credentials/:id", events: ["key.update"] },
  "key.delete": { method: "DELETE", path: "/api/webauthn/credentials/:id", events: ["key.delete"] },
  "recovery.set": { method: "PUT", path: "/api/recovery", events: ["recovery.set"] },
  "registration_key.create": { method: "POST", path: "/api/registration-keys", events: ["registration_key.create"] },
  "registration_key.revoke": {
    method: "DELETE",
    path: "/api/registration-keys/:id",
    events: ["registration_key.revoke"],
  },
  "identity.create": { method: "POST", path: "/api/identities", events: ["identity.create"] },
  "identity.delete": { method: "DELETE", path: "/api/identities/:id", events: ["identity.delete"] },
  "request.approve": { method: "POST", path: "/api/requests/:id/approve", events: ["lease.grant", "call.grant"] },
  "pairing.approve": {
    method: "POST",
    path: "/api/pairings/:code/approve",
    events: ["pairing.approve", "agent.create", "entry.create", "entry.update", "entry.scopes"],
  },
  "lease.revoke": { method: "DELETE", path: "/api/leases/:id", events: ["lease.revoke"] },
  "webhook.create": { method: "POST", path: "/api/webhooks", events: ["webhook.create"] },
  "webhook.delete": { method: "DELETE", path: "/api/webhooks/:id", events: ["webhook.delete"] },
  "webhook.redeliver": { method: "POST", path: "/api/deliveries/:id/redeliver", events: ["webhook.redeliver"] },
} as const satisfies Record<string, SignedRoute>;

export type SignedAction = keyof typeof SIGNED_ROUTES;

export interface SignedRouteMatch {
  action: SignedAction;
  /** The path's parameter by its name, decoded. It is empty if the route has none. */
  params: Record<string, string>;
}

/** Finds the signed route that a request is for. Any query in `path` is ignored. */
export function matchSignedRoute(method: string, path: string): SignedRouteMatch | undefined {
  const segments = decodedSegments(path);
  if (!segments) return undefined;

  for (const action of Object.keys(SIGNED_ROUTES) as SignedAction[]) {
    const route = SIGNED_ROUTES[action];
    if (route.method !== method) continue;
    const params = matchSegments(route.path.split("/"), segments);
    if (params) return { action, params };
  }
  return undefined;
}

function decodedSegments(path: string): string[] | undefined {
  const [pathname = ""] = path.split("?");
  try {
    return pathname.split("/").map(decodeURIComponent);
  } catch {
    return undefined;
  }
}

function matchSegments(pattern: readonly string[], segments: readonly string[]): Record<string, string> | undefined {
  if (pattern.length !== segments.length) return undefined;
  const params: Record<string, string> = {};
  for (const [i, expected] of pattern.entries()) {
    const segment = segments[i] ?? "";
    if (expected.startsWith(":") && segment !== "") params[expected.slice(1)] = segment;
    else if (expected !== segment) return undefined;
  }
  return params;
}
