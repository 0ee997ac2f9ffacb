// Requests for a tap on a brokered call. The vault holds no connection open:
//   1. A call that needs a tap is refused, and becomes a request. The same call again finds that request.
//   2. The owner taps, which turns the request into a grant.
//   3. The agent makes the same call once more. That spends the grant, and goes through.
//
// The owner may instead allow the call's rules for a while. That grant covers every call that matches only those rules.
//
// A request and its grant are for the entry as it was when the call asked, and last no longer than the agent reaches it.

import { blindCode } from "../../crypto/blind-index.ts";
import { encrypt } from "../../crypto/envelope.ts";
import type { Keyring } from "../../crypto/keyring.ts";
import { PLACES } from "../../crypto/labels.ts";
import { ifSealed, seal } from "../../crypto/seal.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES } from "../../protocol/limits.ts";
import type { HeldCall } from "../../protocol/wire/requests.ts";
import { selectEntryRow } from "../../store/queries/entry-writes.ts";
import {
  type FoundRequest,
  replaceDetail,
  selectCallRequests,
  selectLeasesOn,
  selectPendingOf,
  selectRequest,
  spendGrant,
} from "../../store/queries/requests.ts";
import type { Query } from "../../store/query.ts";
import type { EntryRow, LeaseRow } from "../../store/schema.ts";
import type { AgentRights } from "../access/agent-rights.ts";
import type { Caller, Gate } from "../access/gate.ts";
import { isLiveLease, mayAdminRead, mayBroker } from "../access/rule.ts";
import type { Recipient } from "../audit/disclosures.ts";
import { commitWithToken } from "../changes/commit.ts";
import type { Vault } from "../core/context.ts";
import type { Draft } from "../core/draft.ts";
import { decryptParts, encryptParts } from "./parked-body.ts";
import {
  addRequest,
  type CallDetail,
  decryptRequest,
  isSpent,
  presentRequest,
  requireRoom,
  revokedError,
} from "./stored.ts";

/** A call that needs a tap. */
export interface CallToAsk {
  /** The row of the entry against whose settings the call was checked. */
  entry: Pick<EntryRow, "id" | "version">;
  method: string;
  /** All that the agent could vary besides the method. A grant covers a call only if this is the same. */
  identity: unknown;
  /** One item for each rule that the call matches. Items that are equal as JSON stand for the same rule. */
  rules: readonly unknown[];
  /** What the owner is shown. */
  shown: HeldCall;
}

interface CallRequest {
  row: FoundRequest;
  detail: CallDetail & { note?: string };
}

/** Returns the id of the request that grants this call. Throws a 403 if there is none, after asking the owner. */
export async function requireGrant(gate: Gate, call: CallToAsk): Promise<number> {
  const { vault } = gate;
  const { method } = call;
  const { id: entryId, version } = call.entry;
  const { id: agentId } = await gate.caller();
  const call_digest = await digestOf(vault.keys, ["call", agentId, entryId, method, call.identity]);
  const rule_keys = await Promise.all(call.rules.map((rule) => digestOf(vault.keys, ["rule", agentId, entryId, rule])));
  const lookUp = selectCallRequests([call_digest, await ruleGrantKey(vault.keys, agentId, entryId)], vault.now());

  const groundsQueries = selectGrounds(agentId, entryId);

  async function requireGrounds(agent: Caller, ...groundsRows: GroundsRows): Promise<Grounds> {
    const grounds = await groundsOf(vault, agent, entryId, ...groundsRows);
    if (grounds?.entry.version === version) return grounds;
    const message = "The entry, or this agent's access to it, changed while the call was being checked. Make it again.";
    throw new VaultError("conflict", message, { reason: "entry_changed", entryId });
  }

  const [caller, rows, ...groundsRows] = await gate.read(lookUp, ...groundsQueries);
  const known = await liveRequests(vault, caller, await requireGrounds(caller, ...groundsRows), rows);
  const own = known.find(({ row }) => row.call_key === call_digest);
  if (own?.row.status === "denied") throw await refusalFor(vault, own);
  if (own?.row.status === "approved" && (await spend(vault, own.row))) return own.row.id;

  const ruleGrants = known.filter(({ row, detail }) => row.status === "approved" && detail.allow_rule_seconds);
  const grantOfEachRule = rule_keys.map((key) => ruleGrants.find(({ detail }) => detail.rule_keys.includes(key)));
  const [firstGrant] = grantOfEachRule;
  if (firstGrant && !grantOfEachRule.includes(undefined)) return firstGrant.row.id;

  const queries = [lookUp, selectPendingOf(agentId, vault.now()), ...groundsQueries] as const;
  const request = await commitWithToken(gate, "request", queries, async (draft, maker, current, [pending], ...rest) => {
    const grounds = await requireGrounds(maker, ...rest);
    const live = await liveRequests(vault, maker, grounds, current);
    const asked = live.find(({ row }) => row.call_key === call_digest);
    if (asked) return asked;

    requireRoom(draft, pending);
    const parts = await encryptParts(draft, draft.seq, JSON.stringify(call.shown));
    const detail: CallDetail = {
      kind: "call",
      entry_id: entryId,
      entry_version: version,
      method,
      call_digest,
      rule_keys,
      parts: parts.length,
    };
    const { row } = await addRequest(draft, maker, detail, parts, grounds.endsAt);
    return { row, detail };
  });
  throw await refusalFor(vault, request);
}

