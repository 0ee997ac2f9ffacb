// How a request is stored and shown. There are three kinds. An access request asks for a lease on entries. A change request,
// or parked change, is a call to a signed route that waits for a tap. A call request asks for a grant to make a brokered
// call. All that the maker wrote is in envelopes.

import { decrypt, encrypt } from "../../crypto/envelope.ts";
import { PLACES } from "../../crypto/labels.ts";
import { ifSealed, seal } from "../../crypto/seal.ts";
import type { Binding } from "../../protocol/binding.ts";
import { VaultError } from "../../protocol/errors.ts";
import { HOUR, LIFETIMES, LIMITS } from "../../protocol/limits.ts";
import { REVOCATIONS, type Revocation } from "../../protocol/revocations.ts";
import type { AccessRequest, ChangeRequest, VaultRequest } from "../../protocol/wire/requests.ts";
import type { PendingCounts } from "../../store/queries/requests.ts";
import { deleteParts, type FoundRequest, insertParts, saveRequest } from "../../store/queries/requests.ts";
import { REVOKED_CODES } from "../../store/schema.ts";
import { type Caller, sessionKeyOf } from "../access/gate.ts";
import type { Vault } from "../core/context.ts";
import type { Draft } from "../core/draft.ts";
import { decryptName } from "../core/encrypted-names.ts";

interface AccessDetail extends Omit<AccessRequest, "salt"> {
  /** Set once the request is approved. */
  lease?: VaultRequest["lease"];
}

export interface ChangeDetail extends Binding {
  kind: "change";
  method: ChangeRequest["method"];
  /** How many envelopes the body is stored in. */
  parts: number;
  /** Set if the change was approved, and then refused when it ran. */
  failure?: VaultRequest["failure"];
  /** Set if the change replaces its maker's own token. The key with this hash then collects the result. */
  result_key_hash?: string;
}

export interface CallDetail {
  kind: "call";
  entry_id: number;
  /** The entry's version when the call asked. Format 2 did not store it. */
  entry_version?: number;
  method: string;
  call_digest: string;
  /** How many envelopes the call is stored in. */
  parts: number;
  /** A keyed hash of each rule that the call matches. */
  rule_keys: string[];
  allow_rule_seconds?: number;
  /** The status with which the service answered the call that spent the grant. */
  call_status?: number;
}

/** What a request's envelope holds. Its keys are storage format. */
export type RequestDetail = (AccessDetail | ChangeDetail | CallDetail) & {
  note?: string;
  /** Set on a request that was approved before it was denied. */
  taken_back?: true;
};

export interface DecryptedRequest {
  row: FoundRequest;
  detail: RequestDetail;
}

export type ChangeResult = NonNullable<VaultRequest["result"]>;

export async function decryptRequest(
  { keys }: Vault,
  found: FoundRequest | undefined,
): Promise<DecryptedRequest | undefined> {
  const row = await ifSealed(keys, "request", found);
  const detail = row && (await decrypt<RequestDetail>(keys, PLACES.request(row.id), row.detail));
  return row && detail && { row, detail };
}

export async function existingRequest(
  vault: Vault,
  id: number,
  found: FoundRequest | undefined,
): Promise<DecryptedRequest> {
  const request = await decryptRequest(vault, found);
  if (request?.row.id !== id) throw new VaultError("not_found", `There is no request ${id}.`);
  return request;
}

/** Why the request, its grant or its lease ended before its time, if it did. */
function revocationOf({ row, detail }: DecryptedRequest, now: number): Revocation | undefined {
  if (row.status === "denied") return detail.taken_back && "taken_back";
  if (row.revoked) {
    const [cause = "maker_gone"] = Object.entries(REVOKED_CODES).find(([, code]) => code === row.revoked) ?? [];
    return cause as Revocation;
  }
  const lease = detail.kind === "access" ? detail.lease : undefined;
  if (lease) return !row.has_lease && now < lease.expires_at ? "lease_ended" : undefined;

  // An agent expires without any change being made, so nothing has marked its requests.
  const isUnused = row.status === "pending" || row.call_key !== null;
  const agentEnd = row.agent_expires_at ?? Infinity;
  return isUnused && agentEnd <= now && agentEnd < row.expires_at ? "maker_gone" : undefined;
}

export function isSpent({ row, detail }: DecryptedRequest): boolean {
  return detail.kind === "call" && row.status === "approved" && row.call_key === null;
}

export function statusOf(request: DecryptedRequest, now: number): VaultRequest["status"] {
  const { status, expires_at } = request.row;
  const hasEnded = now >= expires_at || revocationOf(request, now) !== undefined;
  return status === "pending" && hasEnded ? "expired" : status;
}

export function revokedError(cause: Revocation): VaultError {
  return new VaultError("conflict", REVOCATIONS[cause], { reason: cause === "maker_gone" ? cause : "not_pending" });
}

