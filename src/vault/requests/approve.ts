// Answers a request. Approving an access request grants a lease. Approving a parked change runs it.
// Approving a brokered call makes a grant for it.

import { ifSealed } from "../../crypto/seal.ts";
import type { Binding } from "../../protocol/binding.ts";
import { ERROR_STATUS, errorBody, VaultError } from "../../protocol/errors.ts";
import { LIFETIMES } from "../../protocol/limits.ts";
import type { Approval, Denial, VaultRequest } from "../../protocol/wire/requests.ts";
import { selectAgent } from "../../store/queries/agents.ts";
import type { FoundRequest } from "../../store/queries/requests.ts";
import { selectRequest } from "../../store/queries/requests.ts";
import { hasExpired, isActiveAdmin, rightsOf } from "../access/agent-rights.ts";
import type { Caller, Gate } from "../access/gate.ts";
import type { ParkedChangeHooks, VerifiedTap } from "../access/tap.ts";
import { keyFailure } from "../access/webauthn.ts";
import { commit, commitWithToken } from "../changes/commit.ts";
import type { Vault } from "../core/context.ts";
import type { Draft } from "../core/draft.ts";
import { grantCall } from "./calls.ts";
import { grantLease } from "./leases.ts";
import type { PrepareChange } from "./parked-body.ts";
import { prepareParked, recordViewersExposure } from "./parked-body.ts";
import type { ChangeDetail } from "./stored.ts";
import {
  type ChangeResult,
  type DecryptedRequest,
  decryptRequest,
  existingRequest,
  pendingRequest,
  presentRequest,
  type RequestDetail,
  revokedError,
  storeRequest,
} from "./stored.ts";

/** The tap that approves a parked change is bound to that change, and not to the call that approves it. */
export async function parkedBinding(gate: Gate, id: number): Promise<Binding | undefined> {
  const [, [found]] = await gate.read(selectRequest(id));
  const request = await decryptRequest(gate.vault, found);
  if (request?.detail.kind !== "change") return undefined;
  const { method, path, body_sha256 } = request.detail;
  return { method, path, body_sha256 };
}

export async function approveRequest(
  tap: VerifiedTap,
  id: number,
  approval: Approval & { call?: string },
  prepare: PrepareChange,
): Promise<VaultRequest> {
  const { vault } = tap;
  const [[found]] = await tap.read(selectRequest(id));
  const { row, detail } = await pendingRequest(vault, id, found);
  requireFitting(id, detail, approval);
  if (detail.kind === "change") return runParked(tap, row, detail, prepare);

  return commit(tap, [selectRequest(id), selectAgent(row.agent_id)], async (draft, [current], [makerRow]) => {
    const request = await pendingRequest(vault, id, current);
    const maker = await ifSealed(draft.keys, "agent", makerRow);
    if (maker?.token_hash !== row.token_hash || hasExpired(maker, draft.now)) throw revokedError("maker_gone");

    if (detail.kind === "call") {
      const grant = await grantCall(
        vault,
        draft,
        rightsOf(maker),
        { row: request.row, detail },
        approval.allow_rule_seconds,
      );
      return presentRequest(vault, await markApproved(draft, tap.caller.id, grant.row, grant.detail));
    }

    const seconds = approval.ttl_seconds ?? detail.ttl_seconds;
    const lease = await grantLease(vault, draft, row, approval.entry_ids ?? [], seconds);
    const approved = await markApproved(draft, tap.caller.id, request.row, { ...detail, lease });
    return presentRequest(vault, approved);
  });
}

/** A key that would be ignored is refused, since the admin would approve something other than what happens. */
function requireFitting(id: number, detail: RequestDetail, approval: Approval & { call?: string }): void {
  const { call, allow_rule_seconds, entry_ids, ttl_seconds } = approval;
  if (detail.kind !== "call") {
    if (call === undefined && allow_rule_seconds === undefined) return;
    throw new VaultError("bad_request", `Request ${id} is not for a brokered call.`);
  }
  if (entry_ids !== undefined || ttl_seconds !== undefined) {
    throw new VaultError("bad_request", "entry_ids and ttl_seconds are for access. A call takes allow_rule_seconds.");
  }
  if (call !== undefined && call !== detail.call_digest) {
    throw new VaultError("conflict", `call: is not the digest of the call in request ${id}.`);
  }
}

