// A hardware key's wraps of the L3 key. Browsers do not all get the same PRF output from one key, so a wrap that was
// made in one browser may not open in another. The key can then be given another wrap.
import { changes } from "../../../src/client/changes.ts";
import { LIMITS } from "../../../src/protocol/limits.ts";
import type { HardwareKey, Recovery } from "../../../src/protocol/wire/keys.ts";
import { tap } from "../../approval/dialog.tsx";
import { findL3Key, type L3Key, wrapL3Key } from "../../crypto/l3.ts";
import { signedIn } from "../../state/session.ts";
import { quote } from "../../text/format.ts";

export const OTHER_OUTPUT_MESSAGE =
  "The key that signed in was set up to open hardware-only fields, but it gives this browser a different secret. Some browsers do that with the same key. Nothing is lost.";

const NO_ROOM_WARNING = `A key opens these fields in at most ${LIMITS.wrapsPerKey} browsers. The one where it was set up keeps working, but the earliest that you added will need unlocking again.`;

/** Returns the key that signed in if it has wraps, and its PRF output in this browser opens none of them. */
export async function keyNeedingWrap(
  keys: readonly HardwareKey[],
  recovery: Recovery,
): Promise<HardwareKey | undefined> {
  const { keyId, wrappingKey } = signedIn();
  const hardwareKey = keys.find(({ id }) => id === keyId);
  if (!recovery.set || !wrappingKey || !hardwareKey?.l3_wrap) return undefined;
  const opened = await findL3Key(wrappingKey, hardwareKey.l3_wraps, recovery.l3_key_id);
  return opened ? undefined : hardwareKey;
}

/** Asks for a tap that gives a hardware key a wrap, beside any that it has. */
export async function addWrap(hardwareKey: HardwareKey, wrappingKey: CryptoKey, key: L3Key): Promise<void> {
  const { id, name, l3_wraps } = hardwareKey;
  const isFull = l3_wraps.length >= LIMITS.wrapsPerKey;
  const add_l3 = { key_id: key.id, wrap: await wrapL3Key(wrappingKey, key), make_room: isFull || undefined };
  await tap(changes.updateKey(id, { add_l3 }), {
    sentence: `Let the hardware key ${quote(name)} open hardware-only fields in this browser.`,
    warning: isFull ? NO_ROOM_WARNING : undefined,
  });
}
