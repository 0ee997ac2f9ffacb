// The dialogs around the L3 key, which encrypts hardware-only fields: unlocking it when the hardware key that signed
// in could not, and wrapping it under a new recovery code.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { changes } from "../../../src/client/changes.ts";
import type { HardwareKey, Recovery } from "../../../src/protocol/wire/keys.ts";
import { tap } from "../../approval/dialog.tsx";
import { NO_PRF_MESSAGE, readPrf } from "../../crypto/authenticator.ts";
import { findL3Key, type L3Key, newL3Key, wrapL3Key } from "../../crypto/l3.ts";
import { newRecoveryCode, openRecoveryCode, recoveryFor } from "../../crypto/recovery-code.ts";
import { api, l3Key, signedIn } from "../../state/session.ts";
import { Button, Check, Form, TextInput } from "../../ui/controls.tsx";
import { type Close, Dialog, openDialog, showDialog } from "../../ui/dialog.tsx";
import { LostReply } from "../../ui/outcome.tsx";
import { toast } from "../../ui/toast.tsx";
import { SaveRecoveryCode } from "../onboarding/save-recovery-code.tsx";
import { addWrap, keyNeedingWrap, OTHER_OUTPUT_MESSAGE } from "./wraps.ts";

type SetRecovery = Extract<Recovery, { set: true }>;

/** The user's choice to give up the L3 key, and every value that it encrypts, and start with a new one. */
const ABANDON = "abandon";

const KEEP_BOTH =
  "The vault has not said whether the new recovery code is set. Keep it and any old one, until you have replaced the code again.";

/**
 * Returns the vault's L3 key, asking the user to unlock it if need be, or undefined if they cancel. A vault has no L3
 * key until it has a recovery code, so the user may be asked to set one first.
 */
export async function needL3Key(): Promise<L3Key | undefined> {
  const recovery = await api().recovery();
  if (recovery.set) {
    await unlock(recovery, { mayAbandon: false });
    return l3Key.value;
  }
  const agreed = await openDialog<boolean>((close) => (
    <Dialog title="Set a recovery code first" onCancel={close}>
      <Form submit="Set a code" onSubmit={() => close(true)} onCancel={() => close()}>
        <p>Without a recovery code, losing your key would lose every hardware-only field for good.</p>
      </Form>
    </Dialog>
  ));
  if (agreed) await replaceRecoveryCode();
  return l3Key.value;
}

export async function replaceRecoveryCode(): Promise<void> {
  const recovery = await api().recovery();
  const found = recovery.set ? await unlock(recovery, { mayAbandon: true }) : await newL3Key();
  if (!found) return;
  const key = found === ABANDON ? await newL3Key() : found;
  const { keyId, wrappingKey } = signedIn();
  // A wrap that is sent here replaces those that the hardware key has, which other browsers may depend on.
  const hardwareKeys = await api().listKeys();
  const keepsWraps =
    found !== ABANDON && recovery.set && hardwareKeys.some(({ id, l3_wrap }) => id === keyId && l3_wrap);
  const wrap = wrappingKey && !keepsWraps ? await wrapL3Key(wrappingKey, key) : undefined;
  const recoveryCode = newRecoveryCode();
  const change = changes.setRecovery({
    ...(await recoveryFor(recoveryCode, key)),
    key_wraps: wrap ? [{ key_id: keyId, wrap }] : undefined,
    abandon_l3_key: found === ABANDON || undefined,
  });

  // The user saves the code before it is set, so the old code keeps working until they hold the new one.
  async function setCode(close: Close<"set" | "unknown">): Promise<void> {
    try {
      if (await tap(change)) close("set");
    } catch (error) {
      if (!(error instanceof LostReply)) throw error;
      close("unknown");
    }
  }
  const outcome = await openDialog<"set" | "unknown" | "cancelled">((close) => (
    <Dialog title="Save your recovery code" wide>
      <SaveRecoveryCode recoveryCode={recoveryCode} onDone={() => setCode(close)} onCancel={() => close("cancelled")} />
    </Dialog>
  ));
  if (outcome === "set") l3Key.set(key);
  else if (outcome === "cancelled") toast("That code was not set. Throw it away.", "bad");
  // The end of the session dismisses the dialog, even while the change is on its way.
  else await showDialog("Keep both codes", <p>{KEEP_BOTH}</p>);
}

