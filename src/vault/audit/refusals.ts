// Logs the calls that the vault refused. The number that is logged is limited, so a misbehaving agent cannot fill the log.

import { LIMITS } from "../../protocol/limits.ts";
import type { Refusal } from "../../store/queries/audit.ts";
import { insertRefusal } from "../../store/queries/audit.ts";
import type { Query } from "../../store/query.ts";
import type { Vault } from "../core/context.ts";
import { currentAuditTime } from "./time.ts";

export function refusalQuery(vault: Vault, refusal: Refusal): Query {
  return insertRefusal({ ...currentAuditTime(vault), ...refusal });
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
  const key = JSON.stringify([ip, refusal]);
  if (logged.has(key) || logged.size >= LIMITS.refusalsLoggedPerMinute) return;
  logged.add(key);
  tally.byAgent.set(refusal.agentId, logged);

  try {
    await vault.db.write([refusalQuery(vault, refusal)]);
  } catch {
    logged.delete(key);
  }
}
