import { ifSealed } from "../../crypto/seal.ts";
import type { Binding } from "../../protocol/binding.ts";
import { ERROR_STATUS, errorBody, VaultError } from "../../protocol/errors.ts";
import type { Approval, VaultRequest } from "../../protocol/wire/requests.ts";
import { selectAgent } from "../../store/queries/agents.ts";
import { selectRequest } from "../../store/queries/requests.ts";
import { isActiveAdmin, rightsOf } from "../access/agent-rights.ts";
import type { Gate } from "../access/gate.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { keyFailure } from "../access/webauthn.ts";
import { commit, commitWithToken, type Draft } from "../changes/commit.ts";
import { grantLease } from "./leases.ts";
import {
  type DecryptedRequest,
  type Detail,
  decryptRequest,
  existingRequest,
  parkedBody,
  pendingRequest,
  presentRequest,
  type Result,
  storeRequest,
} from "./stored.ts";

/** A parked request, matched to its route. */
export interface Runnable {
  status: number;
  run(signed: VerifiedTap): Promise<unknown>;
}

type Matcher = (method: string, path: string, body: string) => Runnable;

/** What a tap that approves this request must be bound to, if that is not the approval itself. */
export async function parkedBinding(gate: Gate, id: number): Promise<Binding | undefined> {
  const [, [found]] = await gate.read(selectRequest(id));
  const detail = (await decryptRequest(gate.vault, found))?.detail;
  return detail?.kind === "change"
    ? { method: detail.method, path: detail.path, body_sha256: detail.body_sha256 }
    : undefined;
}

async function settle(
  draft: Draft,
  by: number,
  { row }: DecryptedRequest,
  detail: Detail,
  result?: Result,
): Promise<DecryptedRequest> {
  draft.log({ action: "request.approve", target: `request:${row.id}`, by });
  return storeRequest(draft, { ...row, status: "approved", decided_by: by }, detail, result);
}

export async function approveRequest(
  signed: VerifiedTap,
  id: number,
  approval: Approval,
  match: Matcher,
): Promise<VaultRequest> {
  const { vault } = signed;
  const [[found]] = await signed.read(selectRequest(id));
  const { row, detail } = await pendingRequest(vault, id, found);
  if (detail.kind === "change") return presentRequest(vault, await runParked(signed, { row, detail }, match));

  return commit(signed, [selectRequest(id), selectAgent(row.agent_id)], async (draft, [current], [maker]) => {
    const request = await pendingRequest(vault, id, current);
    if ((await ifSealed(draft.keys, "agent", maker))?.token_hash !== row.token_hash) throw makerGone("conflict");
    const lease = await grantLease(
      vault,
      draft,
      row,
      approval.entry_ids ?? [],
      approval.ttl_seconds ?? detail.ttl_seconds,
    );
    return presentRequest(vault, await settle(draft, signed.caller.id, request, { ...detail, lease }));
  });
}

/** A token that has been replaced may have leaked, so nothing that it asked for is granted. */
function makerGone(code: "conflict" | "forbidden"): VaultError {
  return new VaultError(code, "The token that made this request has since been replaced, or lost its rights.", {
    reason: "maker_gone",
  });
}

/** The change and the request's new status are one batch, so the change runs once however many approve it. */
async function runParked(
  signed: VerifiedTap,
  { row, detail }: DecryptedRequest & { detail: { kind: "change" } },
  match: Matcher,
): Promise<DecryptedRequest> {
  const { vault } = signed;
  const { bound } = signed.evidence;
  if (bound?.method !== detail.method || bound.path !== detail.path || bound.body_sha256 !== detail.body_sha256) {
    throw keyFailure("other_request");
  }
  const approver = signed.caller.id;
  const body = await parkedBody(vault, row.id, detail);
  let settled: DecryptedRequest | undefined;
  try {
    const { status, run } = match(detail.method, detail.path, body);
    await run(
      signed.onBehalfOf({
        async caller() {
          const [[current], [found]] = await vault.db.read(selectRequest(row.id), selectAgent(row.agent_id));
          await pendingRequest(vault, row.id, current);
          const maker = await ifSealed(vault.keys, "agent", found);
          if (maker?.token_hash !== row.token_hash || !isActiveAdmin(maker, vault.now())) throw makerGone("forbidden");
          return { ...rightsOf(maker), row: maker };
        },
        async alongside(draft, result) {
          settled = await settle(draft, approver, { row, detail }, detail, { status, body: result ?? null });
        },
      }),
    );
    if (settled) return settled;
    throw new VaultError("internal_error", "A signed route made no change.");
  } catch (error) {
    if (!(error instanceof VaultError) || ERROR_STATUS[error.code] >= 500) throw error;
    // The change was refused, and that is its result. A refusal of the approval itself recurs here, and is thrown.
    return commit(signed, [selectRequest(row.id)], async (draft, [current]) => {
      const failure = errorBody(error);
      const request = await pendingRequest(vault, row.id, current);
      return settle(
        draft,
        approver,
        request,
        { ...detail, failure },
        { status: ERROR_STATUS[error.code], body: failure },
      );
    });
  }
}

/** Takes no tap, since it grants nothing. */
export function denyRequest(gate: Gate<"admin">, id: number): Promise<VaultRequest> {
  const { vault } = gate;
  return commitWithToken(gate, "request", [selectRequest(id)], async (draft, caller, [found]) => {
    const known = await existingRequest(vault, id, found);
    if (known.row.status === "denied") return presentRequest(vault, known);
    const { row, detail } = await pendingRequest(vault, id, found);
    draft.log({ action: "request.deny", target: `request:${id}` });
    return presentRequest(
      vault,
      await storeRequest(draft, { ...row, status: "denied", decided_by: caller.id }, detail),
    );
  });
}
