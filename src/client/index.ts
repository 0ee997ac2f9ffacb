// The package's public exports.
export { formatReference, parseReference, type Reference } from "../protocol/references.ts";
export type { Agent, AgentWithToken, DeletedAgent } from "../protocol/wire/agents.ts";
export type { AuditRecord } from "../protocol/wire/audit.ts";
export type { Entry, EntryMeta, NewEntry } from "../protocol/wire/entries.ts";
export type { PendingInvite } from "../protocol/wire/keys.ts";
export { type Change, changes } from "./changes.ts";
export { Client, type Signer } from "./client.ts";
export type { ConnectionOptions, TokenSource, Transport } from "./connection.ts";
export { ApiError } from "./errors.ts";
export { HostedClient } from "./hosted.ts";
