// The tables as migrations/ leaves them. Each property has its column's name, so a result row needs no mapping.
// Times are Unix seconds, and flags are 0 or 1. Every `name` is encrypted. A `seal` is an HMAC over the row's other
// columns, as src/crypto/seal.ts lists them. docs/design/storage.md describes the formats.
//
// Some things are missing here, because only raw SQL uses them: the tables `entry_search`, `entry_terms`, `exposures`,
// `grants` and `named_scopes`, and the column `requests.viewers`.

import { integer, sqliteTable, text } from "drizzle-orm/sqlite-core";

export const schemaMigrations = sqliteTable("schema_migrations", {
  version: integer().primaryKey(),
});

/** One row: the vault key, wrapped under the root key. It has a second wrap while the root key is being rotated. */
export const vault = sqliteTable("vault", {
  id: integer().primaryKey(),
  vault_id: text().notNull(),
  wrapped_key: text().notNull(),
  second_wrapped_key: text(),
  /** While the search index is being rebuilt, the id of the last entry that is done. Otherwise it is null. */
  reindex_after: integer(),
});

/** One row: the id counters, and the number and hash of the last change. */
export const vaultState = sqliteTable("vault_state", {
  id: integer().primaryKey(),
  setup_done: integer().notNull(),
  next_agent_id: integer().notNull(),
  next_entry_id: integer().notNull(),
  head: integer().notNull(),
  head_hash: text().notNull(),
  seal: text().notNull(),
});
export type StateRow = typeof vaultState.$inferSelect;

/** The change log. Each record holds the hash of the one before it. */
export const changes = sqliteTable("changes", {
  seq: integer().primaryKey(),
  record: text().notNull(),
  hash: text().notNull(),
  /** A keyed hash of the id that the caller gave the change, if it gave one. */
  change_id: text(),
});
export type ChangeRow = Omit<typeof changes.$inferSelect, "change_id">;

/** The reply to a change that has an id. `agent_id` and `entry_id` only serve to delete it early. */
export const replies = sqliteTable("replies", {
  change_id: text().primaryKey(),
  agent_id: integer(),
  entry_id: integer(),
  expires_at: integer().notNull(),
  /** It is null if the change was given up. */
  envelope: text(),
});
export type ReplyRow = typeof replies.$inferSelect;

export const agents = sqliteTable("agents", {
  id: integer().primaryKey(),
  token_hash: text().notNull(),
  name: text().notNull(),
  scopes: text().notNull(),
  all_access: integer().notNull(),
  admin: integer().notNull(),
  created_at: integer().notNull(),
  expires_at: integer(),
  allowed_ips: text(),
  max_entries_per_hour: integer(),
  locked: integer(),
  capabilities: text(),
  registration_key_id: integer(),
  minted_by: integer(),
  /** Null stands for 1. */
  version: integer(),
  seal: text().notNull(),
});
export type AgentRow = typeof agents.$inferSelect;

/** The names of deleted agents, for the audit log and for the scopes that they leave on entries. */
export const formerAgents = sqliteTable("former_agents", {
  id: integer().primaryKey(),
  name: text().notNull(),
  deleted_at: integer().notNull(),
});

export const groups = sqliteTable("scope_groups", {
  scope: text().primaryKey(),
  name: text().notNull(),
  created_at: integer().notNull(),
});
export type GroupRow = typeof groups.$inferSelect;

export const entries = sqliteTable("entries", {
  id: integer().primaryKey(),
  scopes: text().notNull(),
  /** A random value that the entry's envelopes are bound to. */
  stamp: text().notNull(),
  /** The blind index of the entry's whole name. */
  name_key: text().notNull(),
  version: integer().notNull(),
  /** The row of `entry_versions` that holds the current content. A change of scopes alone adds no such row. */
  content_version: integer().notNull(),
  created_at: integer().notNull(),
  updated_at: integer().notNull(),
  deleted_at: integer(),
  seal: text().notNull(),
});
export type EntryRow = typeof entries.$inferSelect;

