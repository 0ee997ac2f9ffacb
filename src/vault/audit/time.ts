import { LIFETIMES } from "../../protocol/limits.ts";
import type { RecordWindow } from "../../store/queries/audit.ts";
import type { Vault } from "../core/context.ts";

/** When and from where something happened, and the minute that it falls in. */
export interface AuditTime extends RecordWindow {
  at: number;
}

export function currentAuditTime(vault: Vault): AuditTime {
  const at = vault.now();
  return { at, windowStart: at - (at % LIFETIMES.auditWindow), ip: vault.ip };
}