/** For a push that was let through, and is still being sent. A grant that it spent holds for as long as that takes. */
export async function requireGrantStands(gate: Gate, id: number): Promise<void> {
  const [, [found]] = await gate.read(selectRequest(id));
  const { row } = (await decryptRequest(gate.vault, found)) ?? {};
  const wasSpent = row?.call_key === null;
  if (row?.id === id && row.status === "approved" && !row.revoked && (wasSpent || gate.vault.now() < row.expires_at))
    return;
  throw new VaultError("conflict", "The grant for this call ended while it was being sent. Make it again.");
}

/** Notes the service's answer on a grant for one call, so that its page can tell a call that was made from one that failed. */
export async function noteAnswer(vault: Vault, id: number, call_status: number): Promise<void> {
  const [[found]] = await vault.db.read(selectRequest(id));
  const request = await decryptRequest(vault, found);
  if (request?.row.id !== id || !isSpent(request)) return;
  const detail = await encrypt(vault.keys, PLACES.request(id), { ...request.detail, call_status });
  const noted = await seal(vault.keys, "request", { ...request.row, detail });
  await vault.db.write([replaceDetail(request.row, noted)]);
}

/** What lets an agent make calls with an entry. */
interface Grounds {
  entry: EntryRow;
  /** When the agent's lease ends, if it reaches the entry in no other way. */
  endsAt: number;
}

type GroundsRows = [entries: EntryRow[], leases: LeaseRow[]];

function selectGrounds(agentId: number, entryId: number): [Query<EntryRow>, Query<LeaseRow>] {
  return [selectEntryRow(entryId), selectLeasesOn(agentId, entryId)];
}

/** Returns undefined unless the agent may use the entry's broker now. */
async function groundsOf(
  vault: Vault,
  agent: AgentRights,
  entryId: number,
  ...[[found], leases]: GroundsRows
): Promise<Grounds | undefined> {
  const entry = await ifSealed(vault.keys, "entry", found);
  if (entry?.id !== entryId || entry.deleted_at !== null) return undefined;
  if (mayBroker(agent, entry, false)) return { entry, endsAt: Infinity };

  const leaseEnds: number[] = [];
  for (const lease of leases) {
    const isOwn = lease.agent_id === agent.id && lease.entry_id === entryId;
    if (isOwn && (await isLiveLease(vault, lease))) leaseEnds.push(lease.expires_at);
  }
  return mayBroker(agent, entry, leaseEnds.length > 0) ? { entry, endsAt: Math.max(...leaseEnds) } : undefined;
}

/** Whether the entry is still as it was when the call asked. A request of format 2 can tell that only by the time. */
function isForEntry({ row, detail }: CallRequest, { version, updated_at }: EntryRow): boolean {
  return detail.entry_version === undefined ? updated_at <= row.created_at : detail.entry_version === version;
}

