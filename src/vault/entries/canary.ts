// A canary is a decoy entry. No honest agent has a reason to ask for it, so one that singles it out is locked.

import { ifSealed } from "../../crypto/seal.ts";
import { selectAgent } from "../../store/queries/agents.ts";
import { selectRowsWithSummary } from "../../store/queries/entry-writes.ts";
import { type Caller, lockedOut } from "../access/gate.ts";
import { commitWithoutCaller } from "../changes/commit.ts";
import { reviseAgent } from "../changes/revocation.ts";
import type { Vault } from "../core/context.ts";
import { decryptEntry } from "./content.ts";
import { nameKey } from "./search-terms.ts";

/** If the entry is a canary, locks the caller and throws. Admins are exempt, so a canary cannot lock out the last one. */
export async function lockIfCanary(
  vault: Vault,
  caller: Caller,
  entryId: number,
  { canary }: { canary?: true },
): Promise<void> {
  if (!canary || caller.admin) return;
  await commitWithoutCaller(vault, "canary", [selectAgent(caller.id)], async (draft, [found]) => {
    const row = await ifSealed(draft.keys, "agent", found);
    if (!row || row.locked || row.admin) return;
    draft.actor = row.id;
    await reviseAgent(draft, row, { locked: 1 });
    draft.log({ action: "canary.trip", entry_id: entryId, target: `agent:${row.id}` });
    draft.log({ action: "agent.lock", target: `agent:${row.id}` });
  });
  throw lockedOut(entryId);
}

/** Does the same for entries that the caller does not reach, which catches a token that tries one id or name after another. */
export async function lockIfOutOfScopeCanary(
  vault: Vault,
  caller: Caller,
  idsOrNames: readonly (number | string)[],
): Promise<void> {
  if (caller.admin || caller.all_access || idsOrNames.length === 0) return;
  const ids = idsOrNames.filter((one) => typeof one === "number");
  const names = idsOrNames.filter((one) => typeof one === "string");
  const nameKeys = await Promise.all(names.map((name) => nameKey(vault.keys, name)));
  const [rows] = await vault.db.read(selectRowsWithSummary(ids, nameKeys));
  for (const row of rows) {
    const summary = await decryptEntry(vault.keys, "summary", row, row.content_version, row.outline);
    if (summary) await lockIfCanary(vault, caller, row.id, summary);
  }
}
