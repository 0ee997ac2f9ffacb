// Describes each change that needs a tap as plain data: a method, a path and a body. Nothing here sends a request.
// Pass the result to `Client.apply`, or to `Client.park` if someone else is to tap.
import type { Agent, AgentUpdate, AgentWithToken, Group, NewAgent } from "../protocol/wire/agents.ts";
import type {
  AnyEntry,
  ChangedEntries,
  Entry,
  EntryMeta,
  EntryUpdate,
  ExportTicket,
  NewEntry,
  Rollback,
  Sharing,
} from "../protocol/wire/entries.ts";
import type { Identity, NewIdentity } from "../protocol/wire/identities.ts";
import type { HardwareKey, Invite, InviteRequest, KeyUpdate, Recovery, RecoveryUpdate } from "../protocol/wire/keys.ts";
import type { ApprovedPairing, PairingApproval } from "../protocol/wire/pairings.ts";
import type { MintedKey, NewRegistrationKey } from "../protocol/wire/registration.ts";
import type { Approval, VaultRequest } from "../protocol/wire/requests.ts";
import type { Delivery, NewWebhook, WebhookWithSecret } from "../protocol/wire/webhooks.ts";

export interface Change<Result> {
  method: "POST" | "PUT" | "DELETE";
  path: string;
  body?: object;
  /** This is never set. It only carries the type of the answer. */
  result?: Result;
}

function change<Result = void>(method: Change<Result>["method"], path: string, body?: object): Change<Result> {
  return { method, path, body };
}

export const changes = {
  createEntry: (entry: NewEntry) => change<AnyEntry>("POST", "/api/entries", entry),
  importEntries: (entries: NewEntry[]) => change<{ ids: number[] }>("POST", "/api/import", { entries }),
  updateEntry: (id: number, update: EntryUpdate) => change<AnyEntry>("PUT", `/api/entries/${id}`, update),
  setScopes: (id: number, scopes: string, version?: number) =>
    change<AnyEntry>("PUT", `/api/entries/${id}/scopes`, { scopes, version }),
  shareEntries: (sharing: Sharing) => change<ChangedEntries>("POST", "/api/entries/share", sharing),
  trashEntries: (entry_ids: number[]) => change<ChangedEntries>("POST", "/api/entries/trash", { entry_ids }),
  trashEntry: (id: number) => change("DELETE", `/api/entries/${id}`),
  purgeEntry: (id: number) => change("DELETE", `/api/entries/${id}?purge=true`),
  restoreEntry: (id: number) => change<EntryMeta>("POST", `/api/entries/${id}/restore`),
  revealEntry: (id: number, version?: number) => change<Entry>("POST", `/api/entries/${id}/reveal`, { version }),
  rollBack: (id: number, rollback: Rollback) => change<AnyEntry>("POST", `/api/entries/${id}/rollback`, rollback),

  beginExport: () => change<ExportTicket>("POST", "/api/export"),
  beginBackup: () => change<ExportTicket>("POST", "/api/backup"),

  createAgent: (agent: NewAgent) => change<AgentWithToken>("POST", "/api/agents", agent),
  updateAgent: (id: number, update: AgentUpdate) => change<Agent>("PUT", `/api/agents/${id}`, update),
  rotateToken: (id: number) => change<AgentWithToken>("POST", `/api/agents/${id}/token`),
  deleteAgent: (id: number) => change("DELETE", `/api/agents/${id}`),
  createGroup: (name: string) => change<Group>("POST", "/api/scopes", { name }),
  renameGroup: (scope: string, name: string) => change<Group>("PUT", `/api/scopes/${scope}`, { name }),
  deleteGroup: (scope: string) => change("DELETE", `/api/scopes/${scope}`),

  mintRegistrationKey: (key: NewRegistrationKey) => change<MintedKey>("POST", "/api/registration-keys", key),
  revokeRegistrationKey: (id: number) => change("DELETE", `/api/registration-keys/${id}`),

  createIdentity: (identity: NewIdentity) => change<Identity>("POST", "/api/identities", identity),
  deleteIdentity: (id: number) => change("DELETE", `/api/identities/${id}`),

  approveAccess: (id: number, approval: Approval) =>
    change<VaultRequest>("POST", `/api/requests/${id}/approve`, approval),
  /** Without `allow_rule_seconds`, it grants the one call. */
  approveCall: ({ id, call_digest = "" }: VaultRequest, allow_rule_seconds?: number) =>
    change<VaultRequest>("POST", `/api/requests/${id}/approve?call=${call_digest}`, { allow_rule_seconds }),
  approvePairing: (code: string, approval: PairingApproval = {}) =>
    change<ApprovedPairing>("POST", `/api/pairings/${encodeURIComponent(code)}/approve`, approval),
  revokeLease: (id: number) => change("DELETE", `/api/leases/${id}`),
  createWebhook: (webhook: NewWebhook) => change<WebhookWithSecret>("POST", "/api/webhooks", webhook),
  deleteWebhook: (id: number) => change("DELETE", `/api/webhooks/${id}`),
  redeliver: (id: number) => change<Delivery>("POST", `/api/deliveries/${id}/redeliver`),

  invite: (request: InviteRequest) => change<Invite>("POST", "/api/webauthn/invites", request),
  revokeInvite: (id: string) => change("DELETE", `/api/webauthn/invites/${id}`),
  updateKey: (id: string, update: KeyUpdate) => change<HardwareKey>("PUT", `/api/webauthn/credentials/${id}`, update),
  setRecovery: (recovery: RecoveryUpdate) => change<Recovery>("PUT", "/api/recovery", recovery),
  deleteKey: (id: string) => change("DELETE", `/api/webauthn/credentials/${id}`),
};