export async function pendingRequest(
  vault: Vault,
  id: number,
  found: FoundRequest | undefined,
): Promise<DecryptedRequest> {
  const request = await existingRequest(vault, id, found);
  const revocation = revocationOf(request, vault.now());
  if (revocation) throw revokedError(revocation);
  const status = statusOf(request, vault.now());
  if (status !== "pending") {
    throw new VaultError("conflict", `Request ${id} is already ${status}.`, { reason: "not_pending" });
  }
  return request;
}

export async function presentRequest(vault: Vault, request: DecryptedRequest): Promise<VaultRequest> {
  const { row, detail } = request;
  const { id, agent_id, created_at, expires_at, decided_by } = row;
  return {
    id,
    status: statusOf(request, vault.now()),
    revoked: revocationOf(request, vault.now()),
    approve_url: `${vault.config.origin}/#/requests/${id}`,
    agent_name: row.agent_name && (await decryptName(vault.keys, "agent", agent_id, row.agent_name)),
    agent_id,
    created_at,
    expires_at,
    decided_by,
    note: detail.note,
    spent: isSpent(request) || undefined,
    ...shownOf(detail),
  };
}

function shownOf(detail: RequestDetail): Pick<VaultRequest, "kind"> & Partial<VaultRequest> {
  switch (detail.kind) {
    case "access":
      return detail;
    case "change":
      // Its digest is not shown, because it could confirm a guess at an unsalted body.
      return { kind: detail.kind, method: detail.method, path: detail.path, failure: detail.failure };
    case "call": {
      const { rule_keys: _, parts: __, entry_version: ___, taken_back: ____, ...shown } = detail;
      return shown;
    }
  }
}

export async function storeRequest(
  draft: Draft,
  facts: Omit<FoundRequest, "detail" | "seal" | "has_result" | "has_lease">,
  detail: RequestDetail,
  result?: ChangeResult,
): Promise<DecryptedRequest> {
  const { id, agent_id, token_hash, status, created_at, expires_at, decided_by } = facts;
  const { session_key, revoked, call_key, agent_name, agent_expires_at } = facts;
  const row = await seal(draft.keys, "request", {
    id,
    agent_id,
    token_hash,
    status,
    created_at,
    expires_at,
    decided_by,
    session_key,
    revoked,
    call_key,
    detail: await encrypt(draft.keys, PLACES.request(id), detail),
    result: result ? await encrypt(draft.keys, PLACES.requestResult(id), result) : null,
  });
  draft.write(saveRequest(row));
  if (status !== "pending") draft.write(deleteParts(id));
  const has_result = Number(result !== undefined);
  const has_lease = Number(detail.kind === "access" && detail.lease !== undefined);
  return { row: { ...row, agent_name, agent_expires_at, has_result, has_lease }, detail };
}

/** `pending` is from `selectPendingOf`. */
export function requireRoom(draft: Draft, pending: PendingCounts | undefined): void {
  if (pending && pending.denied >= LIMITS.deniedRequestsPerHour) {
    const message = `${pending.denied} of this agent's requests were denied in the last hour. Try again in an hour.`;
    throw new VaultError("rate_limited", message, { reason: "too_many_denied", retryAfter: HOUR });
  }
  if (!pending || pending.count < LIMITS.pendingRequests) return;
  const message = `This agent already has ${pending.count} pending requests. Wait for the owner to answer them.`;
  throw new VaultError("rate_limited", message, {
    reason: "too_many_pending",
    retryAfter: pending.first_end - draft.now,
  });
}

const PENDING_SECONDS = {
  access: LIFETIMES.accessRequest,
  change: LIFETIMES.changeRequest,
  call: LIFETIMES.callRequest,
};

/**
 * Adds a pending request, whose id is the draft's number. `parts` are the envelopes that are erased once it is decided.
 * It runs out at `endsBy`, if that is sooner than usual.
 */
export async function addRequest(
  draft: Draft,
  maker: Caller,
  detail: RequestDetail,
  parts: readonly string[],
  endsBy: number = Infinity,
): Promise<DecryptedRequest> {
  const id = draft.seq;
  const call = detail.kind === "call" ? detail : undefined;
  const row = {
    id,
    agent_id: maker.id,
    agent_name: maker.row.name,
    agent_expires_at: maker.expires_at,
    token_hash: maker.row.token_hash,
    status: "pending" as const,
    created_at: draft.now,
    expires_at: Math.min(draft.now + PENDING_SECONDS[detail.kind], endsBy),
    decided_by: null,
    session_key: sessionKeyOf(maker),
    revoked: null,
    call_key: call?.call_digest ?? null,
  };
  const request = await storeRequest(draft, row, detail);
  draft.write(...insertParts(id, parts));
  const facts = { kind: detail.kind, call: call?.call_digest };
  draft.log({ action: "request.create", target: `request:${id}`, entry_id: call?.entry_id, facts });
  draft.dueAt = row.expires_at;
  return request;
}
