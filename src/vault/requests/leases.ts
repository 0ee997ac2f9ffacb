// A lease lends entries to one agent for a limited time. It ends by itself, because the access rule compares its end with
// the clock on every read. It has the id of the request that it answers, and one row for each entry.

import { onlySealed, seal } from "../../crypto/seal.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { PageQuery } from "../../protocol/wire/common.ts";
import type { Lease } from "../../protocol/wire/requests.ts";
import { selectEntryRows } from "../../store/queries/entry-writes.ts";
import { deleteLease, insertLeases, selectLease, selectLeases } from "../../store/queries/requests.ts";
import type { Gate } from "../access/gate.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { commit } from "../changes/commit.ts";
import { noteLeaseChange } from "../changes/revocation.ts";
import type { Vault } from "../core/context.ts";
import type { Draft } from "../core/draft.ts";
import { cutPage, type Page } from "../core/page.ts";

export async function grantLease(
  vault: Vault,
  draft: Draft,
  { id, agent_id }: Pick<Lease, "id" | "agent_id">,
  ids: readonly number[],
  seconds: number,
): Promise<Lease> {
  const entry_ids = [...new Set(ids)];
  if (entry_ids.length === 0) {
    throw new VaultError("bad_request", "entry_ids: must name an entry. To grant none, deny the request.");
  }
  const [rows] = await vault.db.read(selectEntryRows(entry_ids));
  const entries = await onlySealed(draft.keys, "entry", rows);
  const live = entries.filter(({ deleted_at }) => deleted_at === null);
  const missing = entry_ids.find((wanted) => !live.some((row) => row.id === wanted));
  if (missing) throw new VaultError("not_found", `entry_ids: there is no entry ${missing}.`);

  const expires_at = draft.now + seconds;
  const leases = await Promise.all(
    entry_ids.map((entry_id) => seal(draft.keys, "lease", { id, agent_id, entry_id, expires_at })),
  );
  draft.write(...insertLeases(leases));
  noteLeaseChange(draft, leases);
  for (const entry_id of entry_ids) {
    draft.log({ action: "lease.grant", entry_id, target: `agent:${agent_id}`, facts: { lease: id, expires_at } });
  }
  return { id, agent_id, entry_ids, expires_at };
}

export async function listLeases(gate: Gate<"admin">, page: PageQuery): Promise<Page<Lease>> {
  const { keys, now } = gate.vault;
  const [, rows] = await gate.read(selectLeases(gate.bearer, { ...page, limit: page.limit + 1 }, now()));
  const leases = new Map<number, Lease>();
  for (const { id, agent_id, entry_id, expires_at } of await onlySealed(keys, "lease", rows)) {
    const lease = leases.get(id) ?? { id, agent_id, expires_at, entry_ids: [] };
    lease.entry_ids.push(entry_id);
    leases.set(id, lease);
  }
  return cutPage([...leases.values()], page.limit, ({ id }) => id);
}

export function revokeLease(tap: VerifiedTap, id: number): Promise<void> {
  return commit(tap, [selectLease(id, tap.vault.now())], (draft, rows) => {
    draft.write(deleteLease(id));
    noteLeaseChange(draft, rows);
    for (const { entry_id, agent_id } of rows) {
      draft.log({ action: "lease.revoke", entry_id, target: `agent:${agent_id}`, facts: { lease: id } });
    }
  });
}
