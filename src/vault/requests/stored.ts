// How a request is stored and shown. There are two kinds. An access request asks for a lease on entries. A change request,
// or parked change, is a call to a signed route that waits for a tap. All that the maker wrote is in envelopes.

import { decrypt, encrypt } from "../../crypto/envelope.ts";
import { PLACES } from "../../crypto/labels.ts";
import { ifSealed, seal } from "../../crypto/seal.ts";
import type { Binding } from "../../protocol/binding.ts";
import { sha256Hex } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { AccessRequest, ChangeRequest, VaultRequest } from "../../protocol/wire/requests.ts";
import { deleteParts, type FoundRequest, saveRequest, selectPart } from "../../store/queries/requests.ts";
import type { Vault } from "../core/context.ts";
import type { Draft } from "../core/draft.ts";
import { decryptName } from "../core/encrypted-names.ts";
import { tampered } from "../core/state.ts";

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
  const { id, agent_id, token_hash, status, created_at, expires_at, decided_by, agent_name } = facts;
  const row = await seal(draft.keys, "request", {
    id,
    agent_id,
    token_hash,
    status,
    created_at,
    expires_at,
    decided_by,
    detail: await encrypt(draft.keys, PLACES.request(id), detail),
    result: result ? await encrypt(draft.keys, PLACES.requestResult(id), result) : null,
  });
  draft.write(saveRequest(row));
  if (status !== "pending") draft.write(deleteParts(id));
  return { row: { ...row, agent_name, has_result: Number(result !== undefined) }, detail };
}

/** A parked body is stored in parts, so that each fits in one reply from the database. */
const PART_CHARS = 2 ** 20;

export function encryptParts(draft: Draft, id: number, body: string): Promise<string[]> {
  const count = Math.ceil(body.length / PART_CHARS);
  const parts = Array.from({ length: count }, (_, i) => body.slice(i * PART_CHARS, (i + 1) * PART_CHARS));
  return Promise.all(parts.map((part, i) => encrypt(draft.keys, PLACES.requestPart(id, i), part)));
}

/** Returns the exact text that the tap is bound to. It is empty for a change without a body. */
export async function parkedBody(vault: Vault, id: number, { parts, body_sha256 }: ChangeDetail): Promise<string> {
  let body = "";
  for (let i = 0; i < parts; i++) {
    const [[found]] = await vault.db.read(selectPart(id, i));
    if (!found) throw new VaultError("conflict", `Request ${id} is no longer pending.`, { reason: "not_pending" });
    body += (await decrypt<string>(vault.keys, PLACES.requestPart(id, i), found.envelope)) ?? "";
  }
  if ((await sha256Hex(body)) !== body_sha256) throw tampered(`Request ${id}`);
  return body;
}