/** It is keyed, so that the change log cannot confirm a guess at a URL or a body. */
function digestOf(keys: Keyring, parts: readonly unknown[]): Promise<string> {
  return blindCode(keys, JSON.stringify(parts));
}

/** The `call_key` of every grant that allows rules of this entry for this agent. */
function ruleGrantKey(keys: Keyring, agentId: number, entryId: number): Promise<string> {
  return digestOf(keys, ["rules", agentId, entryId]);
}

/** Keeps the requests that the vault wrote for this caller's token, and that have neither run out nor been revoked. */
async function liveRequests(
  vault: Vault,
  caller: Caller,
  { entry }: Grounds,
  rows: readonly FoundRequest[],
): Promise<CallRequest[]> {
  const live: CallRequest[] = [];
  for (const found of rows) {
    const { row, detail } = (await decryptRequest(vault, found)) ?? {};
    if (!row || detail?.kind !== "call") continue;
    const isCallers = row.agent_id === caller.id && row.token_hash === caller.row.token_hash;
    // A denial grants nothing, so it outlasts a change of the entry.
    const stillApplies = row.status === "denied" || isForEntry({ row, detail }, entry);
    if (isCallers && stillApplies && !row.revoked && vault.now() < row.expires_at) live.push({ row, detail });
  }
  return live;
}

/** Returns false if another call has spent it first. Like a tap's challenge, it is spent in a commit of its own. */
async function spend(vault: Vault, grant: FoundRequest): Promise<boolean> {
  const spent = await seal(vault.keys, "request", { ...grant, call_key: null });
  const [changed] = await vault.db.write([spendGrant(grant, spent.seal)]);
  return changed === 1;
}

async function refusalFor(vault: Vault, request: CallRequest): Promise<VaultError> {
  const { id: request_id, status, approve_url, note } = await presentRequest(vault, request);
  const entryId = request.detail.entry_id;
  if (status === "denied") {
    const message = `The vault's owner denied this call.${note ? ` Their note: ${note}` : ""}`;
    return new VaultError("forbidden", message, { reason: "call_denied", entryId, extra: { request_id, note } });
  }
  const message = `This call needs the owner's tap. Have it approved at ${approve_url} and then make the same call again.`;
  const extra = { request_id, approve_url };
  return new VaultError("forbidden", message, { reason: "approval_required", entryId, extra });
}

/** Logs the grant, and returns the request as it is to be stored. */
export async function grantCall(
  vault: Vault,
  draft: Draft,
  maker: AgentRights,
  { row, detail }: CallRequest,
  ruleSeconds: number | undefined,
): Promise<CallRequest> {
  const groundsRows = await vault.db.read(...selectGrounds(maker.id, detail.entry_id));
  const grounds = await groundsOf(vault, maker, detail.entry_id, ...groundsRows);
  if (!grounds) throw revokedError("access_changed");
  if (!isForEntry({ row, detail }, grounds.entry)) throw revokedError("entry_changed");

  const expires_at = Math.min(draft.now + (ruleSeconds ?? LIFETIMES.callAnswer), grounds.endsAt);
  const allow_rule_seconds = ruleSeconds && expires_at - draft.now;
  const call_key = allow_rule_seconds ? await ruleGrantKey(draft.keys, row.agent_id, detail.entry_id) : row.call_key;
  const facts = {
    request: row.id,
    call: detail.call_digest,
    expires_at,
    allows_rules: allow_rule_seconds !== undefined,
  };
  draft.log({ action: "call.grant", entry_id: detail.entry_id, target: `agent:${row.agent_id}`, facts });
  return { row: { ...row, expires_at, call_key }, detail: { ...detail, allow_rule_seconds } };
}

/** A URL and a body name the owner's repositories and customers, so they go only to an admin that reaches the entry. */
export async function showHeldCall(
  { vault, caller }: Recipient,
  id: number,
  { entry_id, parts }: CallDetail,
): Promise<HeldCall | undefined> {
  const [[found]] = await vault.db.read(selectEntryRow(entry_id));
  const entry = await ifSealed(vault.keys, "entry", found);
  if (entry?.id !== entry_id || !mayAdminRead(caller, entry)) return undefined;
  return JSON.parse(await decryptParts(vault, id, parts));
}