/** An entry's history. `content` is the envelope with the values, and `outline` is its summary, which has none. */
export const entryVersions = sqliteTable("entry_versions", {
  entry_id: integer().notNull(),
  version: integer().notNull(),
  agent_id: integer(),
  created_at: integer().notNull(),
  outline_size: integer().notNull(),
  content_size: integer().notNull(),
  outline: text().notNull(),
  content: text().notNull(),
});
export type VersionRow = typeof entryVersions.$inferSelect;

/** An index of `entries.scopes`, with a row for each scope. Triggers keep it up to date. */
export const entryScopes = sqliteTable("entry_scopes", {
  scope: text().notNull(),
  entry_id: integer().notNull(),
});

export const hardwareKeys = sqliteTable("webauthn_credentials", {
  id: text().primaryKey(),
  public_key: text().notNull(),
  sign_count: integer().notNull(),
  created_at: integer().notNull(),
  agent_id: integer().notNull(),
  name: text().notNull(),
  transports: text().notNull(),
  last_used_at: integer(),
  seal: text().notNull(),
});
export type KeyRow = typeof hardwareKeys.$inferSelect;

export const challenges = sqliteTable("webauthn_challenges", {
  challenge_id: text().primaryKey(),
  challenge: text().notNull(),
  created_at: integer().notNull(),
  expires_at: integer().notNull(),
  purpose: text().notNull(),
  holder: text().notNull(),
  nonce: text(),
  seal: text().notNull(),
});
export type ChallengeRow = typeof challenges.$inferSelect;

export const invites = sqliteTable("invites", {
  code_hash: text().primaryKey(),
  agent_id: integer().notNull(),
  invited_by: integer().notNull(),
  signed_with: text().notNull(),
  l3_wrap: text(),
  expires_at: integer().notNull(),
  seal: text().notNull(),
});
export type InviteRow = typeof invites.$inferSelect;

/** Console sessions, and the tokens of jobs. For a job, `key_id` is `identity:` and the id of its rule. */
export const sessions = sqliteTable("sessions", {
  token_hash: text().primaryKey(),
  agent_id: integer().notNull(),
  key_id: text().notNull(),
  created_at: integer().notNull(),
  expires_at: integer().notNull(),
  seal: text().notNull(),
});
export type SessionRow = typeof sessions.$inferSelect;

/** The L3 key, wrapped for each hardware key that can decrypt hardware-only fields. `wrap` may hold several wraps. */
export const l3Wraps = sqliteTable("l3_wraps", {
  key_id: text().primaryKey(),
  wrap: text().notNull(),
});
export type WrapRow = typeof l3Wraps.$inferSelect;

/** One row: what checks the recovery code, and the L3 key wrapped under that code. */
export const recovery = sqliteTable("recovery", {
  id: integer().primaryKey(),
  verifier: text().notNull(),
  l3_key_id: text().notNull(),
  l3_wrap: text().notNull(),
  set_by: integer().notNull(),
  created_at: integer().notNull(),
  seal: text().notNull(),
});
export type RecoveryRow = typeof recovery.$inferSelect;

/** The audit log. A record that belongs to a change has its number in `change_seq`. */
export const audit = sqliteTable("audit", {
  id: integer().primaryKey(),
  at: integer().notNull(),
  agent_id: integer(),
  action: text().notNull(),
  outcome: text({ enum: ["ok", "denied"] }).notNull(),
  ip: text(),
  entry_id: integer(),
  entry_version: integer(),
  how: text({ enum: ["seen", "used"] }),
  fields: text(),
  target: text(),
  reason: text(),
  change_seq: integer(),
  call: text(),
});
export type AuditRow = typeof audit.$inferSelect;

export const registrationKeys = sqliteTable("registration_keys", {
  id: integer().primaryKey(),
  key_hash: text().notNull(),
  prefix: text().notNull(),
  name: text().notNull(),
  scopes: text().notNull(),
  reusable: integer().notNull(),
  agent_ttl_seconds: integer(),
  minted_by: integer().notNull(),
  created_at: integer().notNull(),
  expires_at: integer().notNull(),
  revoked_at: integer(),
  uses: integer().notNull(),
  last_used_at: integer(),
  seal: text().notNull(),
});
export type RegistrationKeyRow = typeof registrationKeys.$inferSelect;

