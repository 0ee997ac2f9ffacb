// The machine's side of a pairing: beginning one, collecting its result, and giving it up. Anyone may begin one, so they
// are small, few and short-lived.

import { newToken } from "../../crypto/tokens.ts";
import { sha256Hex } from "../../protocol/bytes.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES } from "../../protocol/limits.ts";
import type { BegunPairing, MoreEntries, NewPairing, PairingResult } from "../../protocol/wire/pairings.ts";
import {
  deleteExpiredPairings,
  deletePairing,
  insertPairingIfRoom,
  selectPairingByKey,
} from "../../store/queries/pairings.ts";
import type { PairingRow } from "../../store/schema.ts";
import { versionOf } from "../access/agent-rights.ts";
import { type Gate, sessionKeyOf } from "../access/gate.ts";
import { pairingsOfCaller, spend } from "../audit/throttle.ts";
import type { Vault } from "../core/context.ts";
import { checkNewEntry } from "../entries/write.ts";
import { readBack } from "./read-back.ts";
import {
  type AnsweredPairing,
  agentThatAsked,
  encryptPairing,
  hashOfCode,
  livePairing,
  newCode,
  noSuchPairing,
  type StoredPairing,
  type WaitingPairing,
} from "./stored.ts";
import { pinUpdates, requireUnchanged } from "./updates.ts";

type Proposal = Pick<WaitingPairing, "agent" | "entries" | "wants" | "updates">;

export function beginPairing(vault: Vault, { agent_name, entries, wants }: NewPairing): Promise<BegunPairing> {
  return begin(vault, { agent: { name: agent_name }, entries, wants });
}

/** An agent that exists asks for more entries, or proposes new values for its own. */
export async function beginPairingAsAgent(gate: Gate, { entries, wants, updates }: MoreEntries): Promise<BegunPairing> {
  const caller = await gate.caller();
  const agent = { id: caller.id, version: versionOf(caller.row), session_key: sessionKeyOf(caller) };
  const pinned = updates && (await pinUpdates(gate.vault, caller, updates));
  return begin(gate.vault, { agent, entries, wants, updates: pinned });
}

/** Nothing here looks at the vault's entries, so the answer cannot tell a stranger which names exist. */
async function begin(vault: Vault, proposal: Proposal): Promise<BegunPairing> {
  for (const [i, entry] of proposal.entries.entries()) checkNewEntry(vault.config, entry, `entries[${i}].`);

  const counter = await pairingsOfCaller(vault);
  const retryAfter = await spend(vault, counter, 1);
  if (retryAfter !== undefined) throw tooMany("This address has begun too many pairings.", retryAfter);

  const now = vault.now();
  const code = newCode();
  const key = newToken("pairing");
  const code_hash = await hashOfCode(vault.keys, code);
  const common = { key_hash: await sha256Hex(key), expires_at: now + LIFETIMES.pairing };
  const pairing: WaitingPairing = { ...common, ...proposal, status: "pending", ip: vault.ip, created_at: now };
  const envelope = await encryptPairing(vault.keys, code_hash, pairing);
  const [, inserted] = await vault.db.write([
    deleteExpiredPairings(now),
    insertPairingIfRoom({ ...common, code_hash, network: counter.slot, answered: 0, envelope }),
  ]);
  if (!inserted) throw tooMany("Too many pairings are waiting for an answer.", LIFETIMES.pairing);

  vault.dueAt = common.expires_at;
  return { code, approve_url: `${vault.config.origin}/#/pair`, key, expires_at: common.expires_at };
}

function tooMany(problem: string, retryAfter: number): VaultError {
  const message = `${problem} Try again in ${Math.ceil(retryAfter / 60)} min.`;
  return new VaultError("rate_limited", message, { reason: "too_many_pairings", retryAfter });
}

/** The result goes only to the call that deletes it, so it is given out once. */
export async function collectPairing(vault: Vault, key: string): Promise<PairingResult> {
  const { row, pairing } = await findByKey(vault, key);
  if (pairing.status === "pending") {
    if ("id" in pairing.agent) await agentThatAsked(vault, pairing.agent);
    await requireUnchanged(vault, pairing.updates ?? []).catch((error) => unlessAnswered(vault, key, error));
    return { status: "pending" };
  }

  const result = await resultOf(vault, key, pairing);
  const [deleted] = await vault.db.write([deletePairing(row)]);
  if (!deleted) throw noSuchPairing("unauthorized");
  return result;
}

/** The pairing's own approval changes its entries too, and may have come since the pairing was read. */
async function unlessAnswered(vault: Vault, key: string, error: unknown): Promise<void> {
  const { pairing } = await findByKey(vault, key);
  if (pairing.status === "pending") throw error;
}

async function resultOf(vault: Vault, key: string, pairing: AnsweredPairing): Promise<PairingResult> {
  const { status, agent_id, token, entries, updated, shared, written = [] } = pairing;
  const receipts = await readBack(vault, key, written);
  const withReceipt = <Entry extends { id: number }>(entry: Entry) => ({ ...entry, receipt: receipts.get(entry.id) });
  return { status, agent_id, token, entries: entries.map(withReceipt), updated: updated?.map(withReceipt), shared };
}

export async function withdrawPairing(vault: Vault, key: string): Promise<void> {
  const { row } = await findByKey(vault, key);
  await vault.db.write([deletePairing(row)]);
}

async function findByKey(vault: Vault, key: string): Promise<{ row: PairingRow; pairing: StoredPairing }> {
  const keyHash = await sha256Hex(key);
  const [[row]] = await vault.db.read(selectPairingByKey(keyHash));
  const pairing = row && (await livePairing(vault, row.code_hash, row));
  if (!row || pairing?.key_hash !== keyHash) throw noSuchPairing("unauthorized");
  return { row, pairing };
}
