// Lists, renames and removes hardware keys, and gives them wraps of the key to hardware-only fields.

import { ifSealed } from "../../crypto/seal.ts";
import { VaultError } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import type { AddedWrap, HardwareKey, KeyPageQuery, KeyUpdate } from "../../protocol/wire/keys.ts";
import { renameKey, selectKeysAndOwners } from "../../store/queries/keys.ts";
import { saveWraps, selectRecovery, selectWraps, wrapsOf } from "../../store/queries/recovery.ts";
import { presentKey, requireLastAdmin, verifyEnrolledKeys } from "../access/enrolled-keys.ts";
import type { Gate } from "../access/gate.ts";
import type { VerifiedTap } from "../access/tap.ts";
import { commit } from "../changes/commit.ts";
import { removeHardwareKey } from "../changes/revocation.ts";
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
    if (!enrolled) throw new VaultError("not_found", "There is no such hardware key.");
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

export function removeKey(tap: VerifiedTap, id: string): Promise<void> {
  return commit(tap, [], (draft) => {
    const remaining = tap.enrolledKeys.filter(({ key }) => key.id !== id);
    if (remaining.length === tap.enrolledKeys.length) return;
    requireLastAdmin(remaining);
    removeHardwareKey(draft, id);
  });
}