export const requests = sqliteTable("requests", {
  id: integer().primaryKey(),
  agent_id: integer().notNull(),
  token_hash: text().notNull(),
  status: text({ enum: ["pending", "approved", "denied"] }).notNull(),
  created_at: integer().notNull(),
  expires_at: integer().notNull(),
  decided_by: integer(),
  detail: text().notNull(),
  seal: text().notNull(),
  /** The `key_id` of the session or job that made the request. It is null if the agent's own token did. */
  session_key: text(),
  /** One of `REVOKED_CODES`, once the request or its grant has been revoked. It can then never be granted or used. */
  revoked: integer(),
  /** For a brokered call: a keyed hash of what the request covers. It is null once a grant has been spent. */
  call_key: text(),
  result: text(),
});
export type RequestRow = typeof requests.$inferSelect;

/** How a request's `revoked` says why. The numbers are storage format. */
export const REVOKED_CODES = {
  maker_gone: 1,
  entry_changed: 2,
  access_changed: 3,
  key_removed: 4,
  restored: 5,
} as const;

/** The encrypted body of a parked change, in pieces. */
export const requestParts = sqliteTable("request_parts", {
  request_id: integer().notNull(),
  part: integer().notNull(),
  envelope: text().notNull(),
});

/** A lease has the id of the request that it came from, and a row for each of its entries. */
export const leases = sqliteTable("leases", {
  agent_id: integer().notNull(),
  entry_id: integer().notNull(),
  id: integer().notNull(),
  expires_at: integer().notNull(),
  seal: text().notNull(),
});
export type LeaseRow = typeof leases.$inferSelect;

/** A pairing lasts minutes. The envelope holds all of it, and the other columns only serve to find and count it. */
export const pairings = sqliteTable("pairings", {
  code_hash: text().primaryKey(),
  key_hash: text().notNull(),
  network: integer().notNull(),
  expires_at: integer().notNull(),
  answered: integer().notNull(),
  envelope: text().notNull(),
});
export type PairingRow = typeof pairings.$inferSelect;

/** An identity rule. The envelope holds all of it, and `agent_id` only serves to delete it along with its agent. */
export const identities = sqliteTable("identities", {
  id: integer().primaryKey(),
  agent_id: integer().notNull(),
  rule: text().notNull(),
});
export type IdentityRow = typeof identities.$inferSelect;

/** A short-lived credential that the vault made from an entry's key. `agent_id` is 0 if all agents share it. */
export const minted = sqliteTable("minted", {
  entry_id: integer().notNull(),
  agent_id: integer().notNull(),
  expires_at: integer().notNull(),
  envelope: text().notNull(),
});
export type MintedRow = typeof minted.$inferSelect;

/** One row, or none before the first backup. It is not sealed, since it grants nothing. */
export const backupState = sqliteTable("backup_state", {
  id: integer().primaryKey(),
  /** The file name of the latest try at a daily backup. */
  attempt: text(),
  /** 1 from the start of that try until its copy has been checked or removed. */
  running: integer().notNull().default(0),
  /** How many tries in a row have failed. */
  failures: integer().notNull().default(0),
  failed_at: integer(),
  failure: text(),
  /** When one of those failures was last logged. */
  reported_at: integer(),
  good_at: integer(),
  downloaded_at: integer(),
});
export type BackupStateRow = typeof backupState.$inferSelect;

export const webhooks = sqliteTable("webhooks", {
  id: integer().primaryKey(),
  settings: text().notNull(),
  created_at: integer().notNull(),
  last_at: integer(),
  last_result: text(),
});
export type WebhookRow = typeof webhooks.$inferSelect;

export const deliveries = sqliteTable("deliveries", {
  id: integer().primaryKey(),
  webhook_id: integer().notNull(),
  event: text().notNull(),
  status: text({ enum: ["pending", "delivered", "failed"] }).notNull(),
  attempts: integer().notNull(),
  next_at: integer(),
  last_result: text(),
  created_at: integer().notNull(),
  message: text().notNull(),
});
export type DeliveryRow = typeof deliveries.$inferSelect;

export type FormerAgentRow = typeof formerAgents.$inferSelect;
