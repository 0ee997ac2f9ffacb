// Making a request, and following it. Nothing here looks an entry up, so an answer cannot tell whether one exists.
import { decrypt } from "../../crypto/envelope.ts";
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
  type Detail,
  decryptRequest,
  encryptParts,
  existingRequest,
  parkedBody,
  presentRequest,
  type Result,
  statusOf,
  storeRequest,
} from "./stored.ts";

/** Even at their longest, this many fit in one reply. */
const PAGE_ITEMS = 100;

/** `checkChange` throws unless a parked request is one that some signed route would take. */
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
  return commitWithToken(
    gate,
    "request",
    [selectPendingOf(maker.id, vault.now())],
    async (draft, { row: agent }, [pending]) => {
      if (pending && pending.count >= LIMITS.pendingRequests) {
        const message = `This agent already has ${pending.count} pending requests. Wait for the owner to answer them.`;
        throw new VaultError("rate_limited", message, {
          reason: "too_many_pending",
          retryAfter: pending.first_end - draft.now,
        });
      }
      const id = draft.seq;
      const parts = await encryptParts(draft, id, body);
      const detail: Detail =
        input.kind === "access"
          ? { kind: "access", entries: input.entries, reason: input.reason, ttl_seconds: input.ttl_seconds }
          : {
              kind: "change",
              method: input.method,
              path: input.path,
              body_sha256: await sha256Hex(body),
              parts: parts.length,
            };
      const expires_at = draft.now + (input.kind === "access" ? LIFETIMES.accessRequest : LIFETIMES.changeRequest);
      const facts = {
        id,
        agent_id: agent.id,
        agent_name: agent.name,
        token_hash: agent.token_hash,
        created_at: draft.now,
        expires_at,
      };
      const request = await storeRequest(draft, { ...facts, status: "pending", decided_by: null }, detail);
      draft.write(...insertParts(id, parts));
      draft.log({ action: "request.create", target: `request:${id}`, facts: { kind: input.kind } });
      draft.dueAt = expires_at;
      return presentRequest(vault, request);
    },
  );
}

export async function getRequest(gate: Gate, id: number): Promise<VaultRequest> {
  const { vault } = gate;
  const [caller, [found]] = await gate.read(selectRequest(id));
  if (!caller.admin && (await decryptRequest(vault, found))?.row.agent_id !== caller.id) {
    throw new VaultError("forbidden", `This token made no request ${id}.`, { reason: "not_own_request" });
  }
  const { row, detail } = await existingRequest(vault, id, found);
  const shown = await presentRequest(vault, { row, detail });
  if (detail.kind !== "change") return shown;

  if (caller.session) {
    const body = statusOf(row, vault.now()) === "pending" ? await parkedBody(vault, id, detail) : "";
    return body === "" ? shown : { ...shown, body: JSON.parse(body) };
  }
  if (!row.has_result || row.token_hash !== gate.bearer.token) return shown;
  const [[taken]] = await vault.db.transact(...takeResult(id));
  return { ...shown, result: await decrypt<Result>(vault.keys, ["request-result", id], taken?.result ?? "") };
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
