// Lists, renames and removes hardware keys, and gives them wraps of the key to hardware-only fields.

import { ifSealed, onlySealed } from "../../crypto/seal.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import type {
  AddedWrap,
  HardwareKey,
  KeyApproval,
  KeyPageQuery,
  KeyRemoval,
  KeyUpdate,
} from "../../protocol/wire/keys.ts";
import { renameKey, selectKeysAndOwners } from "../../store/queries/keys.ts";
import { saveWraps, selectRecovery, selectWraps, wrapsOf } from "../../store/queries/recovery.ts";
import { selectApprovals } from "../../store/queries/revocation.ts";
import { presentKey, requireLastAdmin, verifyEnrolledKeys } from "../access/enrolled-keys.ts";
import type { Gate } from "../access/gate.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { commit } from "../changes/commit.ts";
import { keepApprovals, removeHardwareKey } from "../changes/revocation.ts";
import { encryptName } from "../core/encrypted-names.ts";
import { cutPage, mapPage, type Page } from "../core/page.ts";
import { otherL3Key } from "./recovery.ts";

export async function listKeys(
  gate: Gate<"admin">,
  { after = "", offset, limit }: KeyPageQuery,
): Promise<Page<HardwareKey>> {
  const { keys } = gate.vault;
  const [, wraps, ...rows] = await gate.read(selectWraps, ...selectKeysAndOwners);
  const enrolledKeys = await verifyEnrolledKeys(gate.vault, ...rows);
  const remaining = enrolledKeys.filter(({ key }) => key.id > after).slice(offset);
  const page = cutPage(remaining, limit, ({ key }) => key.id);
  return mapPage(page, (enrolled) => presentKey(keys, enrolled, wrapsOf(enrolled.key.id, wraps)));
}

export function changeKey(tap: VerifiedTap, id: string, { name, l3, add_l3 }: KeyUpdate): Promise<HardwareKey> {
  return commit(tap, [selectRecovery, selectWraps], async (draft, [recoveryRow], wrapRows) => {
    if (l3 && add_l3) throw new VaultError("bad_request", "Send `l3` or `add_l3`, and not both.");
    const enrolled = tap.enrolledKeys.find(({ key }) => key.id === id);
    if (!enrolled) throw noSuchKey();
    const key = { ...enrolled.key, name: name ? await encryptName(draft.keys, "key", id, name) : enrolled.key.name };
    draft.write(renameKey(id, key.name));

    let wraps = wrapsOf(id, wrapRows);
    const sent = l3 ?? add_l3;
    if (sent) {
      const recovery = await ifSealed(draft.keys, "recovery", recoveryRow);
      if (sent.key_id !== recovery?.l3_key_id) throw otherL3Key();
      wraps = add_l3 ? withWrap(wraps, add_l3) : [sent.wrap];
      draft.write(saveWraps(id, wraps));
    }
    draft.log({ action: "key.update", target: `key:${id}` });
    return presentKey(draft.keys, { ...enrolled, key }, wraps);
  });
}

/** Adding a wrap never drops the first. */
function withWrap(wraps: string[], { wrap, make_room }: AddedWrap): string[] {
  if (wraps.includes(wrap)) return wraps;
  if (wraps.length < LIMITS.wrapsPerKey) return [...wraps, wrap];
  if (make_room) return [...wraps.toSpliced(1, 1), wrap];
  const message = `This key already opens hardware-only fields in ${LIMITS.wrapsPerKey} browsers, which is the most.`;
  throw new VaultError("conflict", message, { reason: "too_many_wraps" });
}

/** Lists what would end if the key were removed, and could be kept. */
export async function listApprovals(gate: Gate<"admin">, keyId: string): Promise<KeyApproval[]> {
  const { db, keys, now } = gate.vault;
  // The caller is checked first, since these queries read the whole change log.
  const [, keyRows] = await gate.read(...selectKeysAndOwners);
  if (!keyRows.some(({ id }) => id === keyId)) throw noSuchKey();
  const [grants, leaseRows, rules, registrationKeys] = await db.read(...selectApprovals([keyId], now()));

  const approvals: KeyApproval[] = [];
  for (const { id, agent_id, entry_id, expires_at, session_key } of await onlySealed(keys, "request", grants)) {
    // What the key's own session asked for ends with that session, and cannot be kept.
    if (session_key !== keyId) approvals.push({ id, kind: "grant", agent_id, entry_ids: [entry_id], expires_at });
  }
  for (const { id, agent_id, entry_id, expires_at } of await onlySealed(keys, "lease", leaseRows)) {
    const last = approvals.at(-1);
    if (last?.id === id) last.entry_ids.push(entry_id);
    else approvals.push({ id, kind: "lease", agent_id, entry_ids: [entry_id], expires_at });
  }
  for (const { id, agent_id } of rules)
    approvals.push({ id, kind: "identity", agent_id, entry_ids: [], expires_at: null });
  for (const { id, minted_by, expires_at } of await onlySealed(keys, "registration_key", registrationKeys)) {
    approvals.push({ id, kind: "registration_key", agent_id: minted_by, entry_ids: [], expires_at });
  }
  return approvals;
}

function noSuchKey(): VaultError {
  return new VaultError("not_found", "There is no such hardware key.");
}

export function removeKey(tap: VerifiedTap, id: string, { keep }: KeyRemoval): Promise<void> {
  return commit(tap, [], (draft) => {
    const remaining = tap.enrolledKeys.filter(({ key }) => key.id !== id);
    if (remaining.length === tap.enrolledKeys.length) return;
    requireLastAdmin(remaining);
    removeHardwareKey(draft, id);
    keepApprovals(tap, draft, keep);
  });
}
