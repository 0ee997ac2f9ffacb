// The dialogs around the L3 key, which encrypts hardware-only fields: unlocking it when the hardware key that signed
// in could not, and wrapping it under a new recovery code.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { changes } from "../../../src/client/changes.ts";
import type { HardwareKey, Recovery } from "../../../src/protocol/wire/keys.ts";
import { tap } from "../../approval/dialog.tsx";
import { NO_PRF_MESSAGE, readPrf } from "../../crypto/authenticator.ts";
import { type L3Key, newL3Key, unwrapL3Key, wrapL3Key } from "../../crypto/l3.ts";
import { newRecoveryCode, openRecoveryCode, recoveryFor } from "../../crypto/recovery-code.ts";
import { api, l3Key, signedIn } from "../../state/session.ts";
import { Button, Form, TextInput } from "../../ui/controls.tsx";
import { type Close, Dialog, openDialog } from "../../ui/dialog.tsx";
import { toast } from "../../ui/toast.tsx";
import { SaveRecoveryCode } from "../onboarding/save-recovery-code.tsx";

type SetRecovery = Extract<Recovery, { set: true }>;

/** The user's choice to give up the L3 key, and every value that it encrypts, and start with a new one. */
const ABANDON = "abandon";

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
  const recoveryCode = newRecoveryCode();
  const change = changes.setRecovery({
    ...(await recoveryFor(recoveryCode, key)),
    key_wraps: wrappingKey && [{ key_id: keyId, wrap: await wrapL3Key(wrappingKey, key) }],
    abandon_l3_key: found === ABANDON || undefined,
  });

  // The user saves the code before it is set, so the old code keeps working until they hold the new one.
  async function setCode(close: Close<boolean>): Promise<void> {
    const approved = await tap(change);
    if (approved) close(true);
  }
  const wasSet = await openDialog<boolean>((close) => (
    <Dialog title="Save your recovery code" wide>
      <SaveRecoveryCode recoveryCode={recoveryCode} onDone={() => setCode(close)} onCancel={() => close()} />
    </Dialog>
  ));
  if (wasSet) l3Key.set(key);
  else toast("That code was not set. Throw it away.", "bad");
}

async function unlock(
  recovery: SetRecovery,
  { mayAbandon }: { mayAbandon: boolean },
): Promise<L3Key | typeof ABANDON | undefined> {
  if (l3Key.value?.id === recovery.l3_key_id) return l3Key.value;
  const allKeys = await api().listKeys();
  const keys = allKeys.filter(({ l3_wrap }) => l3_wrap);
  const found = await openDialog<L3Key | typeof ABANDON>((close) => (
    <Unlock recovery={recovery} keys={keys} mayAbandon={mayAbandon} close={close} />
  ));
  l3Key.set(found === ABANDON ? undefined : found);
  return found;
}

interface UnlockProps {
  recovery: SetRecovery;
  /** The hardware keys that can unwrap the L3 key. */
  keys: HardwareKey[];
  mayAbandon: boolean;
  close: Close<L3Key | typeof ABANDON>;
}

function Unlock({ recovery, keys, mayAbandon, close }: UnlockProps): VNode {
  const [typed, setTyped] = useState("");
  async function unwrapAndClose(wrappingKey: CryptoKey, wrap: string, failureMessage: string): Promise<void> {
    const key = await unwrapL3Key(wrappingKey, wrap);
    if (key?.id !== recovery.l3_key_id) throw new Error(failureMessage);
    close(key);
  }
  async function byKey(): Promise<void> {
    const { keyId, wrappingKey } = await readPrf(keys.map(({ id }) => id));
    if (!wrappingKey) throw new Error(NO_PRF_MESSAGE);
    const wrap = keys.find(({ id }) => id === keyId)?.l3_wrap ?? "";
    await unwrapAndClose(wrappingKey, wrap, "This key does not open hardware-only fields.");
  }
  async function byCode(): Promise<void> {
    const { wrappingKey } = await openRecoveryCode(typed);
    await unwrapAndClose(wrappingKey, recovery.l3_wrap, "That is not this vault's recovery code.");
  }
  return (
    <Dialog title="Unlock hardware-only fields" onCancel={close}>
      <p>The key that signed in cannot open hardware-only fields.</p>
      {keys.length > 0 && (
        <Form submit="Unlock with another key" onSubmit={byKey}>
          <p class="muted">These can: {keys.map(({ name }) => name).join(", ")}.</p>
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
