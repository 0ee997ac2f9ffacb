// How a request is stored and shown. There are two kinds. An access request asks for a lease on entries. A change request,
// or parked change, is a call to a signed route that waits for a tap. All that the maker wrote is in envelopes.

import { decrypt, encrypt } from "../../crypto/envelope.ts";
import { PLACES } from "../../crypto/labels.ts";
import { ifSealed, seal } from "../../crypto/seal.ts";
import type { Binding } from "../../protocol/binding.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { AccessRequest, ChangeRequest, VaultRequest } from "../../protocol/wire/requests.ts";
import { deleteParts, type FoundRequest, saveRequest } from "../../store/queries/requests.ts";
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

/** What a request's envelope holds. Its keys are storage format. */
export type RequestDetail = AccessDetail | ChangeDetail;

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

export function statusOf({ status, expires_at }: FoundRequest, now: number): VaultRequest["status"] {
  return status === "pending" && now >= expires_at ? "expired" : status;
}

export async function pendingRequest(
  vault: Vault,
  id: number,
  found: FoundRequest | undefined,
): Promise<DecryptedRequest> {
  const request = await existingRequest(vault, id, found);
  const status = statusOf(request.row, vault.now());
  if (status !== "pending") {
    throw new VaultError("conflict", `Request ${id} is already ${status}.`, { reason: "not_pending" });
  }
  return request;
}

export async function presentRequest(vault: Vault, { row, detail }: DecryptedRequest): Promise<VaultRequest> {
  const { id, agent_id, created_at, expires_at, decided_by } = row;
  const { kind } = detail;
  return {
    id,
    status: statusOf(row, vault.now()),
    approve_url: `${vault.config.origin}/#/requests/${id}`,
    agent_name: row.agent_name && (await decryptName(vault.keys, "agent", agent_id, row.agent_name)),
    agent_id,
    created_at,
    expires_at,
    decided_by,
    // A change's digest is not shown, because it could confirm a guess at an unsalted body.
    ...(kind === "access" ? detail : { kind, method: detail.method, path: detail.path, failure: detail.failure }),
  };
}

export async function storeRequest(
  draft: Draft,
  facts: Omit<FoundRequest, "detail" | "seal" | "has_result">,
  detail: RequestDetail,
  result?: ChangeResult,
): Promise<DecryptedRequest> {
  const { id, agent_id, token_hash, status, created_at, expires_at, decided_by, session_key, revoked, agent_name } =
    facts;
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
    detail: await encrypt(draft.keys, PLACES.request(id), detail),
    result: result ? await encrypt(draft.keys, PLACES.requestResult(id), result) : null,
  });
  draft.write(saveRequest(row));
  if (status !== "pending") draft.write(deleteParts(id));
  return { row: { ...row, agent_name, has_result: Number(result !== undefined) }, detail };
}
