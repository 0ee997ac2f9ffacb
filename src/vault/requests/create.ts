// Makes requests, and lets their makers and admins follow them. Nothing here looks an entry up, so the answer to an access
// request cannot tell whether one exists.

import { decrypt } from "../../crypto/envelope.ts";
import { PLACES } from "../../crypto/labels.ts";
import { sha256Hex } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES, LIMITS } from "../../protocol/limits.ts";
import type { NewRequest, RequestQuery, VaultRequest } from "../../protocol/wire/requests.ts";
import {
  insertParts,
  selectPendingOf,
  selectRequest,
  selectRequests,
  takeResult,
} from "../../store/queries/requests.ts";
import { type Gate, requireAdmin } from "../access/gate.ts";
import { commitWithToken } from "../changes/commit.ts";
import { cutPage, mapPage, type Page } from "../core/page.ts";
import {
  type ChangeResult,
  decryptRequest,
  encryptParts,
  existingRequest,
  parkedBody,
  presentRequest,
  type RequestDetail,
  statusOf,
  storeRequest,
} from "./stored.ts";

/** Even at their longest, this many requests fit in one reply from the database. */
const PAGE_ITEMS = 100;

/** `checkChange` must throw unless some signed route would accept the parked change. */
export async function createRequest(
  gate: Gate,
  input: NewRequest,
  checkChange: (method: string, path: string, body: string) => void,
): Promise<VaultRequest> {
  const { vault } = gate;
  const maker = await gate.caller();
  const body = input.kind === "change" && input.body ? JSON.stringify(input.body) : "";
  if (input.kind === "change") {
    requireAdmin(maker);
    checkChange(input.method, input.path, body);
  }

  const queries = [selectPendingOf(maker.id, vault.now())] as const;
  return commitWithToken(gate, "request", queries, async (draft, caller, [pending]) => {
    if (pending && pending.count >= LIMITS.pendingRequests) {
      const message = `This agent already has ${pending.count} pending requests. Wait for the owner to answer them.`;
      const retryAfter = pending.first_end - draft.now;
      throw new VaultError("rate_limited", message, { reason: "too_many_pending", retryAfter });
    }

    const id = draft.seq;
    const parts = await encryptParts(draft, id, body);
    const lifetime = input.kind === "access" ? LIFETIMES.accessRequest : LIFETIMES.changeRequest;
    const row = {
      id,
      agent_id: caller.id,
      agent_name: caller.row.name,
      token_hash: caller.row.token_hash,
      status: "pending" as const,
      created_at: draft.now,
      expires_at: draft.now + lifetime,
      decided_by: null,
    };
    const request = await storeRequest(draft, row, await detailOf(input, body, parts.length));
    draft.write(...insertParts(id, parts));
    draft.log({ action: "request.create", target: `request:${id}`, facts: { kind: input.kind } });
    draft.dueAt = row.expires_at;
    return presentRequest(vault, request);
  });
}

async function detailOf(input: NewRequest, body: string, parts: number): Promise<RequestDetail> {
  if (input.kind === "access") {
    return { kind: "access", entries: input.entries, reason: input.reason, ttl_seconds: input.ttl_seconds };
  }
  return { kind: "change", method: input.method, path: input.path, body_sha256: await sha256Hex(body), parts };
}

export async function getRequest(gate: Gate, id: number): Promise<VaultRequest> {
  const { vault } = gate;
  const [caller, [found]] = await gate.read(selectRequest(id));
  if (!caller.admin) {
    const request = await decryptRequest(vault, found);
    if (request?.row.agent_id !== caller.id) {
      throw new VaultError("forbidden", `This token made no request ${id}.`, { reason: "not_own_request" });
    }
  }
  const { row, detail } = await existingRequest(vault, id, found);
  const shown = await presentRequest(vault, { row, detail });
  if (detail.kind !== "change") return shown;

  // A console session is shown the parked body, so that it can describe the change and bind a tap to it.
  if (caller.session) {
    const body = statusOf(row, vault.now()) === "pending" ? await parkedBody(vault, id, detail) : "";
    return body === "" ? shown : { ...shown, body: JSON.parse(body) };
  }

  // The result may hold a new token, so it goes only to the token that parked the change, and only once.
  if (!row.has_result || row.token_hash !== gate.bearer.token) return shown;
  const [[taken]] = await vault.db.transact(...takeResult(id));
  const result = await decrypt<ChangeResult>(vault.keys, PLACES.requestResult(id), taken?.result ?? "");
  return { ...shown, result };
}

export async function listRequests(gate: Gate<"admin">, query: RequestQuery): Promise<Page<VaultRequest>> {
  const { vault } = gate;
  const limit = Math.min(query.limit, PAGE_ITEMS);
  const [, rows] = await gate.read(selectRequests(gate.bearer, { ...query, limit: limit + 1 }, vault.now()));
  return mapPage(
    cutPage(rows, limit, ({ id }) => id),
    async (row) => {
      const request = await decryptRequest(vault, row);
      return request && presentRequest(vault, request);
    },
  );
}
