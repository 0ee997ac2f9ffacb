// The owner's side of a pairing: seeing what it asks for, and approving or denying it. Each takes the pairing's code.

import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES, LIMITS } from "../../protocol/limits.ts";
import { comparableName } from "../../protocol/names.ts";
import { joinScopes, scopeOf, splitScopes } from "../../protocol/scopes.ts";
import type { ApprovedPairing, Pairing, PairingApproval } from "../../protocol/wire/pairings.ts";
import { answerPairing, deletePairing, selectPairing, selectTakenNames } from "../../store/queries/pairings.ts";
import { selectReservedScopes } from "../../store/queries/scopes.ts";
import type { AgentRow, PairingRow } from "../../store/schema.ts";
import type { Gate } from "../access/gate.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { addAgent, allocateAgentId } from "../agents/agents.ts";
import { discloseInChange } from "../audit/disclosures.ts";
import { throttleFor } from "../audit/throttle.ts";
import { commit } from "../changes/commit.ts";
import type { Vault } from "../core/context.ts";
import type { Draft } from "../core/draft.ts";
import { decryptName } from "../core/encrypted-names.ts";
import type { Content } from "../entries/content.ts";
import { typedPositions } from "../entries/field-input.ts";
import { presentFieldNames } from "../entries/present.ts";
import { type StoredEntry, valuesOf } from "../entries/rows.ts";
import { nameKey } from "../entries/search-terms.ts";
import { addNewEntries, type CheckedEntry, checkNewEntry } from "../entries/write.ts";
import {
  agentThatAsked,
  encryptPairing,
  hashOfCode,
  livePairing,
  noSuchPairing,
  type WaitingPairing,
  type Written,
} from "./stored.ts";
import { applyUpdates, showUpdates } from "./updates.ts";
import { shareWanted, showWants } from "./wants.ts";

/** Room for the number that a taken name gets. */
const SUFFIX_CHARS = 6;
/** How many numbers are tried for each name in one read. */
const NUMBERS_PER_READ = 10;

/** It shows the entries' names and settings, and never their values. */
export async function showPairing(gate: Gate<"admin">, code: string): Promise<Pairing> {
  const { vault } = gate;
  const admin = await gate.caller();
  const { pairing } = await findByCode(vault, code);
  const { agent, ip, created_at, expires_at } = pairing;

  const contents = await contentsOf(vault, pairing);
  const entries = contents.map((content, i) => ({
    name: content.name,
    ...presentFieldNames(content),
    broker: content.broker,
    withhold: pairing.entries[i]?.withhold || undefined,
  }));
  const wants = pairing.wants && (await showWants(vault, admin, pairing.wants));
  const updates = pairing.updates && (await showUpdates(vault, admin, pairing.updates));
  const asked = { ip, created_at, expires_at, entries, wants, updates };
  if ("name" in agent) return { agent_id: null, agent_name: agent.name, ...asked };

  const row = await agentThatAsked(vault, agent);
  const agent_name = await decryptName(vault.keys, "agent", row.id, row.name);
  return { agent_id: row.id, agent_name, all_access: row.all_access === 1 || undefined, ...asked };
}

/** Denying takes no tap, since it grants nothing. */
export async function denyPairing(gate: Gate<"admin">, code: string): Promise<void> {
  await gate.caller();
  const { row } = await findByCode(gate.vault, code);
  const [deleted] = await gate.vault.db.write([deletePairing(row)]);
  if (!deleted) throw noSuchPairing("not_found");
}

/** Does it all in one change. An entry gets no scope but the agent's own, and a withheld one gets none. */
export async function approvePairing(
  tap: VerifiedTap,
  code: string,
  approval: PairingApproval,
): Promise<ApprovedPairing> {
  const { vault } = tap;
  const { scopes = "", share = [] } = approval;
  const { codeHash } = await findByCode(vault, code);
  return commit(tap, [selectPairing(codeHash), selectReservedScopes], async (draft, [row], [reserved]) => {
    const pairing = await livePairing(vault, codeHash, row);
    if (pairing?.status !== "pending") throw noSuchPairing("not_found");

    const { agent } = pairing;
    const { id, token } =
      "name" in agent
        ? await addPairedAgent(draft, allocateAgentId(draft, reserved?.scopes, scopes), agent.name, scopes)
        : existingPairedAgent(await agentThatAsked(vault, agent), scopes);
    draft.log({ action: "pairing.approve", target: `agent:${id}`, facts: { from: pairing.ip } });
    const added = await addPairedEntries(tap, draft, id, await entriesToAdd(vault, id, pairing, approval));
    const updates = pairing.updates ?? [];
    const updated = await applyUpdates(tap, draft, id, updates);
    const shared = share.length > 0 ? await shareWanted(vault, draft, share, ownScope(id), updated) : undefined;

    const approved = {
      agent_id: id,
      entries: added.map((entry) => ({ ...idAndName(entry), withheld: isWithheld(entry) || undefined })),
    };
    const written = [
      ...added.filter(isWithheld).map((entry) => writtenTo(entry, presentFieldNames(entry.content).field_names)),
      ...updated.map((entry, i) => writtenTo(entry, Object.keys(updates[i]?.fields ?? {}))),
    ];
    const forMachine = { token, shared, updated: pairing.updates && updated.map(idAndName), written };

    const expires_at = Math.max(pairing.expires_at, draft.now + LIFETIMES.pairingResult);
    const answer = { ...approved, ...forMachine, status: "approved", key_hash: pairing.key_hash, expires_at } as const;
    const envelope = await encryptPairing(draft.keys, codeHash, answer);
    draft.write(answerPairing({ code_hash: codeHash, expires_at, envelope }));
    return approved;
  });
}

