// Makes a change safe to repeat. A caller that may lose the reply gives the change a random id:
//
//   1. `commit` puts the id in the change log, and keeps the reply in an envelope. Both are in the change's own batch.
//   2. A repeat finds the id in the log, so it changes nothing and is given that reply.
//   3. A repeat that finds its challenge spent, and no change, gives the change up. The first try may still be running, and
//      can then no longer commit. So "not made" stays true.
//
// A reply may hold a token or a value. It goes only to the same token for the same request, for a few minutes, and
// revocation.ts deletes it sooner if its grounds end. The change's batch recorded any disclosure in it.

import { blindCode } from "../../crypto/blind-index.ts";
import { decrypt, encrypt } from "../../crypto/envelope.ts";
import { PLACES } from "../../crypto/labels.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIFETIMES } from "../../protocol/limits.ts";
import {
  deleteExpiredReplies,
  insertGivenUp,
  insertReply,
  selectChangeById,
  selectReply,
} from "../../store/queries/replies.ts";
import type { Caller, Gate } from "../access/gate.ts";
import type { RepeatableChange, Vault } from "../core/context.ts";
import type { Draft } from "../core/draft.ts";

/** What a reply's envelope holds. */
interface KeptReply {
  body: unknown;
  request_sha256: string;
  expires_at: number;
  /** Set if the reply goes to no other address. */
  only_to?: { ip: string | null };
  /** Set if the change ended the very token that made it, as replacing one's own does. */
  ended_token: boolean;
}

/** The hash is keyed, so the database holds nothing with which a reply could be fetched. */
export function changeIdOf({ keys }: Vault, identity: readonly unknown[]): Promise<string> {
  return blindCode(keys, JSON.stringify(["change", ...identity]));
}

/** Adds the change's id and its reply to the draft. `caller` is unset for a change that rests on a code. */
export async function keepReply(vault: Vault, draft: Draft, caller: Caller | undefined, body: unknown): Promise<void> {
  const { repeatable } = vault;
  if (!repeatable || draft.events.length === 0) return;

  const shownEntry = draft.events.find(({ how }) => how === "seen")?.entry_id;
  const ended_token = caller !== undefined && !caller.session && draft.ends.agents.has(caller.id);
  // The record of a disclosure names one address. And no gate can check the address of a token that has ended.
  const isTiedToAddress = shownEntry !== undefined || ended_token;
  const reply: KeptReply = {
    body,
    request_sha256: await repeatable.bodyDigest(),
    expires_at: draft.now + LIFETIMES.reply,
    only_to: isTiedToAddress ? { ip: vault.ip } : undefined,
    ended_token,
  };
  const row = {
    change_id: repeatable.id,
    agent_id: caller?.id ?? draft.actor,
    entry_id: shownEntry ?? null,
    expires_at: reply.expires_at,
    envelope: await encrypt(draft.keys, PLACES.reply(repeatable.id), reply),
  };
  draft.changeId = repeatable.id;
  draft.write(deleteExpiredReplies(draft.now), insertReply(row));
  draft.dueAt = Math.min(draft.dueAt ?? Infinity, reply.expires_at);
}

/** Runs `handle`, unless the change has been made. `gate` is unset on a public route. */
export async function runOnce(
  vault: Vault,
  change: RepeatableChange,
  gate: Gate | undefined,
  handle: () => Promise<unknown>,
): Promise<unknown> {
  const earlier = await findReply(vault, change, gate);
  if (earlier) return earlier.body;

  vault.repeatable = change;
  try {
    return await handle();
  } catch (error) {
    // Only an admin, or the holder of a valid code, gets as far as a challenge. So a stranger writes nothing here.
    if (error instanceof VaultError && error.details.reason === "bad_challenge") {
      await vault.db.write([insertGivenUp(change.id, vault.now() + LIFETIMES.reply)]);
    }
    if (error instanceof VaultError && error.code === "service_unavailable") throw error;
    // Another try may have got in between.
    const meanwhile = await findReply(vault, change, gate);
    if (meanwhile) return meanwhile.body;
    throw error;
  }
}

/** Returns undefined if the change may yet be made. Throws if it was given up, or if its reply may not be given again. */
async function findReply(
  vault: Vault,
  { id, bodyDigest }: RepeatableChange,
  gate: Gate | undefined,
): Promise<KeptReply | undefined> {
  const [[logged], [row]] = await vault.db.read(selectChangeById(id), selectReply(id));
  if (row?.envelope === null) {
    const message = "The change was not made, and its challenge is spent or has expired. Tap again.";
    throw new VaultError("forbidden", message, { reason: "bad_challenge" });
  }
  if (!logged) return undefined;

  const reply = await decrypt<KeptReply>(vault.keys, PLACES.reply(id), row?.envelope ?? "");
  if (reply && (await mayHaveReply(vault, reply, gate)) && reply.request_sha256 === (await bodyDigest())) return reply;
  const message = "The change was made, but its reply can no longer be given. Replace any token or code that it made.";
  throw new VaultError("conflict", message, { reason: "already_made" });
}

async function mayHaveReply(vault: Vault, reply: KeptReply, gate: Gate | undefined): Promise<boolean> {
  if (vault.now() >= reply.expires_at) return false;
  if (reply.only_to && reply.only_to.ip !== vault.ip) return false;
  if (!gate || reply.ended_token) return true;
  try {
    await gate.read();
    return true;
  } catch (error) {
    const isRefused = error instanceof VaultError && (error.code === "unauthorized" || error.code === "forbidden");
    if (isRefused) return false;
    throw error;
  }
}