async function unlock(
  recovery: SetRecovery,
  { mayAbandon }: { mayAbandon: boolean },
): Promise<L3Key | typeof ABANDON | undefined> {
  if (l3Key.value?.id === recovery.l3_key_id) return l3Key.value;
  const allKeys = await api().listKeys();
  const needsWrap = await keyNeedingWrap(allKeys, recovery);
  const keys = allKeys.filter((key) => key.l3_wrap && key !== needsWrap);
  const found = await openDialog<Unlocked | typeof ABANDON>((close) => (
    <Unlock
      recovery={recovery}
      keys={keys}
      offersWrap={needsWrap !== undefined}
      mayAbandon={mayAbandon}
      close={close}
    />
  ));
  if (!found || found === ABANDON) {
    l3Key.set(undefined);
    return found;
  }
  l3Key.set(found.key);
  const { wrappingKey } = signedIn();
  if (found.wantsWrap && needsWrap && wrappingKey) await addWrap(needsWrap, wrappingKey, found.key);
  return found.key;
}

interface Unlocked {
  key: L3Key;
  wantsWrap: boolean;
}

interface UnlockProps {
  recovery: SetRecovery;
  /** The hardware keys that may be able to unwrap the L3 key. */
  keys: HardwareKey[];
  /** Whether the key that signed in needs another wrap for this browser. */
  offersWrap: boolean;
  mayAbandon: boolean;
  close: Close<Unlocked | typeof ABANDON>;
}

function Unlock({ recovery, keys, offersWrap, mayAbandon, close }: UnlockProps): VNode {
  const [typed, setTyped] = useState("");
  const [wantsWrap, setWantsWrap] = useState(offersWrap);
  async function unwrapAndClose(wrappingKey: CryptoKey, wraps: string[], failureMessage: string): Promise<void> {
    const key = await findL3Key(wrappingKey, wraps, recovery.l3_key_id);
    if (!key) throw new Error(failureMessage);
    close({ key, wantsWrap });
  }
  async function byKey(): Promise<void> {
    const { keyId, wrappingKey } = await readPrf(keys.map(({ id }) => id));
    if (!wrappingKey) throw new Error(NO_PRF_MESSAGE);
    const wraps = keys.find(({ id }) => id === keyId)?.l3_wraps ?? [];
    await unwrapAndClose(
      wrappingKey,
      wraps,
      "That key does not open them in this browser either. Use the recovery code.",
    );
  }
  async function byCode(): Promise<void> {
    const { wrappingKey } = await openRecoveryCode(typed);
    await unwrapAndClose(wrappingKey, [recovery.l3_wrap], "That is not this vault's recovery code.");
  }
  return (
    <Dialog title="Unlock hardware-only fields" onCancel={close}>
      <p>{offersWrap ? OTHER_OUTPUT_MESSAGE : "The key that signed in cannot open hardware-only fields."}</p>
      {offersWrap && (
        <Check
          label="Let it open them in this browser from now on"
          hint="This takes one tap, after you unlock."
          value={wantsWrap}
          onChange={setWantsWrap}
        />
      )}
      {keys.length > 0 && (
        <Form submit="Unlock with another key" onSubmit={byKey}>
          <p class="muted">Keys to try: {keys.map(({ name }) => name).join(", ")}.</p>
        </Form>
      )}
      <Form submit="Unlock with the code" onSubmit={byCode} onCancel={() => close()}>
        <TextInput
          label="Recovery code"
          hint="It stays in this browser, and is not used up."
          mono
          required
          value={typed}
          onChange={setTyped}
        />
      </Form>
      {mayAbandon && (
        <Button tone="danger" onClick={() => close(ABANDON)}>
          I have neither: give up all hardware-only values
        </Button>
      )}
    </Dialog>
  );
}