/** Denying takes no tap, since it grants nothing. It also takes back a grant for a call, if that could still be used. */
export function denyRequest(gate: Gate<"admin">, id: number, { note }: Denial): Promise<VaultRequest> {
  const { vault } = gate;
  return commitWithToken(gate, "request", [selectRequest(id)], async (draft, caller, [found]) => {
    const known = await existingRequest(vault, id, found);
    if (known.row.status === "denied") return presentRequest(vault, known);

    const isLiveGrant = known.row.call_key !== null && !known.row.revoked && draft.now < known.row.expires_at;
    const { row, detail } = isLiveGrant ? known : await pendingRequest(vault, id, found);
    // The same call meets the denial for a while, so that a tool that retries does not ask the owner again.
    const expires_at = detail.kind === "call" ? draft.now + LIFETIMES.callAnswer : row.expires_at;
    draft.log({ action: "request.deny", target: `request:${id}` });
    const denied = { ...row, status: "denied", decided_by: caller.id, expires_at } as const;
    const taken_back = row.status === "approved" || undefined;
    return presentRequest(vault, await storeRequest(draft, denied, { ...detail, note, taken_back }));
  });
}

/** The change and the request's new status are written in one batch, so the change runs once however many approve it. */
async function runParked(
  tap: VerifiedTap,
  row: FoundRequest,
  detail: ChangeDetail,
  prepare: PrepareChange,
): Promise<VaultRequest> {
  const { vault } = tap;
  const { bound } = tap.evidence;
  if (bound?.method !== detail.method || bound.path !== detail.path || bound.body_sha256 !== detail.body_sha256) {
    throw keyFailure("other_request");
  }
  const approverId = tap.caller.id;

  try {
    const { status, run } = await prepareParked(vault, row.id, detail, prepare);
    let approved: VaultRequest | undefined;
    const hooks: ParkedChangeHooks = {
      caller: () => activeMakerOf(vault, row),
      async addToBatch(draft, result) {
        recordViewersExposure(draft, row.id);
        const stored = await markApproved(draft, approverId, row, detail, { status, body: result ?? null });
        approved = await presentRequest(vault, stored);
        return approved;
      },
    };
    await run(tap.onBehalfOf(hooks));
    if (!approved) throw new VaultError("internal_error", "A signed route made no change.");
    return approved;
  } catch (error) {
    const wasRefused = error instanceof VaultError && ERROR_STATUS[error.code] < 500;
    if (!wasRefused) throw error;
    return storeRefusal(tap, row.id, detail, error);
  }
}

/**
 * When a parked change is refused, the refusal is its result, and the request still counts as approved. If it was the
 * approval itself that was refused, this commit meets the same refusal and throws it.
 */
function storeRefusal(tap: VerifiedTap, id: number, detail: ChangeDetail, refusal: VaultError): Promise<VaultRequest> {
  const failure = errorBody(refusal);
  const result = { status: ERROR_STATUS[refusal.code], body: failure };
  return commit(tap, [selectRequest(id)], async (draft, [found]) => {
    const { row } = await pendingRequest(tap.vault, id, found);
    return presentRequest(tap.vault, await markApproved(draft, tap.caller.id, row, { ...detail, failure }, result));
  });
}

/** Returns the admin that parked a change. It throws unless the request is still pending and that admin still active. */
async function activeMakerOf(vault: Vault, request: FoundRequest): Promise<Caller> {
  const [[current], [makerRow]] = await vault.db.read(selectRequest(request.id), selectAgent(request.agent_id));
  await pendingRequest(vault, request.id, current);
  const maker = await ifSealed(vault.keys, "agent", makerRow);
  if (maker?.token_hash !== request.token_hash || !isActiveAdmin(maker, vault.now())) throw revokedError("maker_gone");
  return { ...rightsOf(maker), row: maker };
}

function markApproved(
  draft: Draft,
  approverId: number,
  row: FoundRequest,
  detail: RequestDetail,
  result?: ChangeResult,
): Promise<DecryptedRequest> {
  draft.log({ action: "request.approve", target: `request:${row.id}`, by: approverId });
  return storeRequest(draft, { ...row, status: "approved", decided_by: approverId }, detail, result);
}
