// Lists, renames and removes hardware keys.

import { ifSealed } from "../../crypto/seal.ts";
import { VaultError } from "../../protocol/errors.ts";
import type { HardwareKey, KeyPageQuery, KeyUpdate } from "../../protocol/wire/keys.ts";
import { renameKey, selectKeysAndOwners } from "../../store/queries/keys.ts";
import { saveWrap, selectRecovery, selectWraps } from "../../store/queries/recovery.ts";
import type { WrapRow } from "../../store/schema.ts";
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
  return mapPage(page, (enrolled) => presentKey(keys, enrolled, wrapOf(enrolled.key.id, wraps)));
}

/** Returns the hardware-only key as it is wrapped for this hardware key, if it is. */
function wrapOf(keyId: string, wraps: readonly WrapRow[]): string | undefined {
  return wraps.find(({ key_id }) => key_id === keyId)?.wrap;
}

export function changeKey(tap: VerifiedTap, id: string, { name, l3 }: KeyUpdate): Promise<HardwareKey> {
  return commit(tap, [selectRecovery, selectWraps], async (draft, [recoveryRow], wraps) => {
    const enrolled = tap.enrolledKeys.find(({ key }) => key.id === id);
    if (!enrolled) throw new VaultError("not_found", "There is no such hardware key.");
    const key = { ...enrolled.key, name: name ? await encryptName(draft.keys, "key", id, name) : enrolled.key.name };
    draft.write(renameKey(id, key.name));
    if (l3) {
      const recovery = await ifSealed(draft.keys, "recovery", recoveryRow);
      if (l3.key_id !== recovery?.l3_key_id) throw otherL3Key();
      draft.write(saveWrap({ key_id: id, wrap: l3.wrap }));
    }
    draft.log({ action: "key.update", target: `key:${id}` });
    return presentKey(draft.keys, { ...enrolled, key }, l3?.wrap ?? wrapOf(id, wraps));
  });
}

export function removeKey(tap: VerifiedTap, id: string): Promise<void> {
  return commit(tap, [], (draft) => {
    const remaining = tap.enrolledKeys.filter(({ key }) => key.id !== id);
    if (remaining.length === tap.enrolledKeys.length) return;
    requireLastAdmin(remaining);
    removeHardwareKey(draft, id);
  });
}