function idAndName({ row, content }: StoredEntry): { id: number; name: string } {
  return { id: row.id, name: content.name };
}

function isWithheld({ content }: StoredEntry): boolean {
  return content.withheld_from !== undefined;
}

function writtenTo({ row }: StoredEntry, field_names: string[]): Written {
  return { id: row.id, content_version: row.content_version, field_names };
}

/** Wrong codes are counted, so that not even an admin can guess its way to a pairing. */
async function findByCode(
  vault: Vault,
  code: string,
): Promise<{ codeHash: string; row: PairingRow; pairing: WaitingPairing }> {
  const throttle = await throttleFor(vault, "pairing.read");
  await throttle.check();

  const codeHash = await hashOfCode(vault.keys, code);
  const [[row]] = await vault.db.read(selectPairing(codeHash));
  const pairing = await livePairing(vault, codeHash, row);
  if (row && pairing?.status === "pending") return { codeHash, row, pairing };
  await throttle.fail("no_such_pairing");
  throw noSuchPairing("not_found");
}

async function addPairedAgent(
  draft: Draft,
  id: number,
  name: string,
  moreScopes: string,
): Promise<{ id: number; token?: string }> {
  const scopes = [ownScope(id), ...splitScopes(moreScopes)];
  if (scopes.length > LIMITS.scopesPerList) {
    throw new VaultError(
      "too_large",
      `scopes: must leave room for the agent's own, in a list of ${LIMITS.scopesPerList}.`,
    );
  }
  const { token } = await addAgent(draft, { id, name, scopes: joinScopes(scopes) });
  return { id, token };
}

function existingPairedAgent({ id, scopes }: AgentRow, moreScopes: string): { id: number; token?: string } {
  if (moreScopes !== "")
    throw new VaultError("bad_request", "scopes: are only for a new agent. Edit this one instead.");
  if (!splitScopes(scopes).includes(ownScope(id))) {
    throw new VaultError("conflict", `Agent ${id} does not hold its own scope, so it could not read these entries.`);
  }
  return { id };
}

function ownScope(agentId: number): string {
  const scope = scopeOf(agentId);
  if (scope) return scope;
  throw new VaultError(
    "conflict",
    "This vault's ids have passed ffff, so a paired agent would have no scope of its own.",
  );
}

/** A name in `withhold` that matches nothing is refused, since the entry that was meant would go to the agent. */
async function entriesToAdd(
  vault: Vault,
  agentId: number,
  pairing: WaitingPairing,
  { withhold = [], entry_names }: PairingApproval,
): Promise<CheckedEntry[]> {
  const contents = await contentsOf(vault, pairing);
  if (entry_names && JSON.stringify(entry_names) !== JSON.stringify(contents.map(({ name }) => name))) {
    throw new VaultError(
      "conflict",
      "The new entries' names have changed since they were shown. Enter the code again.",
    );
  }

  const withheld = withhold.flatMap((name, i) => {
    // The name that was asked for counts too, unless another of the new entries has got it.
    const named = contents.filter((content) => content.name === name);
    const meant = named.length > 0 ? named : contents.filter((_, position) => pairing.entries[position]?.name === name);
    if (meant.length === 0)
      throw new VaultError("bad_request", `withhold[${i}]: must name a new entry of the pairing.`);
    return meant;
  });
  return contents.map((content) =>
    withheld.includes(content)
      ? { scopes: "", content: { ...content, withheld_from: agentId } }
      : { scopes: ownScope(agentId), content },
  );
}

async function addPairedEntries(
  tap: VerifiedTap,
  draft: Draft,
  agentId: number,
  entries: readonly CheckedEntry[],
): Promise<StoredEntry[]> {
  const added = await addNewEntries(draft, entries);
  for (const entry of added) {
    // The values come from the agent's machine, so they are on its list to rotate, and not on the owner's.
    const event = { action: "entry.create", by: agentId, facts: { scopes: entry.row.scopes } } as const;
    const typed = typedPositions(entry.content.fields);
    await discloseInChange(tap, draft, event, { entry: valuesOf(entry), selection: [], typed });
  }
  return added;
}

/** A second entry of one name would make references to the first ambiguous. So a name that is taken becomes `name-2`. */
async function contentsOf(vault: Vault, { entries }: WaitingPairing): Promise<Content[]> {
  const contents = entries.map((entry, i) => checkNewEntry(vault.config, entry, `entries[${i}].`).content);
  const named = new Map<Content, string>();

  for (let first = 1; named.size < contents.length; first += NUMBERS_PER_READ) {
    const unnamed = contents.filter((content) => !named.has(content));
    const candidatesOf = ({ name }: Content): string[] =>
      Array.from({ length: NUMBERS_PER_READ }, (_, i) => numbered(name, first + i));
    const taken = await takenAmong(vault, unnamed.flatMap(candidatesOf));
    for (const content of unnamed) {
      const chosen = [...named.values()].map(comparableName);
      const free = candidatesOf(content).find(
        (name) => !taken.includes(name) && !chosen.includes(comparableName(name)),
      );
      if (free) named.set(content, free);
    }
  }
  return contents.map((content) => ({ ...content, name: named.get(content) as string }));
}

function numbered(name: string, number: number): string {
  if (number === 1) return name;
  const start = [...name].slice(0, LIMITS.entryNameChars - SUFFIX_CHARS).join("");
  return `${start}-${number}`;
}

async function takenAmong({ keys, db }: Vault, names: readonly string[]): Promise<string[]> {
  const nameKeys = await Promise.all(names.map((name) => nameKey(keys, name)));
  const [rows] = await db.read(selectTakenNames(nameKeys));
  const takenKeys = new Set<string | undefined>(rows.map(({ name_key }) => name_key));
  return names.filter((_, i) => takenKeys.has(nameKeys[i]));
}
