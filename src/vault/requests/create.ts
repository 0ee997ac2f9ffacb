// Makes requests, and lets their makers and admins follow them. Nothing here looks an entry up, so the answer to an access
// request cannot tell whether one exists.

import { decrypt } from "../../crypto/envelope.ts";
import { PLACES } from "../../crypto/labels.ts";
import { ifSealed } from "../../crypto/seal.ts";
import { newToken } from "../../crypto/tokens.ts";
import { sha256Hex } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES } from "../../protocol/limits.ts";
import { REVOCATIONS } from "../../protocol/revocations.ts";
import { matchSignedRoute } from "../../protocol/signed-routes.ts";
import type { PageQuery } from "../../protocol/wire/common.ts";
import type { NewRequest, RequestQuery, VaultRequest } from "../../protocol/wire/requests.ts";
import { selectAgent } from "../../store/queries/agents.ts";
import { insertResultAsReply, selectReply } from "../../store/queries/replies.ts";
import type { FoundRequest } from "../../store/queries/requests.ts";
import {
  selectPendingOf,
  selectRequest,
  selectRequests,
  selectRequestsOf,
  takeResult,
} from "../../store/queries/requests.ts";
import { isActiveAdmin } from "../access/agent-rights.ts";
import type { Caller } from "../access/gate.ts";
import { type Gate, requireAdmin, requireAllowedAddress } from "../access/gate.ts";
import { commitWithToken } from "../changes/commit.ts";
import type { Vault } from "../core/context.ts";
import { cutPage, mapPage, type Page } from "../core/page.ts";
import { showHeldCall } from "./calls.ts";
import { encryptParts, showParkedBody } from "./parked-body.ts";
import {
  addRequest,
  type ChangeResult,
  decryptRequest,
  existingRequest,
  presentRequest,
  type RequestDetail,
  requireRoom,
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

  const resultKey = replacesOwnToken(maker, input) ? newToken("result") : undefined;

  const queries = [selectPendingOf(maker.id, vault.now())] as const;
  return commitWithToken(gate, "request", queries, async (draft, caller, [pending]) => {
    requireRoom(draft, pending);
    const parts = await encryptParts(draft, draft.seq, body);
    const detail = await detailOf(input, body, parts.length, resultKey);
    const request = await addRequest(draft, caller, detail, parts);
    return { ...(await presentRequest(vault, request)), result_key: resultKey };
  });
}

async function detailOf(
  input: NewRequest,
  body: string,
  parts: number,
  resultKey: string | undefined,
): Promise<RequestDetail> {
  if (input.kind === "access") {
    return { kind: "access", entries: input.entries, reason: input.reason, ttl_seconds: input.ttl_seconds };
  }
  const result_key_hash = resultKey && (await sha256Hex(resultKey));
  return {
    kind: "change",
    method: input.method,
    path: input.path,
    body_sha256: await sha256Hex(body),
    parts,
    result_key_hash,
  };
}

function replacesOwnToken(maker: Caller, input: NewRequest): boolean {
  const match = input.kind === "change" ? matchSignedRoute(input.method, input.path) : undefined;
  return match?.action === "agent.rotate" && Number(match.params.id) === maker.id;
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
  if (detail.kind === "call" && caller.admin && shown.status === "pending") {
    return { ...shown, call: await showHeldCall({ vault, caller }, id, detail) };
  }
  if (detail.kind !== "change") return shown;

  // A console session is shown the parked body, so that it can describe the change and bind a tap to it.
  if (caller.session) {
    if (shown.status !== "pending") return shown;
    return { ...shown, ...(await showParkedBody({ vault, caller }, row, detail)) };
  }

  // The result may hold a new token, so it goes only to the token that parked the change.
  if (row.token_hash !== gate.bearer.token) return shown;
  return { ...shown, result: await collectResult(vault, row) };
}

/**
 * A change that replaces its maker's token leaves that token unable to collect the new one. It must not be let back in for
 * this, since it may have leaked. So the answer that parked the change held a key, which is good for this one result.
 */
export async function getRequestByResultKey(vault: Vault, id: number, key: string): Promise<VaultRequest> {
  const [[found]] = await vault.db.read(selectRequest(id));
  const request = await decryptRequest(vault, found);
  const keyHash = request?.detail.kind === "change" ? request.detail.result_key_hash : undefined;
  if (request?.row.id !== id || keyHash !== (await sha256Hex(key))) {
    throw new VaultError("unauthorized", "The header X-API-Key does not hold this request's result_key.");
  }

  const [[makerRow]] = await vault.db.read(selectAgent(request.row.agent_id));
  const maker = await ifSealed(vault.keys, "agent", makerRow);
  if (!maker || !isActiveAdmin(maker, vault.now())) throw new VaultError("unauthorized", REVOCATIONS.maker_gone);
  requireAllowedAddress(vault, maker);
  return { ...(await presentRequest(vault, request)), result: await collectResult(vault, request.row) };
}

/** A result is given out once. Any values in it were recorded as disclosed to its maker when the change ran. */
async function collectResult(vault: Vault, row: FoundRequest): Promise<ChangeResult | undefined> {
  const envelope = await takeResultEnvelope(vault, row);
  return decrypt<ChangeResult>(vault.keys, PLACES.requestResult(row.id), envelope ?? "");
}

/** If the call that takes a result has an id, the result is kept like a change's reply, for a repeat of that call alone. */
async function takeResultEnvelope(vault: Vault, { id, status, has_result }: FoundRequest): Promise<string | null> {
  const { db, repeatable, now } = vault;
  if (!repeatable) {
    if (!has_result) return null;
    const [[taken]] = await db.transact(...takeResult(id));
    return taken?.result ?? null;
  }

  if (status !== "approved") return null;
  if (has_result) {
    vault.dueAt = now() + LIFETIMES.reply;
    await db.transact(insertResultAsReply(repeatable.id, id, vault.dueAt), ...takeResult(id));
  }
  const [[kept]] = await db.read(selectReply(repeatable.id));
  return kept && now() < kept.expires_at ? kept.envelope : null;
}

export async function listRequests(gate: Gate<"admin">, query: RequestQuery): Promise<Page<VaultRequest>> {
  const { vault } = gate;
  const limit = Math.min(query.limit, PAGE_ITEMS);
  const [, rows] = await gate.read(selectRequests(gate.bearer, { ...query, limit: limit + 1 }, vault.now()));
  return mapPage(
    cutPage(rows, limit, ({ id }) => id),
    (row) => presentFound(vault, row),
  );
}

export async function listOwnRequests(gate: Gate, query: PageQuery): Promise<Page<VaultRequest>> {
  const limit = Math.min(query.limit, PAGE_ITEMS);
  const [caller, rows] = await gate.read(selectRequestsOf(gate.bearer, { ...query, limit: limit + 1 }));
  const own = rows.filter(({ agent_id }) => agent_id === caller.id);
  return mapPage(
    cutPage(own, limit, ({ id }) => id),
    (row) => presentFound(gate.vault, row),
  );
}

async function presentFound(vault: Vault, row: FoundRequest): Promise<VaultRequest | undefined> {
  const request = await decryptRequest(vault, row);
  return request && presentRequest(vault, request);
}
