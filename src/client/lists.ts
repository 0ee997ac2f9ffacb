// The path of each list that a vault gives in pages, with the type of its items. Nothing here sends a request. Pass the
// result to `Client.page`, `pages`, `all` or `listed`.
import type { Agent, DeletedAgent } from "../protocol/wire/agents.ts";
import type { AuditQuery, AuditRecord, ChangeRecord, UnusedShares } from "../protocol/wire/audit.ts";
import type { EntryMeta, TrashedEntry } from "../protocol/wire/entries.ts";
import type { Identity } from "../protocol/wire/identities.ts";
import type { RegistrationKey } from "../protocol/wire/registration.ts";
import type { Lease, VaultRequest } from "../protocol/wire/requests.ts";
import type { Webhook } from "../protocol/wire/webhooks.ts";
import type { ListPath } from "./connection.ts";

type Query = Record<string, string | number | undefined>;

/** Adds a query to a path, leaving out what is undefined. */
export function withQuery(path: string, values: Query): string {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(values)) {
    if (value !== undefined) query.set(name, String(value));
  }
  const text = query.toString();
  return text ? `${path}?${text}` : path;
}

function list<Item, Filter = object>(path: string): (query?: Filter & { limit?: number }) => ListPath<Item> {
  return (query) => withQuery(path, query ?? {});
}

export const lists = {
  /** Names and field names, never values. With `q` it is a search, and `name` matches a whole name. */
  entries: (query: { q?: string; name?: string; after?: number; limit?: number } = {}): ListPath<EntryMeta> =>
    withQuery(query.q === undefined ? "/api/entries" : "/api/search", { view: "meta", ...query }),
  trash: list<TrashedEntry>("/api/trash"),
  unusedShares: list<UnusedShares>("/api/unused-grants"),
  agents: list<Agent>("/api/agents"),
  deletedAgents: list<DeletedAgent>("/api/deleted-agents"),
  registrationKeys: list<RegistrationKey>("/api/registration-keys"),
  identities: list<Identity>("/api/identities"),
  requests: list<VaultRequest, { status?: VaultRequest["status"] }>("/api/requests"),
  leases: list<Lease>("/api/leases"),
  webhooks: list<Webhook>("/api/webhooks"),
  audit: list<AuditRecord, Partial<AuditQuery>>("/api/audit"),
  changes: list<ChangeRecord>("/api/changes"),
};
