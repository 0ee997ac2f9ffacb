// Describes each change that needs a tap as plain data: a method, a path and a body. Nothing here sends a request.
// Pass the result to `Client.apply`, or to `Client.park` if someone else is to tap.
import { SIGNED_ROUTES, type SignedAction } from "../protocol/signed-routes.ts";
import type { Agent, AgentUpdate, AgentWithToken, Group, NewAgent } from "../protocol/wire/agents.ts";
import type { ExposureDone } from "../protocol/wire/audit.ts";
import type {
  AnyEntry,
  ChangedEntries,
  Entry,
  EntryCreation,
  EntryMeta,
  EntryUpdate,
  ExportTicket,
  NewEntry,
  Rollback,
  Sharing,
} from "../protocol/wire/entries.ts";
import type { Identity, NewIdentity } from "../protocol/wire/identities.ts";
import type {
  HardwareKey,
  Invite,
  InviteRequest,
  KeyRemoval,
  KeyUpdate,
  Recovery,
  RecoveryUpdate,
} from "../protocol/wire/keys.ts";
import type { ApprovedPairing, PairingApproval } from "../protocol/wire/pairings.ts";
import type { MintedKey, NewRegistrationKey } from "../protocol/wire/registration.ts";
import type { Approval, VaultRequest } from "../protocol/wire/requests.ts";
import type { Delivery, NewWebhook, WebhookWithSecret } from "../protocol/wire/webhooks.ts";
import { withQuery } from "./lists.ts";

export interface Change<Result> {
  method: "POST" | "PUT" | "DELETE";
  path: string;
  body?: object;
  /** This is never set. It only carries the type of the answer. */
  result?: Result;
}

interface Parts {
  /** The value of the path's one parameter. */
  id?: string | number;
  query?: Record<string, string>;
  body?: object;
}

function change<Result = void>(action: SignedAction, { id = "", query = {}, body }: Parts = {}): Change<Result> {
  const { method, path } = SIGNED_ROUTES[action];
  return { method, path: withQuery(path.replace(/:\w+/, encodeURIComponent(id)), query), body };
}

export const changes = {
  createEntry: (entry: EntryCreation) => change<AnyEntry>("entry.create", { body: entry }),
  importEntries: (entries: NewEntry[]) => change<{ ids: number[] }>("entry.import", { body: { entries } }),
  updateEntry: (id: number, update: EntryUpdate) => change<AnyEntry>("entry.update", { id, body: update }),
  setScopes: (id: number, scopes: string, version?: number) =>
    change<AnyEntry>("entry.scopes", { id, body: { scopes, version } }),
  shareEntries: (sharing: Sharing) => change<ChangedEntries>("entry.share", { body: sharing }),
  trashEntries: (entry_ids: number[]) => change<ChangedEntries>("entry.delete_many", { body: { entry_ids } }),
  trashEntry: (id: number) => change("entry.delete", { id }),
  purgeEntry: (id: number) => change("entry.delete", { id, query: { purge: "true" } }),
  restoreEntry: (id: number) => change<EntryMeta>("entry.restore", { id }),
  restoreEntries: (entry_ids: number[]) => change<ChangedEntries>("entry.restore_many", { body: { entry_ids } }),
  markExposureDone: (id: number, done: ExposureDone) => change("exposure.done", { id, body: done }),
  revealEntry: (id: number, version?: number) => change<Entry>("entry.reveal", { id, body: { version } }),
  rollBack: (id: number, rollback: Rollback) => change<AnyEntry>("entry.rollback", { id, body: rollback }),

  beginExport: () => change<ExportTicket>("vault.export"),
  /** For a hosted vault, `own_key` is the SHA-256, in hex, of the key that the backup is to open with. */
  beginBackup: (own_key?: string) => change<ExportTicket>("vault.backup", { query: own_key ? { own_key } : {} }),

  createAgent: (agent: NewAgent) => change<AgentWithToken>("agent.create", { body: agent }),
  updateAgent: (id: number, update: AgentUpdate) => change<Agent>("agent.update", { id, body: update }),
  rotateToken: (id: number) => change<AgentWithToken>("agent.rotate", { id }),
  deleteAgent: (id: number, removal?: KeyRemoval) => change("agent.delete", { id, body: removal }),
  createGroup: (name: string) => change<Group>("group.create", { body: { name } }),
  renameGroup: (scope: string, name: string) => change<Group>("group.rename", { id: scope, body: { name } }),
  deleteGroup: (scope: string) => change("group.delete", { id: scope }),

  mintRegistrationKey: (key: NewRegistrationKey) => change<MintedKey>("registration_key.create", { body: key }),
  revokeRegistrationKey: (id: number) => change("registration_key.revoke", { id }),

  createIdentity: (identity: NewIdentity) => change<Identity>("identity.create", { body: identity }),
  deleteIdentity: (id: number) => change("identity.delete", { id }),

  approveAccess: (id: number, approval: Approval) => change<VaultRequest>("request.approve", { id, body: approval }),
  /** Without `allow_rule_seconds`, it grants the one call. */
  approveCall: ({ id, call_digest = "" }: VaultRequest, allow_rule_seconds?: number) =>
    change<VaultRequest>("request.approve", { id, query: { call: call_digest }, body: { allow_rule_seconds } }),
  approvePairing: (code: string, approval: PairingApproval = {}) =>
    change<ApprovedPairing>("pairing.approve", { id: code, body: approval }),
  revokeLease: (id: number) => change("lease.revoke", { id }),
  createWebhook: (webhook: NewWebhook) => change<WebhookWithSecret>("webhook.create", { body: webhook }),
  deleteWebhook: (id: number) => change("webhook.delete", { id }),
  redeliver: (id: number) => change<Delivery>("webhook.redeliver", { id }),

  invite: (request: InviteRequest) => change<Invite>("key.invite", { body: request }),
  revokeInvite: (id: string) => change("invite.revoke", { id }),
  updateKey: (id: string, update: KeyUpdate) => change<HardwareKey>("key.update", { id, body: update }),
  setRecovery: (recovery: RecoveryUpdate) => change<Recovery>("recovery.set", { body: recovery }),
  deleteKey: (id: string, removal?: KeyRemoval) => change("key.delete", { id, body: removal }),
};
