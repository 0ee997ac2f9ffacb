// Logs the calls that the vault refused. The number that is logged is limited, so a misbehaving agent cannot fill the log.

import { blindName } from "../../crypto/blind-index.ts";
import { decrypt, encrypt } from "../../crypto/envelope.ts";
import type { Keyring } from "../../crypto/keyring.ts";
import { PLACES } from "../../crypto/labels.ts";
import { withoutTokens } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { insertRefusal, type Refusal } from "../../store/queries/audit.ts";
import type { Query } from "../../store/query.ts";
import type { AuditRow } from "../../store/schema.ts";
import type { Vault } from "../core/context.ts";
import { currentAuditTime } from "./time.ts";

/** What more a refusal can say. It has its own time, because its envelope is bound to that. */
export type RefusalDetail = Pick<Refusal, "target" | "askedName"> & { at: number };

export function refusalQuery(vault: Vault, refusal: Refusal): Query {
  return insertRefusal({ ...currentAuditTime(vault), askedName: null, ...refusal });
}

/**
 * The refusal stands whether or not it can be logged. The statement itself skips repeats and enforces the limits. This
 * function also keeps a tally in memory, so that a flood is dropped before it can take the database's write lock.
 */
export async function recordRefusal(vault: Vault, refusal: Refusal): Promise<void> {
  const { windowStart, ip } = currentAuditTime(vault);
  const tally = vault.refusals;
  if (tally.windowStart !== windowStart) {
    tally.windowStart = windowStart;
    tally.byAgent = new Map();
  }

  const logged = tally.byAgent.get(refusal.agentId) ?? new Set();
  const key = JSON.stringify([ip, { ...refusal, askedName: undefined }]);
  if (logged.has(key) || logged.size >= LIMITS.refusalsLoggedPerMinute) return;
  logged.add(key);
  tally.byAgent.set(refusal.agentId, logged);

  try {
    await vault.db.write([refusalQuery(vault, refusal)]);
  } catch {
    logged.delete(key);
  }
}

const NAME_TARGET = "name:";

/**
 * A caller that asked by name may have named no entry at all, so the log keeps the name itself, encrypted. The target is a
 * keyed hash of it, by which a repeat is recognised.
 */
export async function targetOfName(
  keys: Keyring,
  given: string | undefined,
): Promise<Pick<Refusal, "target" | "askedName">> {
  if (given === undefined) return { target: null };
  const name = withoutTokens(given).slice(0, LIMITS.entryNameChars);
  const target = NAME_TARGET + (await blindName(keys, `asked\n${name}`));
  return { target, askedName: await encrypt(keys, PLACES.askedName(target), name) };
}

/** Returns undefined for a record of anything else, and for one that is damaged. */
export async function askedNameOf(
  keys: Keyring,
  { target, call }: Pick<AuditRow, "target" | "call">,
): Promise<string | undefined> {
  if (call === null || !target?.startsWith(NAME_TARGET)) return undefined;
  return decrypt<string>(keys, PLACES.askedName(target), call);
}
